package dump

import (
	"encoding/binary"
	"fmt"
	"math"
	"slices"

	"github.com/tapkern/tapkern/tags"
)

// keySettingBits names bits 3 to 0 of a DESFire key settings byte.
var keySettingBits = [...]string{" Config Changeable", " Free Create Delete", " Free Directory List", " Key Changeable"}

// A settingField is a number in a DESFire file's settings, after the access rights.
type settingField struct {
	key          string
	offset, size int
}

// settingFields lists the numbers of a file type, in Flipper's order.
func settingFields(fileType byte) []settingField {
	switch fileType {
	case 0, 1:
		return []settingField{{" Size", 4, 3}}
	case valueFile:
		return []settingField{{" Hi Limit", 8, 4}, {" Lo Limit", 4, 4}, {" Limited Credit Value", 12, 4}}
	case 3, 4:
		return []settingField{{" Size", 4, 3}, {" Max", 7, 3}, {" Cur", 10, 3}}
	}
	return nil
}

const valueFile = 2

func (r *flipperReader) desfire(m *Image) {
	m.ATS = r.ats()
	m.Version = r.bytes("PICC Version", 28)
	m.Product = tags.DESFire
	if key := "PICC Free Memory"; r.has(key) {
		m.FreeMemory = int(r.number(key, 0xFFFFFF))
	}
	m.Applications = []Application{r.keys("PICC")}
	if !r.has("Application IDs") {
		return
	}
	const maxApplications = 1024
	ids := r.bytes("Application IDs", 3*int(r.number("Application Count", maxApplications)))
	// A repeated ID is refused before its lines are read again, since a short file
	// could otherwise name one long line 262,144 times.
	seen := map[uint32]bool{}
	for id := range slices.Chunk(ids, 3) {
		if seen[uint24(id)] {
			r.fail("application %06X is there twice", uint24(id))
		}
		if r.err != nil {
			return
		}
		seen[uint24(id)] = true
		m.Applications = append(m.Applications, r.application(id))
	}
}

func (r *flipperReader) application(id []byte) Application {
	prefix := fmt.Sprintf("Application %x", id)
	a := r.keys(prefix)
	a.ID = uint24(id)
	if !r.has(prefix + " File IDs") {
		return a
	}
	var seen [256]bool
	for _, number := range r.bytes(prefix+" File IDs", anySize) {
		if seen[number] {
			r.fail("file %d of application %06X is there twice", number, a.ID)
			break
		}
		seen[number] = true
		a.Files = append(a.Files, r.file(fmt.Sprint(prefix, " File ", number), number))
	}
	nameNDEF(&a)
	return a
}

func (r *flipperReader) keys(prefix string) Application {
	var a Application
	if !r.has(prefix + " Change Key ID") {
		return a
	}
	a.KeySettings = r.byte(prefix + " Change Key ID")
	for _, key := range keySettingBits {
		a.KeySettings = a.KeySettings<<1 | r.bit(prefix+key)
	}
	if r.has(prefix + " Flags") {
		a.KeyFlags = r.byte(prefix+" Flags") << 4
	}
	count := r.byte(prefix + " Max Keys") // Old firmware leaves the flags in this byte.
	a.KeyCount, a.KeyFlags = int(count&0x0F), a.KeyFlags|count&0xF0
	for i := range a.KeyCount {
		key := fmt.Sprint(prefix, " Key ", i, " Version")
		if !r.has(key) {
			break
		}
		a.KeyVersions = append(a.KeyVersions, r.byte(key))
	}
	return a
}

func (r *flipperReader) file(prefix string, number byte) File {
	f := File{Number: number}
	if r.has(prefix) {
		f.Data = r.memory(prefix, anySize)
	}
	if !r.has(prefix + " Type") {
		return f
	}
	fileType := r.byte(prefix + " Type")
	f.Settings = make([]byte, 4)
	if int(fileType) < len(settingsSize) {
		f.Settings = make([]byte, settingsSize[fileType])
	}
	f.Settings[0], f.Settings[1] = fileType, r.byte(prefix+" Communication Settings")
	copy(f.Settings[2:4], r.bytes(prefix+" Access Rights", anySize)) // Later chips list further rights.
	for _, field := range settingFields(fileType) {
		n := r.number(prefix+field.key, math.MaxUint32>>(32-8*field.size))
		copy(f.Settings[field.offset:], binary.LittleEndian.AppendUint32(nil, n)[:field.size])
	}
	if fileType == valueFile {
		f.Settings[16] = r.bit(prefix + " Limited Credit Enabled")
	}
	return f
}

// nameNDEF restores the ISO names, which Flipper does not keep, of an
// application whose file is a capability container followed by the NDEF file.
func nameNDEF(a *Application) {
	for i, cc := range a.Files {
		id, _, ok := ndefFileID(cc.Data)
		j := slices.IndexFunc(a.Files, func(f File) bool { return f.Number == cc.Number+1 })
		if !ok || j < 0 {
			continue
		}
		a.Name, a.ISOID, a.Files[i].ISOID, a.Files[j].ISOID = []byte(ndefName), 0xE110, ccFile, id
		if cc.Data.Bytes()[2]>>4 == 1 {
			a.Name, a.ISOID = []byte(ndefNameV1), 0
		}
		return
	}
}

