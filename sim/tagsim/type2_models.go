package tagsim

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// A type2Model is a chip's data sheet. Positions are page numbers.
type type2Model struct {
	product  tags.Product
	pages    int
	userEnd  int    // the dynamic lock bytes lie here, if lockSpan is set
	lockSpan int    // pages per dynamic lock bit
	config   int    // CFG0, followed by CFG1, PWD and PACK; 0 if there are none
	version  string // the answer to GET_VERSION
	content  string // from page 3 on, at delivery
}

const emptyNDEF = "\x03\x00\xFE"

var type2Models = []type2Model{
	{tags.Ultralight, 16, 16, 0, 0, "", "\x00\x00\x00\x00\xFF\xFF\xFF\xFF"},
	{tags.UltralightC, 48, 40, 4, 0, "", "\x00\x00\x00\x00\x02\x00\x00\x10\x00\x06\x01\x10\x11\xFF"},
	{tags.UltralightUL11, 20, 16, 0, 16, "\x00\x04\x03\x01\x01\x00\x0B\x03", ""},
	{tags.UltralightUL21, 41, 36, 2, 37, "\x00\x04\x03\x01\x01\x00\x0E\x03", ""},
	{tags.NTAG203, 42, 40, 4, 0, "", "\xE1\x10\x12\x00\x01\x03\xA0\x10\x44" + emptyNDEF},
	{tags.NTAG210, 20, 16, 0, 16, "\x00\x04\x04\x01\x01\x00\x0B\x03", "\xE1\x10\x06\x00" + emptyNDEF},
	{tags.NTAG212, 41, 36, 2, 37, "\x00\x04\x04\x01\x01\x00\x0E\x03", "\xE1\x10\x10\x00\x01\x03\x90\x0A\x34" + emptyNDEF},
	{tags.NTAG213, 45, 40, 2, 41, "\x00\x04\x04\x02\x01\x00\x0F\x03", "\xE1\x10\x12\x00\x01\x03\xA0\x0C\x34" + emptyNDEF},
	{tags.NTAG215, 135, 130, 16, 131, "\x00\x04\x04\x02\x01\x00\x11\x03", "\xE1\x10\x3E\x00" + emptyNDEF},
	{tags.NTAG216, 231, 226, 16, 227, "\x00\x04\x04\x02\x01\x00\x13\x03", "\xE1\x10\x6D\x00" + emptyNDEF},
}

// The pages after the user memory of an Ultralight C. An NTAG203 has the first.
const (
	pageCounter16 = 41
	pageAuth0     = 42
	pageAuth1     = 43
	pageTDESKey   = 44
)

func (m *type2Model) isC() bool { return m.product == tags.UltralightC }

func (m *type2Model) isEV1() bool {
	return m.product == tags.UltralightUL11 || m.product == tags.UltralightUL21
}

// hasNFCCounter is true of NTAG213, 215 and 216.
func (m *type2Model) hasNFCCounter() bool { return m.config > 40 }

// secret returns where the password or key lies, in bytes.
func (m *type2Model) secret() (at, n int) {
	switch {
	case m.isC():
		return pageTDESKey * 4, 16
	case m.config != 0:
		return (m.config + 2) * 4, 4
	}
	return 0, 0
}

// blank returns the memory with the factory's configuration and nothing else.
func (m *type2Model) blank() []byte {
	mem := make([]byte, m.pages*4)
	if m.isC() {
		mem[pageAuth0*4] = 0x30
		copy(mem[pageTDESKey*4:], "BREAKMEIFYOUCAN!")
	}
	if m.config != 0 {
		copy(mem[m.config*4:], "\x00\x00\x00\xFF\x00\x05\x00\x00\xFF\xFF\xFF\xFF")
		if m.lockSpan != 0 {
			mem[m.userEnd*4+3] = 0xBD
		}
	}
	if m.hasNFCCounter() {
		mem[m.config*4] = 0x04
	}
	return mem
}

// NewType2 returns an Ultralight or NTAG as it leaves the factory, but with an
// originality signature of zeros. The UID has 7 bytes; nil chooses a fixed one.
func NewType2(product tags.Product, uid []byte) (*Type2, error) {
	i := slices.IndexFunc(type2Models, func(m type2Model) bool { return m.product == product })
	if i < 0 {
		return nil, fmt.Errorf("tagsim: there is no virtual Type 2 tag %q", product)
	}
	uid, err := uidOr(uid, 0x04, 0xA1, 0xB2, 0xC3, 0xD4, 0xE0+byte(i), 0x80)
	if err != nil {
		return nil, err
	}
	img := &dump.Image{Family: tags.FamilyType2, Product: product, UID: uid, Memory: dump.MemoryOf(type2Models[i].blank())}
	storeType2UID(img)
	img.Memory.Set(9, []byte("\x48\x00\x00"+type2Models[i].content))
	return NewType2FromImage(img)
}

