package sun

import (
	"bytes"
	"crypto/cipher"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"

	"github.com/tapkern/tapkern/internal/cmac"
)

// A Key is an AES key of the tag. It prints masked.
type Key [16]byte

const maskedKey = "********************************"

// Format implements [fmt.Formatter], masking the key under every verb.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, maskedKey) }

// LogValue implements [slog.LogValuer], masking the key.
func (Key) LogValue() slog.Value { return slog.StringValue(maskedKey) }

// MarshalText masks the key, in JSON too.
func (Key) MarshalText() ([]byte, error) { return []byte(maskedKey), nil }

// Diversify derives a tag's own key from a master key and 1 to 31 bytes that
// include its UID, as NXP's AN10922 does.
func (k Key) Diversify(input []byte) (Key, error) { return cmac.Diversify(k, input) }

var (
	// ErrMalformed means that a field is missing, repeated or of the wrong form.
	ErrMalformed = errors.New("sun: malformed message")

	// ErrNotAuthentic means that no tag with these keys made the message.
	ErrNotAuthentic = errors.New("sun: the message is not authentic, or a key is wrong")
)

// A Verifier holds the keys and the layout that a batch of tags was given. The
// zero value has the factory keys, which anybody can sign with. It is safe for
// use by many goroutines.
type Verifier struct {
	MetaKey Key // SDMMetaRead: enciphers the UID and counter, unless they are plain
	FileKey Key // SDMFileRead: makes the MAC, and enciphers file data

	// FileKeyFor, if set, gives each tag's own FileKey. The UID that it gets is
	// not yet verified.
	FileKeyFor func(uid []byte) (Key, error)

	// Params names the URL's parameters.
	Params Params

	// SignedFrom is the text in the URL with which the MAC's input begins; it
	// ends just before the MAC. If empty, the input begins with the
	// enciphered file data, and is empty where there is none.
	SignedFrom string

	// Template, if set, is the only layout that is accepted. It takes the place
	// of Params and SignedFrom, and has the fixed text of the URL checked too.
	Template *Template

	// Guard, if set, has each authentic message accepted only once. Without one,
	// a copied URL is valid for ever.
	Guard Guard
}

// Fields are the parts of a message, for layouts that [Verifier.Verify] does not
// know. Bytes are in the order in which their hex digits are written.
type Fields struct {
	PICCData []byte // the enciphered UID and counter: 16 bytes, or 24 in LRP mode
	UID      []byte // or the plain UID: 7 bytes,
	Counter  []byte // and the plain counter: 3 bytes
	FileData []byte // enciphered; optional
	MACInput []byte // the text that the MAC covers, which must hold FileData's hex
	MAC      []byte // 8 bytes
}

// A Tap is what an authentic message says.
type Tap struct {
	UID      []byte // empty if the tag does not mirror it
	Counter  uint32 // counts the tag's reads from 1; 0 if the tag does not mirror it
	FileData []byte // deciphered
	LRP      bool   // the tag is in LRP mode, and not in AES mode
}

// The first byte of deciphered PICC data says what follows.
const (
	hasUID     = 0x80
	hasCounter = 0x40
	uidSize    = 7

	lrpPICCData = 24 // in bytes: a counter of 8, and a block
)

func (f *Fields) check() error {
	fits := func(b []byte, size int) bool { return len(b) == 0 || len(b) == size }
	var fault string
	switch plain := len(f.UID)+len(f.Counter) > 0; {
	case plain == (len(f.PICCData) > 0):
		fault = "it must have either PICC data, or a plain UID and counter"
	case !fits(f.PICCData, 16) && len(f.PICCData) != lrpPICCData, !fits(f.UID, uidSize), !fits(f.Counter, 3):
		fault = "PICC data has 16 bytes or 24, a UID 7 and a counter 3"
	case len(f.MAC) != 8:
		fault = fmt.Sprintf("the MAC has %d bytes, not 8", len(f.MAC))
	case len(f.FileData)%16 != 0:
		fault = "the file data is not in blocks of 16 bytes"
	case len(f.PICCData) > 0 && bytes.Contains(f.FileData, f.PICCData): // Signed PICC data could be passed off as file data.
		fault = "the file data is a copy of the PICC data"
	case !bytes.Contains(f.MACInput, fmt.Appendf(nil, "%X", f.FileData)):
		fault = "the MAC's input does not cover the file data, in upper case"
	default:
		return nil
	}
	return fmt.Errorf("%w: %s", ErrMalformed, fault)
}

