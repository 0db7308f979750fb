package tagsim

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/des"
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/aead/cmac"
)

// A dfMode is how a command's or an answer's data travels.
type dfMode uint8

const (
	dfPlain dfMode = iota
	dfMACed
	dfEnciphered
	dfUnprotected // belongs to no file: plain, but with a MAC in an EV2 session
)

// acknowledgement is the mode of the empty answer to a command in mode m.
func (m dfMode) acknowledgement() dfMode {
	if m == dfPlain {
		return dfPlain
	}
	return dfUnprotected
}

// dfAnySize stands for data whose size only its padding tells.
const dfAnySize = -1

// A dfSession is the card's side of secure messaging. A nil one is plain.
type dfSession struct {
	key         byte
	legacy, ev2 bool
	cipher      cipher.Block
	iv          []byte // zeros in a legacy session

	macKey  cipher.Block // EV2, as are the rest
	ti      []byte
	counter uint16
}

func dfCipher(key []byte, isAES bool) cipher.Block {
	newCipher := aes.NewCipher
	if !isAES {
		newCipher, key = des.NewTripleDESCipher, slices.Concat(key, key, key)[:24]
	}
	block, err := newCipher(key)
	if err != nil {
		panic(err) // Every caller passes a key of the cipher's size.
	}
	return block
}

func dfRandom(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // It never fails.
	return b
}

func dfCMAC(block cipher.Block, parts ...[]byte) []byte {
	sum, err := cmac.Sum(slices.Concat(parts...), block, block.BlockSize())
	if err != nil {
		panic(err) // It knows both block sizes.
	}
	return sum
}

// dfShortMAC is the odd-numbered bytes of an AES CMAC.
func dfShortMAC(block cipher.Block, parts ...[]byte) []byte {
	sum := dfCMAC(block, parts...)
	return []byte{sum[1], sum[3], sum[5], sum[7], sum[9], sum[11], sum[13], sum[15]}
}

// encrypt pads with zeros. An EV1 session carries the IV on.
func (s *dfSession) encrypt(data []byte) []byte {
	n := s.cipher.BlockSize()
	out := slices.Concat(data, make([]byte, -len(data)&(n-1)))
	cipher.NewCBCEncrypter(s.cipher, s.iv).CryptBlocks(out, out)
	if !s.legacy && !s.ev2 {
		s.iv = slices.Clone(out[len(out)-n:])
	}
	return out
}

// decrypt takes whole blocks. The first DESFire can only encipher, and so a
// legacy reader deciphers what it sends.
func (s *dfSession) decrypt(data []byte) []byte {
	n, out := s.cipher.BlockSize(), make([]byte, len(data))
	if s.legacy {
		for at := 0; at < len(data); at += n {
			s.cipher.Encrypt(out[at:], data[at:])
		}
		subtle.XORBytes(out[n:], out[n:], data)
		return out
	}
	cipher.NewCBCDecrypter(s.cipher, s.iv).CryptBlocks(out, data)
	if !s.ev2 {
		s.iv = slices.Clone(data[len(data)-n:])
	}
	return out
}

func (d *dfChip) authenticate(code byte, p []byte) ([]byte, dfStatus) {
	d.session = nil // The open transaction goes on.
	isAES, is3K := d.app.KeyFlags&dfAES != 0, d.app.KeyFlags&df3K3DES != 0
	switch {
	case code == 0x71 && (len(p) < 2 || len(p) != 2+int(p[1])), code != 0x71 && len(p) != 1:
		return nil, dfLength
	case !d.hasKey(p[0]):
		return nil, dfNoSuchKey
	case isAES != (code == 0xAA || code == 0x71), is3K && code != 0x1A:
		return nil, dfAuthError
	}
	key, size := d.key(p[0]), 8
	if isAES || is3K {
		size = 16
	}
	s := &dfSession{key: p[0], legacy: code == 0x0A, ev2: code == 0x71, cipher: dfCipher(key, isAES)}
	s.iv = make([]byte, s.cipher.BlockSize())
	b := dfRandom(size)
	turned := func(r []byte) []byte { return slices.Concat(r[1:], r[:1]) }
	d.next = func(token []byte) ([]byte, dfStatus) {
		if len(token) != 2*size {
			return nil, dfLength
		}
		token = s.decrypt(token)
		a := token[:size]
		if !bytes.Equal(token[size:], turned(b)) {
			return nil, dfAuthError
		}
		proof := turned(a)
		if s.ev2 {
			s.ti = dfRandom(4)
			proof = slices.Concat(s.ti, proof, make([]byte, 12))
		}
		proof = s.encrypt(proof)
		s.deriveKeys(key, a, b, isAES)
		d.session = s
		return proof, dfOK
	}
	return s.encrypt(b), dfMore
}

