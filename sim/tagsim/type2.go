package tagsim

import (
	"crypto/cipher"
	"encoding/binary"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// A Type2 is a virtual MIFARE Ultralight or NTAG. It allocates nothing, except
// in an Ultralight C's authentication.
type Type2 struct {
	storage
	model     *type2Model
	signature [32]byte
	readable  int // the pages below this escape read protection; see NewType2FromImage
	imaged    int // the user pages below this lie within the image that the tag was made from

	// What an activation resets.
	selected      bool
	authenticated bool
	configLocked  bool
	protectedFrom int // AUTH0 and PROT, as the chip woke up with them
	protectsReads bool
	counted       bool         // the NFC counter has seen this activation
	pendingWrite  int          // the page of a COMPATIBILITY WRITE that awaits its data, or 0
	key           [16]byte     // an Ultralight C uses the key that it woke up with
	handshake     cipher.Block // set between the two steps of its authentication
	rndB, iv      [8]byte
}

// The bits of the ACCESS byte, the first of CFG1.
const (
	accessProt       = 0x80
	accessCfgLock    = 0x40
	accessCounterOn  = 0x10
	accessCounterPwd = 0x08
	accessAuthLim    = 0x07
)

const maxCounter24 = 1<<24 - 1

// Activate implements [air.Card].
func (t *Type2) Activate() air.Identity {
	t.selected, t.authenticated, t.counted, t.pendingWrite, t.handshake = true, false, false, 0, nil
	t.configLocked = t.access()&accessCfgLock != 0
	t.protectedFrom, t.protectsReads = t.storedProtection()
	if t.model.isC() {
		copy(t.key[:], t.mem[pageTDESKey*4:])
	}
	return air.Identity{Technology: readers.TypeA, UID: t.image.UID, ATQA: t.image.ATQA}
}

// Exchange implements [air.Card].
func (t *Type2) Exchange(dst, command []byte) ([]byte, error) {
	if !t.selected {
		return dst, air.ErrSilent
	}
	out, err := t.execute(dst, command)
	if err != nil {
		t.selected = false
		return dst, err
	}
	return out, nil
}

func (t *Type2) execute(dst, c []byte) ([]byte, error) {
	if page := t.pendingWrite; page != 0 {
		if t.pendingWrite = 0; len(c) != 16 {
			return dst, air.ErrNAK
		}
		return dst, t.write(page, c[:4])
	}
	if t.handshake != nil {
		return t.finishTDES(dst, c)
	}
	is := func(code byte, length int) bool { return len(c) == length && c[0] == code }
	switch {
	case is(0x30, 2):
		return t.read(dst, int(c[1]), 4)
	case is(0xA2, 6), is(0xA0, 18):
		return dst, t.write(int(c[1]), c[2:6])
	case is(0xA0, 2):
		if t.pendingWrite = int(c[1]); c[1] < 2 || int(c[1]) >= t.model.pages {
			return dst, air.ErrNAK
		}
		return dst, nil
	case is(0x1A, 2) && t.model.isC() && c[1] == 0:
		return t.startTDES(dst)
	case is(0x60, 1) && t.model.product == tags.NTAG203:
		return dst, air.ErrNAK
	case is(0x60, 1) && t.model.version != "" && !ignoresVersion(t.image):
		return append(dst, t.image.Version...), nil
	case t.model.config == 0:
	case is(0x3A, 3):
		if c[1] > c[2] || int(c[2]) >= t.readEnd(int(c[1])) {
			return dst, air.ErrNAK
		}
		return t.read(dst, int(c[1]), int(c[2]-c[1])+1)
	case is(0x3C, 2) && c[1] == 0:
		return append(dst, t.signature[:]...), nil
	case is(0x1B, 5):
		return t.checkPassword(dst, c[1:])
	case is(0x39, 2), is(0xA5, 6), is(0x3E, 2):
		return t.counter(dst, c)
	}
	return dst, air.ErrSilent
}

func (t *Type2) access() byte {
	if t.model.config == 0 {
		return 0
	}
	return t.mem[t.model.config*4+4]
}

// protection returns the first page that is closed to the reader, and whether
// to reads as well.
func (t *Type2) protection() (from int, reads bool) {
	if t.authenticated {
		return t.model.pages, false
	}
	return t.protectedFrom, t.protectsReads
}

func (t *Type2) storedProtection() (from int, reads bool) {
	switch {
	case t.model.config != 0:
		return int(t.mem[t.model.config*4+3]), t.access()&accessProt != 0
	case t.model.isC() && t.mem[pageAuth0*4] >= 3: // Lower values are invalid: a dump that did not read the page.
		return int(t.mem[pageAuth0*4]), t.mem[pageAuth1*4]&1 == 0
	}
	return t.model.pages, false
}

// readEnd is the page at which a READ from first wraps to page 0.
func (t *Type2) readEnd(first int) int {
	end := t.model.pages
	if t.model.isC() {
		end = pageTDESKey
	}
	if from, reads := t.protection(); reads {
		end = min(end, max(from, t.readable))
	}
	for page := max(first, 4); page < min(end, t.imaged); page++ {
		if t.withholds(page*4, 4) {
			return page
		}
	}
	return end
}

func (t *Type2) read(dst []byte, first, count int) ([]byte, error) {
	end := t.readEnd(first)
	if first >= end {
		return dst, air.ErrNAK
	}
	if nfc := &t.image.Counters[2]; !t.counted && t.nfcCounterOn() && nfc.Value < maxCounter24 {
		nfc.Value++
	}
	t.counted = true
	var buf [21]byte
	mirrorAt, mirror := t.mirror(buf[:0])
	for i := range count * 4 {
		at := (first*4 + i) % (end * 4)
		b := t.mem[at]
		switch {
		case t.model.config != 0 && at >= (t.model.config+2)*4: // PWD and PACK
			b = 0
		case at >= mirrorAt && at < mirrorAt+len(mirror):
			b = mirror[at-mirrorAt]
		}
		dst = append(dst, b)
	}
	return dst, nil
}

func (t *Type2) nfcCounterOn() bool {
	return t.model.hasNFCCounter() && t.access()&accessCounterOn != 0
}

func (t *Type2) nfcCounterOpen() bool {
	return t.nfcCounterOn() && (t.authenticated || t.access()&accessCounterPwd == 0)
}

// mirror appends the text that an NTAG shows in place of its memory from at.
func (t *Type2) mirror(dst []byte) (at int, text []byte) {
	if t.model.config == 0 || t.model.isEV1() {
		return 0, nil
	}
	conf, page := t.mem[t.model.config*4], int(t.mem[t.model.config*4+2])
	if page < 4 {
		return 0, nil
	}
	const digits = "0123456789ABCDEF"
	if conf&0x40 != 0 || !t.model.hasNFCCounter() {
		for _, b := range t.image.UID[:min(7, len(t.image.UID))] {
			dst = append(dst, digits[b>>4], digits[b&15])
		}
	}
	if conf&0x80 != 0 && t.nfcCounterOpen() {
		if len(dst) > 0 {
			dst = append(dst, 'x')
		}
		for shift := 20; shift >= 0; shift -= 4 {
			dst = append(dst, digits[t.image.Counters[2].Value>>shift&15])
		}
	}
	if at = page*4 + int(conf>>4&3); at+len(dst) > t.model.userEnd*4 {
		return 0, nil
	}
	return at, dst
}

func (t *Type2) write(page int, data []byte) error {
	m := t.model
	if from, _ := t.protection(); page < 2 || page >= min(m.pages, from) || t.locked(page) {
		return air.ErrNAK
	}
	switch {
	case page == 2:
		t.setLocks(10, binary.LittleEndian.Uint16(data[2:]), t.frozenStatic())
	case page == 3:
		t.setBits(12, data)
	case page == m.userEnd && m.lockSpan != 0:
		t.setLocks(page*4, binary.LittleEndian.Uint16(data), t.frozenDynamic())
		if m.config != 0 {
			t.setBits(page*4+2, data[2:3])
		}
	case page == pageCounter16 && m.lockSpan == 4:
		// The first write sets the counter; later ones add at most 15.
		old, step := int(binary.LittleEndian.Uint16(t.mem[page*4:])), int(binary.LittleEndian.Uint16(data))
		if old != 0 && step > 15 || old+step > 0xFFFF {
			return air.ErrNAK
		}
		t.store(page*4, []byte{byte(old + step), byte((old + step) >> 8)})
	default:
		t.store(page*4, data)
		if page >= m.userEnd {
			t.readable = 0
		}
	}
	return nil
}

func (t *Type2) setLocks(at int, bits, frozen uint16) {
	bits &^= frozen
	t.setBits(at, []byte{byte(bits), byte(bits >> 8)})
}

// frozenStatic returns the static lock bits that block-locking bits have fixed.
func (t *Type2) frozenStatic() (frozen uint16) {
	for i, group := range [...]uint16{0x0008, 0x03F0, 0xFC00} {
		if t.mem[10]>>i&1 != 0 {
			frozen |= group
		}
	}
	return frozen
}

func (t *Type2) frozenDynamic() (frozen uint16) {
	locks := t.mem[t.model.userEnd*4:]
	if t.model.config == 0 {
		return uint16(locks[0]&0x11)*0x0E | uint16(locks[1]&0x0F)<<12
	}
	for i := range 8 {
		frozen |= uint16(locks[2]>>i&1) * 3 << (2 * i)
	}
	return frozen
}

func (t *Type2) locked(page int) bool {
	m := t.model
	if page < 16 {
		return page >= 3 && binary.LittleEndian.Uint16(t.mem[10:])>>page&1 != 0
	}
	if m.config != 0 && page >= m.userEnd {
		return t.configLocked && (page == m.config || page == m.config+1)
	}
	if m.lockSpan == 0 {
		return false
	}
	bit := (page - 16) / m.lockSpan
	if m.config == 0 { // Ultralight C and NTAG203 have block-locking bits in between.
		switch {
		case page == m.userEnd:
			return false
		case page > m.userEnd:
			bit = 12 + min(page-pageCounter16, 3)
		default:
			bit += 1 + bit/3
		}
	}
	return binary.LittleEndian.Uint16(t.mem[m.userEnd*4:])>>bit&1 != 0
}

func (t *Type2) counter(dst, c []byte) ([]byte, error) {
	allowed := t.model.isEV1() && c[1] <= 2 || c[0] == 0x39 && c[1] == 2 && t.nfcCounterOpen()
	if !allowed {
		return dst, air.ErrNAK
	}
	counter := &t.image.Counters[c[1]]
	switch c[0] {
	case 0x39:
		return append(dst, byte(counter.Value), byte(counter.Value>>8), byte(counter.Value>>16)), nil
	case 0x3E:
		if counter.Tearing == 0 {
			return append(dst, 0xBD), nil
		}
		return append(dst, counter.Tearing), nil
	}
	sum := counter.Value + binary.LittleEndian.Uint32(c[2:])&maxCounter24
	if sum > maxCounter24 {
		return dst, air.ErrNAK
	}
	*counter = dump.Counter{Value: sum, Tearing: 0xBD}
	return dst, nil
}
