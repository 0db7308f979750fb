package tagsim

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// A Type5 is a virtual ISO 15693 tag. It reads, writes and locks blocks and gives
// its system information, with the habits of the maker that its UID names. It has
// no passwords, and its AFI and DSFID cannot be changed. It allocates nothing but
// in locking.
type Type5 struct {
	storage
	address [8]byte // the UID as frames carry it, low byte first
}

// type5Models holds the start of each chip's UID after E0h. An image that has no
// UID becomes the first chip of its size.
var type5Models = []struct {
	product     tags.Product
	uid         string
	blocks      int
	icReference byte
}{
	{tags.ICODESLIX, "\x04\x01\x50", 28, 0x01},
	{tags.ICODESLIX2, "\x04\x01\x08", 80, 0x01},
	{tags.ICODESLIXL, "\x04\x03\x50", 8, 0x03},
	{tags.ST25DV04KC, "\x02\x50\x00", 128, 0x50},
	{tags.ST25DV16KC, "\x02\x51\x00", 512, 0x51},
	{tags.ST25DV64KC, "\x02\x51\x00", 2048, 0x51},
	{tags.ST25TV02KC, "\x02\x08\x00", 80, 0x08},
	{tags.TagItPlus, "\x07\x80\x00", 64, 0x8B},
	{tags.TagItStandard, "\x07\xC1\x00", 8, 0x00},
}

const type5Serial = "\x5E\x1F\x3A\x27"

// The makers' codes, and the tag's error codes.
const (
	type5ST  = 0x02
	type5NXP = 0x04
	type5TI  = 0x07

	type5NoCommand     = 0x01
	type5Malformed     = 0x02
	type5NoOption      = 0x03
	type5AnyError      = 0x0F
	type5NoBlock       = 0x10
	type5LockedAlready = 0x11
	type5Locked        = 0x12
	type5Protected     = 0x15
)

// NewType5 returns a blank ICODE SLIX, SLIX2 or SLIX-L, ST25DV04KC, 16KC or 64KC,
// ST25TV02KC, or Tag-it Plus or Standard. The UID has 8 bytes from E0h on, and
// should be one of that product; nil chooses a fixed one.
func NewType5(product tags.Product, uid []byte) (*Type5, error) {
	for _, m := range type5Models {
		if m.product != product {
			continue
		}
		if uid == nil {
			uid = []byte("\xE0" + m.uid + type5Serial)
		}
		return NewType5FromImage(&dump.Image{
			Family: tags.FamilyType5, UID: uid, Memory: dump.MemoryOf(make([]byte, 4*m.blocks)),
			Type5: &dump.Type5{BlockSize: 4, ICReference: m.icReference},
		})
	}
	return nil, fmt.Errorf("tagsim: there is no virtual Type 5 tag %q", product)
}

func init() { declare(tags.FamilyType5, NewType5FromImage, nil) }

// NewType5FromImage returns the tag that img describes, which it copies. A block
// that is wholly unknown cannot be read until it has been written, unless img knows
// no block at all. Other unknown bytes read as zeros.
func NewType5FromImage(img *dump.Image) (*Type5, error) {
	own, err := copyImage(img, tags.FamilyType5)
	if err != nil {
		return nil, err
	}
	blocks, start := own.Memory.Len()/own.Type5.BlockSize, "\x00\x00\x00"
	for _, m := range slices.Backward(type5Models) {
		if m.blocks == blocks && own.Type5.BlockSize == 4 {
			start = m.uid
		}
	}
	if len(own.UID) == 0 {
		own.UID = []byte("\xE0" + start + type5Serial)
	}
	id, _ := tags.ClassifyType5(own.UID, blocks)
	own.Product = id.Product
	t := &Type5{storage: newStorage(own, make([]byte, own.Memory.Len())), address: [8]byte(own.UID)}
	slices.Reverse(t.address[:])
	return t, nil
}

// Activate implements [air.Card].
func (t *Type5) Activate() air.Identity {
	return air.Identity{Technology: readers.ISO15693, UID: t.image.UID}
}

func (t *Type5) maker() byte { return t.image.UID[1] }

func (t *Type5) blocks() int { return len(t.mem) / t.image.Type5.BlockSize }

func (t *Type5) locked(block int) bool {
	_, found := slices.BinarySearch(t.image.Type5.Locked, block)
	return found
}