func init() { declare(tags.FamilyType2, NewType2FromImage, storeType2UID) }

// storeType2UID writes the UID with its two check bytes.
func storeType2UID(img *dump.Image) {
	if u := img.UID; len(u) == 7 {
		img.Memory.Set(0, slices.Concat(u[:3], []byte{0x88 ^ u[0] ^ u[1] ^ u[2]}, u[3:], []byte{u[3] ^ u[4] ^ u[5] ^ u[6]}))
	}
}

// type2ModelOf trusts the image's name, then its version, then its size. A chip
// that no data sheet here describes, such as an NTAG I2C, gets plain pages: they
// have only the static locks, and a second sector is kept but cannot be selected.
func type2ModelOf(img *dump.Image) *type2Model {
	size := img.Memory.Len()
	plain := &type2Model{product: img.Product, pages: size / 4, userEnd: size / 4}
	if len(img.Version) == 8 {
		plain.version = string(img.Version)
	}
	if strings.HasPrefix(string(img.Product), "NTAG I2C") {
		return plain
	}
	for _, matches := range []func(type2Model) bool{
		func(m type2Model) bool { return m.product == img.Product && size <= m.pages*4 },
		func(m type2Model) bool {
			return m.version != "" && m.version == string(img.Version) && size <= m.pages*4
		},
		func(m type2Model) bool { return size == m.pages*4 || m.isC() && size == pageTDESKey*4 },
	} {
		if i := slices.IndexFunc(type2Models, matches); i >= 0 {
			return &type2Models[i]
		}
	}
	return plain
}

// ignoresVersion reports whether img is of one of Fudan's copies that gave its
// reader no version.
func ignoresVersion(img *dump.Image) bool {
	const vendorFudan = 0x1D
	return len(img.Version) == 0 && img.UID[0] == vendorFudan
}

// NewType2FromImage returns the tag that img describes, which it copies.
//
// An image seldom holds a password or key, since no tag reveals one. If it has
// zeros there, or nothing, the pages that it does hold can be read without. If
// it ends in unknown user pages, the tag is read-protected from there. Not even
// a password shows a user page that is wholly unknown, until it has been written.
// With a UID of Fudan's and no version, the tag ignores GET_VERSION.
func NewType2FromImage(img *dump.Image) (*Type2, error) {
	if img.Family != tags.FamilyType2 {
		return nil, fmt.Errorf("tagsim: the image is of family %v, not Type 2", img.Family)
	}
	if size := img.Memory.Len(); size < 16 || size%4 != 0 {
		return nil, fmt.Errorf("tagsim: there is no virtual Type 2 tag of %d bytes", size)
	}
	m := type2ModelOf(img)
	t := &Type2{storage: newStorage(img, m.blank()), model: m, imaged: min(m.userEnd, img.Memory.Len()/4)}
	own := t.image
	own.Product = m.product
	if len(own.UID) == 0 {
		own.UID = slices.Concat(t.mem[:3], t.mem[4:8])
	}
	if own.ATQA == 0 {
		own.ATQA = 0x0044
	}
	if m.version != "" && !ignoresVersion(own) && (len(own.Version) != 8 || own.Version[6] != m.version[6]) {
		own.Version = []byte(m.version)
	}
	copy(t.signature[:], own.Signature)

	firstUnknown := 4
	for firstUnknown < m.pages && t.anyKnown(firstUnknown*4, 4) {
		firstUnknown++
	}
	at, n := m.secret()
	if !slices.ContainsFunc(own.Memory.Bytes()[at:at+n], func(b byte) bool { return b != 0 }) {
		t.readable = firstUnknown
	}
	if firstUnknown < t.imaged && !t.known(m.userEnd*4+4, 8) {
		switch {
		case m.isC():
			t.mem[pageAuth0*4] = byte(firstUnknown)
		case m.config != 0:
			t.mem[m.config*4+3] = byte(firstUnknown)
			t.mem[m.config*4+4] |= accessProt
		}
	}
	return t, nil
}