func (s *dfSession) deriveKeys(key, a, b []byte, isAES bool) {
	s.iv = make([]byte, len(s.iv))
	if s.ev2 {
		mixed := slices.Concat(a[:8], b[6:], a[8:])
		subtle.XORBytes(mixed[2:8], mixed[2:8], b[:6])
		s.macKey = dfCipher(dfCMAC(s.cipher, []byte{0x5A, 0xA5, 0, 1, 0, 0x80}, mixed), true)
		s.cipher = dfCipher(dfCMAC(s.cipher, []byte{0xA5, 0x5A, 0, 1, 0, 0x80}, mixed), true)
		return
	}
	starts := []int{0, 4}
	switch {
	case isAES:
		starts = []int{0, 12}
	case len(key) == 24:
		starts = []int{0, 6, 12}
	case bytes.Equal(key[:8], key[8:]):
		starts = []int{0}
	}
	var sessionKey []byte
	for _, at := range starts {
		sessionKey = slices.Concat(sessionKey, a[at:at+4], b[at:at+4])
	}
	s.cipher = dfCipher(sessionKey, isAES)
}

// checksum is CRC_A in a legacy session, and otherwise a CRC-32 left uninverted.
func (s *dfSession) checksum(data []byte) []byte {
	if !s.legacy {
		return binary.LittleEndian.AppendUint32(nil, ^crc32.ChecksumIEEE(data))
	}
	crc := uint16(0x6363)
	for _, b := range data {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ crc&1*0x8408
		}
	}
	return binary.LittleEndian.AppendUint16(nil, crc)
}

// chain is an EV1 session's MAC: a CMAC that starts from the IV and becomes it.
func (s *dfSession) chain(parts ...[]byte) []byte {
	lead := make([]byte, len(s.iv))
	s.cipher.Decrypt(lead, s.iv) // Enciphering this block first leaves the IV as the state.
	s.iv = dfCMAC(s.cipher, lead, slices.Concat(parts...))
	return s.iv[:8]
}

func (s *dfSession) legacyMAC(data []byte) []byte {
	out := s.encrypt(data)
	return out[len(out)-8:][:4]
}

func (s *dfSession) ev2MAC(code byte, data []byte) []byte {
	return dfShortMAC(s.macKey, []byte{code, byte(s.counter), byte(s.counter >> 8)}, s.ti, data)
}

func (s *dfSession) setEV2IV(label ...byte) {
	s.cipher.Encrypt(s.iv, slices.Concat(label, s.ti, []byte{byte(s.counter), byte(s.counter >> 8)}, make([]byte, 8)))
}

// sealedSize is what n bytes of a command's data take on the air.
func (s *dfSession) sealedSize(n int, mode dfMode) int {
	switch {
	case s == nil, mode == dfPlain:
		return n
	case mode == dfMACed && s.legacy:
		return n + 4
	case mode == dfMACed:
		return n + 8
	case s.ev2:
		return n&^15 + 16 + 8
	}
	block := s.cipher.BlockSize()
	return (n + len(s.checksum(nil)) + block - 1) &^ (block - 1)
}

// open checks a command of header bytes and size bytes of data, and returns those.
func (s *dfSession) open(code byte, p []byte, header, size int, mode dfMode) ([]byte, dfStatus) {
	if len(p) < header || size != dfAnySize && len(p) != header+s.sealedSize(size, mode) {
		return nil, dfLength
	}
	data := p[header:]
	var got, want []byte
	switch {
	case s == nil, s.legacy && mode == dfPlain:
	case s.ev2:
		return s.openEV2(code, p, header, size, mode)
	case mode == dfPlain:
		s.chain([]byte{code}, p)
	case mode == dfMACed && s.legacy:
		data, got, want = data[:size], data[size:], s.legacyMAC(data[:size])
	case mode == dfMACed:
		data, got, want = data[:size], data[size:], s.chain([]byte{code}, p[:header+size])
	default:
		plain := s.decrypt(data)
		data, got, want = plain[:size], plain[size:], make([]byte, len(plain)-size)
		copy(want, s.commandChecksum(code, p[:header], data))
	}
	if !bytes.Equal(got, want) {
		return nil, dfIntegrity
	}
	return data, dfOK
}

