package dump

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/tags"
)

// Type5 is what an ISO 15693 tag has besides its memory. Its JSON is that of the
// Native format.
type Type5 struct {
	BlockSize   int   `json:"block_size"` // 1 to 32 bytes
	DSFID       byte  `json:"dsfid,omitempty"`
	AFI         byte  `json:"afi,omitempty"`
	ICReference byte  `json:"ic_reference,omitempty"`
	DSFIDLocked bool  `json:"dsfid_locked,omitempty"`
	AFILocked   bool  `json:"afi_locked,omitempty"`
	Locked      []int `json:"locked,omitempty"` // the locked blocks, by rising number
}

const maxType5Memory = 8192

func (m *Image) validateType5() error {
	v := m.Type5
	switch {
	case (v != nil) != (m.Family == tags.FamilyType5):
		return errors.New("a Type 5 image, and no other, must have the Type5 part")
	case v == nil:
		return nil
	case v.BlockSize < 1 || v.BlockSize > 32 || m.Memory.Len()%v.BlockSize != 0:
		return fmt.Errorf("%d bytes of memory are not whole blocks of %d bytes, or those are not of 1 to 32", m.Memory.Len(), v.BlockSize)
	}
	for i, block := range v.Locked {
		if block < 0 || block >= m.Memory.Len()/v.BlockSize || i > 0 && block <= v.Locked[i-1] {
			return fmt.Errorf("the locked block %d is repeated, out of order or past the last", block)
		}
	}
	return nil
}

// setLocks takes a byte for each block. Files may have more or fewer.
func (m *Image) setLocks(states []byte) {
	for block, state := range states {
		if state != 0 && (block+1)*m.Type5.BlockSize <= m.Memory.Len() {
			m.Type5.Locked = append(m.Type5.Locked, block)
		}
	}
}

// type5 reads any of Flipper's ISO 15693 devices. All after the UID is optional.
func (r *flipperReader) type5(m *Image) {
	v := &Type5{BlockSize: pageSize}
	m.Type5 = v
	for key, field := range map[string]*byte{"DSFID": &v.DSFID, "AFI": &v.AFI, "IC Reference": &v.ICReference} {
		if r.has(key) {
			*field = r.byte(key)
		}
	}
	v.DSFIDLocked = r.has("Lock DSFID") && r.bit("Lock DSFID") != 0
	v.AFILocked = r.has("Lock AFI") && r.bit("Lock AFI") != 0
	if r.has("Signature") {
		m.Signature = unlessZero(r.bytes("Signature", anySize))
	}
	if !r.has("Data Content") {
		_, blocks := tags.ClassifyType5(m.UID, 0)
		m.Memory = NewMemory(cmp.Or(blocks, 8) * pageSize)
		return
	}
	blocks := int(r.number("Block Count", maxType5Memory/pageSize))
	v.BlockSize = int(r.byte("Block Size"))
	m.Memory = r.memory("Data Content", blocks*v.BlockSize)
	if !r.has("Security Status") {
		return
	}
	states := r.bytes("Security Status", anySize)
	if len(states) == blocks+1 { // Version 3 starts with these two locks, and so do some files that say 4.
		v.DSFIDLocked, v.AFILocked = v.DSFIDLocked || states[0]&1 != 0, v.AFILocked || states[0]&2 != 0
		states = states[1:]
	}
	m.setLocks(states)
}

func (w *flipperWriter) type5(m *Image) bool {
	v := m.Type5
	blocks := m.Memory.Len() / v.BlockSize
	if blocks > 256 || m.Memory.Unknown() > 0 {
		return false
	}
	w.hex("DSFID", v.DSFID)
	w.hex("AFI", v.AFI)
	w.hex("IC Reference", v.ICReference)
	w.text("Lock DSFID", fmt.Sprint(v.DSFIDLocked))
	w.text("Lock AFI", fmt.Sprint(v.AFILocked))
	w.number("Block Count", blocks)
	w.hex("Block Size", byte(v.BlockSize))
	w.hex("Data Content", m.Memory.Bytes()...)
	states := make([]byte, blocks)
	for _, block := range v.Locked {
		states[block] = 1
	}
	w.hex("Security Status", states...)
	return true
}

func (w *flipperWriter) slix(m *Image) bool {
	if !strings.HasPrefix(string(m.Product), string(tags.ICODESLI)) || !w.type5(m) {
		return false
	}
	if len(m.Signature) > 0 {
		w.hex("Signature", m.Signature...)
	}
	return true
}

// proxmarkType5 holds the fields of Proxmark's JSON for ISO 15693, from version 4 on.
type proxmarkType5 struct {
	DSFID, DSFIDLock, AFI, AFILock, IC, BytesPerPage, Locks hexText `json:",omitempty"`
}

func firstByte(b []byte) byte {
	if len(b) == 0 {
		return 0
	}
	return b[0]
}

func (p *proxmarkType5) image(lowFirstUID []byte, mem Memory, blockSize int) *Image {
	m := &Image{Family: tags.FamilyType5, UID: unlessZero(lowFirstUID), Memory: mem, Type5: &Type5{
		BlockSize: blockSize, DSFID: firstByte(p.DSFID), AFI: firstByte(p.AFI), ICReference: firstByte(p.IC),
		DSFIDLocked: firstByte(p.DSFIDLock) != 0, AFILocked: firstByte(p.AFILock) != 0,
	}}
	slices.Reverse(m.UID)
	m.setLocks(p.Locks)
	return m
}

// parseProxmarkType5 reads Proxmark's .bin of an ISO 15693 tag, or returns nil.
func parseProxmarkType5(b []byte) *Image {
	const size, locksAt, dataAt, room = 2235, 15, 175, 2048
	if len(b) != size || b[7] != 0xE0 || int(b[12])*int(b[13]) > room {
		return nil
	}
	p := proxmarkType5{DSFID: b[8:], DSFIDLock: b[9:], AFI: b[10:], AFILock: b[11:], IC: b[14:], Locks: b[locksAt:dataAt]}
	return p.image(b[:8], MemoryOf(b[dataAt:][:int(b[12])*int(b[13])]), int(b[12]))
}

// type5Area returns the data area that a capability container at the start of b
// describes. Its size is 0 if there is none.
func type5Area(b []byte) (start, size int) {
	switch {
	case len(b) < 9 || b[0] != 0xE1 && b[0] != 0xE2 || b[1]>>6 != 1:
		return 0, 0
	case b[2] == 0:
		return 8, 8 * int(binary.BigEndian.Uint16(b[6:]))
	}
	return 4, 8 * int(b[2])
}

// parseRawType5 reads memory that starts with a Type 5 capability container and a
// TLV, or returns nil. A file that ends early gets the size that the container gives.
func parseRawType5(b []byte) *Image {
	start, area := type5Area(b)
	if area == 0 || !slices.Contains([]byte{0x00, 0x03, 0xFD, 0xFE}, b[start]) {
		return nil
	}
	size := min((len(b)+pageSize-1)/pageSize*pageSize, maxType5Memory)
	// A chip's size is a multiple of 16. A whole one may lack start bytes of the area,
	// since Android counts the container into it.
	if size < area || size < start+area && size%16 != 0 {
		size = min((start+area+15)&^15, maxType5Memory)
	}
	return &Image{Family: tags.FamilyType5, Memory: MemoryOf(b).resized(max(size, 16)), Type5: &Type5{BlockSize: pageSize}}
}
