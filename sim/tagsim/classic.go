package tagsim

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// A Classic is a virtual MIFARE Classic. It allocates nothing.
type Classic struct {
	storage
	cutTrailer int // of the sector in which the image is cut, or 0; see openCutSector

	// What an activation resets.
	selected bool
	trailer  int         // of the authenticated sector, or 0
	key      classicKeys // that opened it
	transfer [16]byte    // the result of a value operation
	loaded   bool        // whether there is one
}

type classicModel struct {
	product tags.Product
	blocks  int
	atqa    uint16
	sak     byte
}

var classicModels = []classicModel{
	{tags.ClassicMini, 20, 0x0004, 0x09},
	{tags.Classic1K, 64, 0x0004, 0x08},
	{tags.Classic2K, 128, 0x0004, 0x19},
	{tags.Classic4K, 256, 0x0002, 0x18},
}

func classicTrailer(block int) int {
	if block < 128 {
		return block | 3
	}
	return block | 15
}

func (m classicModel) blank() []byte {
	mem := make([]byte, m.blocks*16)
	for block := range m.blocks {
		if block == classicTrailer(block) {
			copy(mem[block*16:], "\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x07\x80\x69\xFF\xFF\xFF\xFF\xFF\xFF")
		}
	}
	return mem
}

func (m classicModel) atqaFor(uid []byte) uint16 {
	if len(uid) == 7 {
		return m.atqa | 0x0040
	}
	return m.atqa
}

// NewClassic returns a MIFARE Classic as it leaves the factory. The UID has 4
// or 7 bytes; nil chooses a fixed one.
func NewClassic(product tags.Product, uid []byte) (*Classic, error) {
	i := slices.IndexFunc(classicModels, func(m classicModel) bool { return m.product == product })
	if i < 0 {
		return nil, fmt.Errorf("tagsim: there is no virtual MIFARE Classic %q", product)
	}
	if uid == nil {
		uid = []byte{0x5A, 0xC1, 0xA5, 0x50 + byte(i)}
	}
	if len(uid) != 4 && len(uid) != 7 {
		return nil, fmt.Errorf("tagsim: a MIFARE Classic's UID has 4 or 7 bytes, not %d", len(uid))
	}
	m := classicModels[i]
	img := &dump.Image{Family: tags.FamilyClassic, UID: uid, Memory: dump.MemoryOf(m.blank())}
	img.Memory.Set(0, binary.LittleEndian.AppendUint16(append(checkedUID(uid), m.sak), m.atqaFor(uid)))
	return NewClassicFromImage(img)
}

func init() {
	declare(tags.FamilyClassic, NewClassicFromImage, func(img *dump.Image) { img.Memory.Set(0, checkedUID(img.UID)) })
}

// checkedUID returns a UID as block 0 holds it. One of 4 bytes has a check byte.
func checkedUID(uid []byte) []byte {
	if uid = slices.Clone(uid); len(uid) == 4 {
		return append(uid, uid[0]^uid[1]^uid[2]^uid[3])
	}
	return uid
}

// NewClassicFromImage returns the tag that img describes, which it copies. No
// key matches an unknown one, and a block with unknown bytes cannot be read
// until it has been written. The exception is the sector in which the image of a
// formatted card is cut: NDEF's public key reads the blocks that it has begun.
func NewClassicFromImage(img *dump.Image) (*Classic, error) {
	if img.Family != tags.FamilyClassic {
		return nil, fmt.Errorf("tagsim: the image is of family %v, not MIFARE Classic", img.Family)
	}
	i := slices.IndexFunc(classicModels, func(m classicModel) bool { return m.blocks*16 == img.Memory.Len() })
	if i < 0 {
		return nil, fmt.Errorf("tagsim: there is no virtual MIFARE Classic of %d bytes", img.Memory.Len())
	}
	m := classicModels[i]
	c := &Classic{storage: newStorage(img, m.blank())}
	own := c.image
	own.Product = m.product
	if len(own.UID) == 0 {
		own.UID = slices.Clone(c.mem[:4])
	}
	if own.ATQA == 0 {
		own.ATQA = m.atqaFor(own.UID)
	}
	if own.SAK&0x1D != m.sak { // Readers tell the size by it.
		own.SAK = m.sak
	}
	c.openCutSector()
	return c, nil
}

// openCutSector gives stand-ins to a trailer that was cut off from its sector's data,
// since a message that ends in that sector could not be read without one.
func (c *Classic) openCutSector() {
	const directoryKey, ndefTrailer = "\xA0\xA1\xA2\xA3\xA4\xA5", "\xD3\xF7\xD3\xF7\xD3\xF7\x7F\x07\x88\x40"
	end := len(c.mem) - c.image.Memory.Unknown()
	if end <= 64 || !c.known(0, end) || string(c.mem[48:54]) != directoryKey {
		return
	}
	trailer := classicTrailer((end - 1) / 16)
	if held := max(0, end-trailer*16); held < len(ndefTrailer) {
		c.cutTrailer = trailer
		copy(c.mem[trailer*16+held:], ndefTrailer[held:])
	}
}

// Activate implements [air.Card].
func (c *Classic) Activate() air.Identity {
	c.selected, c.trailer, c.loaded = true, 0, false
	// The ISO 14443-4 side of a card that has one is not simulated.
	return air.Identity{Technology: readers.TypeA, UID: c.image.UID, ATQA: c.image.ATQA, SAK: c.image.SAK &^ 0x60}
}

// Exchange implements [air.Card].
func (c *Classic) Exchange(dst, command []byte) ([]byte, error) {
	if !c.selected {
		return dst, air.ErrSilent
	}
	out, err := c.execute(dst, command)
	if err != nil {
		c.selected = false
		return dst, err
	}
	return out, nil
}

