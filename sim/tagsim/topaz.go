package tagsim

import (
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// A Topaz is a virtual Type 1 tag. It has no NAK: it ignores what it will not
// do, and stays ready. It allocates nothing.
type Topaz struct{ storage }

// Addresses and sizes of a Topaz, in bytes.
const (
	topazReserved     = 104 // block 0Dh
	topazLocks        = 112 // two bytes, a bit for each of blocks 0 to 0Eh; then OTP
	topazStatic       = 120
	topazDynamicLocks = 122 // six bytes, a bit for each block from 10h on
	topazSegment      = 128
	topazDynamic      = 512
)

// NewTopaz returns a blank Topaz 96 or Topaz 512. The UID has 7 bytes; nil
// chooses a fixed one.
func NewTopaz(product tags.Product, uid []byte) (*Topaz, error) {
	var mem []byte
	switch product {
	case tags.Topaz96:
		mem = make([]byte, topazStatic)
		mem[topazLocks+1] = 0x60
	case tags.Topaz512:
		mem = make([]byte, topazDynamic)
		mem[topazLocks+1] = 0xE0
	default:
		return nil, fmt.Errorf("tagsim: there is no virtual Topaz %q", product)
	}
	uid, err := uidOr(uid, 0x7A, 0x9A, 0x21, byte(len(mem)>>8), 0x00, 0x10, 0x25)
	if err != nil {
		return nil, err
	}
	copy(mem, uid)
	mem[topazLocks] = 0x01
	return NewTopazFromImage(&dump.Image{Family: tags.FamilyTopaz, Memory: dump.MemoryOf(mem)})
}

func init() {
	declare(tags.FamilyTopaz, NewTopazFromImage, func(img *dump.Image) {
		copy(img.UID[1:], img.UID[len(img.UID)-3:]) // A reader sees only the first four bytes.
		img.Memory.Set(0, img.UID)
	})
}

// NewTopazFromImage returns the tag that img describes, which it copies.
// After the first segment of 128 bytes, one that is wholly unknown cannot be read
// until it has been written to. Other unknown bytes read as zeros.
func NewTopazFromImage(img *dump.Image) (*Topaz, error) {
	if img.Family != tags.FamilyTopaz {
		return nil, fmt.Errorf("tagsim: the image is of family %v, not Topaz", img.Family)
	}
	if img.Memory.Len() > topazDynamic {
		return nil, fmt.Errorf("tagsim: there is no virtual Topaz of %d bytes", img.Memory.Len())
	}
	product, size, header := tags.Topaz96, topazStatic, [2]byte{0x11, 0x48}
	if img.Memory.Len() > topazSegment || img.HeaderROM[0] == 0x12 || img.Product == tags.Topaz512 {
		product, size, header = tags.Topaz512, topazDynamic, [2]byte{0x12, 0x4C}
	}
	t := &Topaz{newStorage(img, make([]byte, size))}
	own := t.image
	own.Product, own.ATQA = product, 0x0C00
	if len(own.UID) < 4 {
		own.UID = slices.Clone(t.mem[:4])
	}
	if own.HeaderROM == [2]byte{} {
		own.HeaderROM = header
	}
	return t, nil
}

// Activate implements [air.Card].
func (t *Topaz) Activate() air.Identity {
	return air.Identity{Technology: readers.Topaz, UID: t.image.UID[:4], ATQA: t.image.ATQA}
}

// Exchange implements [air.Card].
func (t *Topaz) Exchange(dst, c []byte) ([]byte, error) {
	is := func(code byte, length int) bool { return len(c) == length && c[0] == code }
	switch {
	case is(0x78, 1): // RID
		return append(append(dst, t.image.HeaderROM[:]...), t.image.UID[:4]...), nil
	case is(0x00, 1): // RALL
		return append(append(dst, t.image.HeaderROM[:]...), t.mem[:topazStatic]...), nil
	case is(0x01, 2) && c[1] < topazSegment: // READ
		return t.read(dst, int(c[1]), 1)
	case (is(0x53, 3) || is(0x1A, 3)) && c[1] < topazSegment: // WRITE-E, WRITE-NE
		return t.write(dst, int(c[1]), c[2:], c[0] == 0x53)
	case len(t.mem) == topazStatic:
	case is(0x10, 2): // RSEG
		return t.read(dst, int(c[1]>>4)*topazSegment, topazSegment)
	case is(0x02, 2): // READ8
		return t.read(dst, int(c[1])*8, 8)
	case is(0x54, 10), is(0x1B, 10): // WRITE-E8, WRITE-NE8
		return t.write(dst, int(c[1])*8, c[2:], c[0] == 0x54)
	}
	return dst, air.ErrSilent
}

func (t *Topaz) read(dst []byte, at, n int) ([]byte, error) {
	if at+n > len(t.mem) || at >= topazSegment && t.withholds(at-at%topazSegment, topazSegment) {
		return dst, air.ErrSilent
	}
	return append(dst, t.mem[at:at+n]...), nil
}

func (t *Topaz) write(dst []byte, at int, data []byte, erase bool) ([]byte, error) {
	block := at / 8
	switch {
	case at >= len(t.mem), block == 0, block == topazReserved/8:
		return dst, air.ErrSilent
	case at >= topazLocks && at < topazSegment: // Lock and OTP bits can only be set.
		if erase {
			return dst, air.ErrSilent
		}
	case at < topazLocks && t.mem[topazLocks+block/8]>>(block%8)&1 != 0,
		at >= topazSegment && t.mem[topazDynamicLocks+(block-16)/8]>>(block%8)&1 != 0:
		return dst, air.ErrSilent
	}
	if erase {
		t.store(at, data)
	} else {
		t.setBits(at, data)
	}
	return t.read(dst, at, len(data))
}