// VerifyFields is Verify for a message that the caller has taken apart.
func (v *Verifier) VerifyFields(f Fields) (Tap, error) {
	tap, err := v.authenticate(f)
	switch {
	case err != nil || v.Guard == nil:
		return tap, err
	case len(tap.UID) == 0 || tap.Counter == 0:
		return Tap{}, fmt.Errorf("%w: without both a UID and a counter, a copy cannot be told", ErrMalformed)
	}
	if err := v.Guard.Advance(tap.UID, tap.Counter); err != nil {
		return Tap{}, err
	}
	return tap, nil
}

func (v *Verifier) authenticate(f Fields) (Tap, error) {
	if err := f.check(); err != nil {
		return Tap{}, err
	}
	uid, counter := slices.Clone(f.UID), slices.Clone(f.Counter)
	slices.Reverse(counter) // It is shown high byte first, but signed low byte first.
	if len(f.PICCData) > 0 {
		plain := make([]byte, 16)
		if len(f.PICCData) == lrpPICCData {
			plain = newLRP(v.MetaKey).decipher(0, f.PICCData[:8], f.PICCData[8:])
		} else {
			cmac.AES(v.MetaKey).Decrypt(plain, f.PICCData)
		}
		switch plain[0] {
		case hasUID | hasCounter | uidSize:
			uid, counter = plain[1:8:8], plain[8:11]
		case hasUID | uidSize:
			uid = plain[1:8:8]
		case hasCounter:
			counter = plain[1:4]
		default:
			return Tap{}, ErrNotAuthentic
		}
	}
	key := v.FileKey
	if v.FileKeyFor != nil {
		var err error
		if key, err = v.FileKeyFor(slices.Clone(uid)); err != nil {
			return Tap{}, fmt.Errorf("sun: finding the tag's key: %w", err)
		}
	}
	tap, ok := Tap{UID: uid}, false
	for i, b := range counter {
		tap.Counter |= uint32(b) << (8 * i)
	}
	// A plain UID and counter do not show the mode.
	if len(f.PICCData) != lrpPICCData {
		tap.FileData, ok = f.openAES(key, uid, counter)
	}
	if tap.LRP = !ok && len(f.PICCData) != 16; tap.LRP {
		tap.FileData, ok = f.openLRP(key, uid, counter)
	}
	if !ok {
		return Tap{}, ErrNotAuthentic
	}
	return tap, nil
}

// openAES checks the MAC, and deciphers the file data.
func (f *Fields) openAES(key Key, uid, counter []byte) (data []byte, ok bool) {
	sessionKey := func(label0, label1 byte) cipher.Block {
		vector := [16]byte{label0, label1, 0x00, 0x01, 0x00, 0x80}
		copy(vector[6:], slices.Concat(uid, counter))
		return cmac.AES(sign(key, vector[:]))
	}
	if ok = f.signedBy(sessionKey(0x3C, 0xC3)); ok && len(f.FileData) > 0 {
		block, iv := sessionKey(0xC3, 0x3C), make([]byte, 16)
		copy(iv, counter)
		block.Encrypt(iv, iv)
		data = make([]byte, len(f.FileData))
		cipher.NewCBCDecrypter(block, iv).CryptBlocks(data, f.FileData)
	}
	return data, ok
}

func (f *Fields) openLRP(key Key, uid, counter []byte) (data []byte, ok bool) {
	vector := [16]byte{0x00, 0x01, 0x00, 0x80, 14: 0x1E, 15: 0xE1}
	copy(vector[4:], slices.Concat(uid, counter))
	session := newLRP(Key(cmac.Sum(newLRP(key), nil, vector[:])))
	if ok = f.signedBy(session); ok && len(f.FileData) > 0 {
		data = session.decipher(1, slices.Concat(counter, make([]byte, 3)), f.FileData)
	}
	return data, ok
}

func (f *Fields) signedBy(session cipher.Block) bool {
	return subtle.ConstantTimeCompare(f.MAC, cmac.Short(session, f.MACInput)) == 1
}