// classicKeys is a set of a sector's keys.
type classicKeys byte

const (
	byNone classicKeys = iota
	byA
	byB
	byAB
)

// The data sheet's two tables, indexed by C1 C2 C3.
var (
	classicData = [8]struct{ read, write, increment, decrement classicKeys }{
		0b000: {byAB, byAB, byAB, byAB},
		0b010: {byAB, byNone, byNone, byNone},
		0b100: {byAB, byB, byNone, byNone},
		0b110: {byAB, byB, byB, byAB},
		0b001: {byAB, byNone, byNone, byAB},
		0b011: {byB, byB, byNone, byNone},
		0b101: {byB, byNone, byNone, byNone},
	}
	classicTrailers = [8]struct {
		writeKeys, writeAccess classicKeys
		showsB                 bool
	}{
		0b000: {byA, byNone, true},
		0b010: {byNone, byNone, true},
		0b100: {byB, byNone, false},
		0b001: {byA, byA, true},
		0b011: {byB, byB, false},
		0b101: {byNone, byB, false},
	}
)

// condition returns a block's C1 C2 C3, or false if the access bytes contradict
// themselves, which blocks the sector for good.
func (c *Classic) condition(block int) (byte, bool) {
	group := block & 3
	if block >= 128 {
		group = block & 15 / 5
	}
	b := c.mem[classicTrailer(block)*16+6:]
	c1, c2, c3 := b[1]>>4, b[2]&15, b[2]>>4
	return c1>>group&1<<2 | c2>>group&1<<1 | c3>>group&1, ^b[0] == c2<<4|c1 && ^b[1]&15 == c3
}

func (c *Classic) execute(dst, cmd []byte) ([]byte, error) {
	if len(cmd) < 2 {
		return dst, air.ErrSilent
	}
	block := int(cmd[1])
	if block*16 >= len(c.mem) {
		return dst, air.ErrNAK
	}
	is := func(code byte, length int) bool { return len(cmd) == length && cmd[0] == code }
	if is(0x60, 8) || is(0x61, 8) {
		return dst, c.authenticate(block, cmd[0] == 0x61, cmd[2:])
	}
	own, valid := c.condition(classicTrailer(block))
	if classicTrailer(block) != c.trailer || !valid || c.key == byB && classicTrailers[own].showsB {
		return dst, air.ErrNAK
	}
	if block == c.trailer {
		return c.onTrailer(dst, cmd, own)
	}
	condition, _ := c.condition(block)
	may, data, known := classicData[condition], c.mem[block*16:][:16], c.known(block*16, 16)
	if c.trailer == c.cutTrailer {
		known = c.anyKnown(block*16, 16)
	}
	loaded := c.loaded
	c.loaded = false
	switch {
	case is(0x30, 2) && may.read&c.key != 0 && known:
		return append(dst, data...), nil
	case block == 0:
	case is(0xA0, 18) && may.write&c.key != 0:
		c.store(block*16, cmd[2:])
		return dst, nil
	case is(0xC1, 6) && may.increment&c.key != 0:
		return dst, c.load(data, binary.LittleEndian.Uint32(cmd[2:]))
	case may.decrement&c.key == 0:
	case is(0xC0, 6):
		return dst, c.load(data, -binary.LittleEndian.Uint32(cmd[2:]))
	case is(0xC2, 2), is(0xC2, 6):
		return dst, c.load(data, 0)
	case is(0xB0, 2) && loaded:
		c.store(block*16, c.transfer[:])
		return dst, nil
	}
	return dst, air.ErrNAK
}

func (c *Classic) authenticate(block int, withB bool, key []byte) error {
	c.trailer, c.key, c.loaded = classicTrailer(block), byA, false
	at := c.trailer * 16
	if withB {
		c.key, at = byB, at+10
	}
	if known := c.known(at, 6) || c.trailer == c.cutTrailer && !withB; !known || !bytes.Equal(key, c.mem[at:at+6]) {
		return air.ErrSilent
	}
	return nil
}

// onTrailer writes those parts of a trailer that the key may, and leaves the rest.
func (c *Classic) onTrailer(dst, cmd []byte, condition byte) ([]byte, error) {
	may, at := classicTrailers[condition], c.trailer*16
	if len(cmd) == 2 && cmd[0] == 0x30 {
		var shown [16]byte
		copy(shown[6:10], c.mem[at+6:])
		if may.showsB {
			copy(shown[10:], c.mem[at+10:])
		}
		return append(dst, shown[:]...), nil
	}
	if len(cmd) != 18 || cmd[0] != 0xA0 || (may.writeKeys|may.writeAccess)&c.key == 0 {
		return dst, air.ErrNAK
	}
	if may.writeKeys&c.key != 0 {
		c.store(at, cmd[2:8])
		c.store(at+10, cmd[12:])
	}
	if may.writeAccess&c.key != 0 {
		c.store(at+6, cmd[8:12])
	}
	return dst, nil
}

// load puts a value block, with delta added, in the transfer buffer.
func (c *Classic) load(data []byte, delta uint32) error {
	le := binary.LittleEndian
	v := le.Uint32(data)
	if le.Uint32(data[4:]) != ^v || le.Uint32(data[8:]) != v ||
		data[13] != ^data[12] || data[14] != data[12] || data[15] != data[13] {
		return air.ErrNAK
	}
	v += delta
	le.AppendUint32(le.AppendUint32(le.AppendUint32(c.transfer[:0], v), ^v), v)
	copy(c.transfer[12:], data[12:])
	c.loaded = true
	return nil
}