func (w *flipperWriter) desfire(m *Image) bool {
	if !m.isDESFire() || len(m.Version) != 28 {
		return false
	}
	w.ats(m.ATS)
	w.hex("PICC Version", m.Version...)
	if m.FreeMemory > 0 {
		w.number("PICC Free Memory", min(m.FreeMemory, 0xFFFFFF))
	}
	var card Application
	var applications []Application
	var ids []byte
	for _, a := range m.Applications {
		if a.ID == 0 {
			card = a
		} else {
			applications, ids = append(applications, a), appendUint24(ids, a.ID)
		}
	}
	w.keys("PICC", card)
	w.number("Application Count", len(applications))
	if len(ids) > 0 {
		w.hex("Application IDs", ids...)
	}
	for _, a := range applications {
		prefix := fmt.Sprintf("Application %x", appendUint24(nil, a.ID))
		w.keys(prefix, a)
		if len(a.Files) > 0 {
			w.hex(prefix+" File IDs", convert(a.Files, func(f File) byte { return f.Number })...)
		}
		for _, f := range a.Files {
			if !w.file(fmt.Sprint(prefix, " File ", f.Number), f) {
				return false
			}
		}
	}
	return true
}

func (w *flipperWriter) keys(prefix string, a Application) {
	w.hex(prefix+" Change Key ID", a.KeySettings>>4)
	for i, key := range keySettingBits {
		w.bit(prefix+key, a.KeySettings>>(3-i))
	}
	w.hex(prefix+" Flags", a.KeyFlags>>4)
	w.hex(prefix+" Max Keys", byte(a.KeyCount))
	for i, version := range a.KeyVersions {
		w.hex(fmt.Sprint(prefix, " Key ", i, " Version"), version)
	}
}

func (w *flipperWriter) file(prefix string, f File) bool {
	if s := f.Settings; len(s) > 0 {
		w.hex(prefix+" Type", s[0])
		w.hex(prefix+" Communication Settings", s[1])
		w.hex(prefix+" Access Rights", s[2:4]...)
		for _, field := range settingFields(s[0]) {
			var n [4]byte
			copy(n[:field.size], s[field.offset:])
			w.text(prefix+field.key, fmt.Sprint(binary.LittleEndian.Uint32(n[:])))
		}
		if s[0] == valueFile {
			w.bit(prefix+" Limited Credit Enabled", s[16])
		}
	}
	if unknown := f.Data.Unknown(); unknown > 0 || f.Data.Len() == 0 {
		return unknown == f.Data.Len()
	}
	w.hex(prefix, f.Data.Bytes()...)
	return true
}

// maxType4Message is what a mapping 2 file holds.
const maxType4Message = 0x7FFF - 2

// type4 reads a device of which Flipper keeps only the message, and gives it an
// ordinary capability container.
func (r *flipperReader) type4(m *Image) {
	m.ATS = r.ats()
	size := int(r.number("NDEF Data Size", maxType4Message))
	file := binary.BigEndian.AppendUint16(nil, uint16(size))
	for _, e := range r.entries {
		if e.key == "ndef data" {
			row := r.memoryOf(e, anySize)
			if file = append(file, row.Bytes()...); row.Unknown() > 0 {
				r.fail("line %d: the message cannot have unknown bytes", e.line)
			}
		}
	}
	if len(file)-2 != size {
		r.fail("%d bytes of NDEF data are announced, but %d are there", size, len(file)-2)
		return
	}
	file = append(file, make([]byte, max(0, 2048-len(file)))...)
	cc := []byte{0, 15, 0x20, 0, 0x3B, 0, 0x34, 4, 6, 0xE1, 0x04, byte(len(file) >> 8), byte(len(file)), 0, 0}
	files := []File{{ISOID: ccFile, Data: MemoryOf(cc)}, {ISOID: 0xE104, Data: MemoryOf(file)}}
	m.Applications = []Application{{Name: []byte(ndefName), Files: files}}
}

func (w *flipperWriter) type4(m *Image) bool {
	if m.isDESFire() || len(m.Applications) == 0 {
		return false
	}
	file := func(id uint16) Memory {
		for _, f := range m.Applications[0].Files {
			if f.ISOID == id {
				return f.Data
			}
		}
		return Memory{}
	}
	id, start, ok := ndefFileID(file(ccFile))
	data := file(id)
	if !ok || !data.Known(0, start) || unlessZero(data.Bytes()[:start-2]) != nil {
		return false
	}
	size := int(binary.BigEndian.Uint16(data.Bytes()[start-2:]))
	if size > maxType4Message || !data.Known(start, size) {
		return false
	}
	w.ats(m.ATS)
	w.number("NDEF Data Size", size)
	for row := range slices.Chunk(data.Bytes()[start:start+size], 16) {
		w.hex("NDEF Data", row...)
	}
	return true
}