func (s *dfSession) commandChecksum(code byte, header, data []byte) []byte {
	if s.legacy {
		return s.checksum(data)
	}
	return s.checksum(slices.Concat([]byte{code}, header, data))
}

func (s *dfSession) openEV2(code byte, p []byte, header, size int, mode dfMode) ([]byte, dfStatus) {
	if mode == dfPlain {
		return p[header:], dfOK
	}
	end := len(p) - 8
	if end < header || mode == dfEnciphered && (end == header || (end-header)%16 != 0) {
		return nil, dfLength
	}
	if !bytes.Equal(p[end:], s.ev2MAC(code, p[:end])) || s.counter == 0xFFFF {
		return nil, dfIntegrity
	}
	if mode != dfEnciphered {
		return p[header:end], dfOK
	}
	s.setEV2IV(0xA5, 0x5A)
	data, padded := bytes.CutSuffix(bytes.TrimRight(s.decrypt(p[header:end]), "\x00"), []byte{0x80})
	if !padded || size != dfAnySize && len(data) != size {
		return nil, dfIntegrity
	}
	return data, dfOK
}

// openRequest checks a command that asks for data in the given mode.
func (s *dfSession) openRequest(code byte, p []byte, header int, mode dfMode) dfStatus {
	if mode != dfPlain && s.ev2 {
		mode = dfMACed
	} else {
		mode = dfPlain
	}
	_, status := s.open(code, p, header, 0, mode)
	return status
}

func (s *dfSession) openManagement(code byte, p []byte) ([]byte, dfStatus) {
	if s != nil && s.ev2 {
		return s.open(code, p, 0, dfAnySize, dfMACed)
	}
	return s.open(code, p, 0, dfAnySize, dfPlain)
}

// openKey deciphers ChangeKey. Unless the key is the session's own, it comes
// XORed with the old one, and check is the checksum of the new one.
func (s *dfSession) openKey(p []byte, size int, own bool) (data, check []byte, status dfStatus) {
	extra := len(s.checksum(nil))
	if own {
		extra = 0
	}
	if s.ev2 {
		if data, status = s.open(0xC4, p, 1, size+extra, dfEnciphered); status != dfOK {
			return nil, nil, status
		}
		return data[:size], data[size:], dfOK
	}
	if len(p) != 1+s.sealedSize(size+extra, dfEnciphered) {
		return nil, nil, dfLength
	}
	plain := s.decrypt(p[1:])
	rest, ok := bytes.CutPrefix(plain[size:], s.commandChecksum(0xC4, p[:1], plain[:size]))
	if !ok {
		return nil, nil, dfIntegrity
	}
	return plain[:size], rest[:extra], dfOK
}

// seal protects the data of a successful answer. The result is a copy.
func (s *dfSession) seal(data []byte, mode dfMode) []byte {
	data = slices.Clone(data)
	switch {
	case s == nil:
	case s.ev2:
		s.counter++
		if mode == dfEnciphered {
			s.setEV2IV(0x5A, 0xA5)
			data = s.encrypt(append(data, 0x80))
		}
		if mode != dfPlain {
			data = append(data, s.ev2MAC(byte(dfOK), data)...)
		}
	case s.legacy && mode == dfMACed:
		data = append(data, s.legacyMAC(data)...)
	case s.legacy && mode == dfEnciphered:
		data = s.encrypt(append(data, s.checksum(data)...))
	case s.legacy:
	case mode == dfEnciphered:
		data = s.encrypt(append(data, s.checksum(slices.Concat(data, []byte{byte(dfOK)}))...))
	default:
		data = append(data, s.chain(data, []byte{byte(dfOK)})...)
	}
	return data
}