// Exchange implements [air.Card].
func (t *Type5) Exchange(dst, c []byte) ([]byte, error) {
	const inventory, selected, addressed, option = 0x04, 0x10, 0x20, 0x40
	if len(c) < 2 || c[0]&(inventory|selected) != 0 {
		return dst, air.ErrSilent
	}
	flags, code, p := c[0], c[1], c[2:]
	var before byte // the UID: the maker's code, or the fields that are asked for
	if code == 0x3B || code >= 0xA0 {
		if len(p) == 0 || code != 0x3B && p[0] != t.maker() {
			return dst, air.ErrSilent
		}
		before, p = p[0], p[1:]
	}
	if flags&addressed != 0 {
		if !bytes.HasPrefix(p, t.address[:]) {
			return dst, air.ErrSilent
		}
		p = p[len(t.address):]
	}
	out, fault := t.execute(append(dst, 0), code, before, p, flags&option != 0)
	changes := code&^0x10 == 0x21 || code&^0x10 == 0x22
	switch {
	case changes && flags&option != 0 && fault != type5NoOption: // It waits for a signal that package air lacks.
		return dst, air.ErrSilent
	case fault == 0:
		return out, nil
	case t.maker() != type5NXP:
		return append(dst, 1, fault), nil
	case flags&addressed != 0:
		return append(dst, 1, type5AnyError), nil
	}
	return dst, air.ErrSilent
}

func (t *Type5) knows(code byte) bool {
	switch product := t.image.Product; code {
	case 0x20, 0x21, 0x22:
		return true
	case 0x23, 0x2B:
		return product != tags.TagItStandard && product != tags.TagItPro
	case 0x30, 0x31, 0x32, 0x33, 0x3B:
		return t.maker() == type5ST || t.blocks() > 256
	case 0xBD:
		return t.maker() == type5NXP && len(t.image.Signature) > 0
	}
	return false
}

// execute appends the answer's data, or returns an error code.
func (t *Type5) execute(dst []byte, code, before byte, p []byte, option bool) ([]byte, byte) {
	switch {
	case !t.knows(code):
		return dst, type5NoCommand
	case (code == 0x2B || code == 0x3B || code == 0xBD) && len(p) != 0:
		return dst, type5Malformed
	case code == 0xBD:
		return append(dst, t.image.Signature...), 0
	case code == 0x2B && t.blocks() > 256:
		return t.systemInfo(dst, 0x0B, 1), 0
	case code == 0x2B:
		return t.systemInfo(dst, 0x0F, 1), 0
	case code == 0x3B && before&0x90 != 0x10:
		return dst, type5Malformed
	case code == 0x3B:
		return t.systemInfo(dst, before&0x1F, 2), 0
	}
	width, size := 1+int(code>>4&1), t.image.Type5.BlockSize
	number := func(b []byte) int { return int(b[0]) | int(b[width-1])<<8*(width-1) }
	code &^= 0x10
	if len(p) != width+[...]int{0, size, 0, width}[code&3] {
		return dst, type5Malformed
	}
	block := number(p)
	switch {
	case block >= t.blocks():
		return dst, type5NoBlock
	case code == 0x20:
		return t.read(dst, block, 1, option)
	case code == 0x23:
		return t.read(dst, block, number(p[width:])+1, option)
	case t.maker() == type5TI && !option:
		return dst, type5NoOption
	case code == 0x22:
		return dst, t.lock(block)
	case t.locked(block):
		return dst, type5Locked
	}
	t.store(block*size, p[width:])
	return dst, 0
}

func (t *Type5) systemInfo(dst []byte, mask byte, width int) []byte {
	v, last := t.image.Type5, t.blocks()-1
	dst = append(append(dst, mask), t.address[:]...)
	if mask&0x01 != 0 {
		dst = append(dst, v.DSFID)
	}
	if mask&0x02 != 0 {
		dst = append(dst, v.AFI)
	}
	if mask&0x04 != 0 {
		dst = append(dst, byte(last), byte(last>>8))
		dst = append(dst[:len(dst)-2+width], byte(v.BlockSize-1))
	}
	if mask&0x08 != 0 {
		dst = append(dst, v.ICReference)
	}
	return dst
}

func (t *Type5) read(dst []byte, first, count int, withLocks bool) ([]byte, byte) {
	if first+count > t.blocks() && t.maker() != type5NXP { // An ICODE's answer is only short.
		return dst, type5NoBlock
	}
	size := t.image.Type5.BlockSize
	for block := first; block < min(first+count, t.blocks()); block++ {
		switch {
		case t.withholds(block*size, size):
			return dst, type5Protected
		case withLocks && t.locked(block):
			dst = append(dst, 1)
		case withLocks:
			dst = append(dst, 0)
		}
		dst = append(dst, t.mem[block*size:][:size]...)
	}
	return dst, 0
}

func (t *Type5) lock(block int) byte {
	v := t.image.Type5
	at, found := slices.BinarySearch(v.Locked, block)
	product := t.image.Product
	switch {
	case found:
		return type5LockedAlready
	case block > 1 && (strings.HasPrefix(string(product), string(tags.ST25DV)) || product == tags.ST25TV16K || product == tags.ST25TV64K):
		return type5NoBlock
	}
	v.Locked = slices.Insert(v.Locked, at, block)
	return 0
}
