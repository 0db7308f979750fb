package dump

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

const deviceType2 = "NTAG/Ultralight"

// A flipperDevice is one of Flipper's device types.
type flipperDevice struct {
	names  []string // how its name may start; the first is version 4's spelling
	family tags.Family
	read   func(*flipperReader, *Image)
	write  func(*flipperWriter, *Image) bool // reports whether the format can hold the image
}

// An image is saved as the first device of its family that can hold it.
var flipperDevices = []flipperDevice{
	{[]string{deviceType2, "NTAG2", "NTAG I2C", "Mifare Ultralight"}, tags.FamilyType2, (*flipperReader).type2, (*flipperWriter).type2},
	{[]string{"Mifare Classic"}, tags.FamilyClassic, (*flipperReader).classic, (*flipperWriter).classic},
	{[]string{"FeliCa"}, tags.FamilyFeliCa, (*flipperReader).felica, (*flipperWriter).felica},
	{[]string{"Mifare DESFire"}, tags.FamilyISODEP, (*flipperReader).desfire, (*flipperWriter).desfire},
	{[]string{"Type 4 Tag"}, tags.FamilyISODEP, (*flipperReader).type4, (*flipperWriter).type4},
	{[]string{"SLIX"}, tags.FamilyType5, (*flipperReader).type5, (*flipperWriter).slix},
	{[]string{"ISO15693-3", "ISO15693"}, tags.FamilyType5, (*flipperReader).type5, (*flipperWriter).type5},
	{[]string{"ISO14443-3A", "ISO14443-4A", "UID", "Bank card", "EMV"}, tags.FamilyUnknown, (*flipperReader).uidOnly, nil},
	{[]string{"ISO14443-3B", "ISO14443-4B"}, tags.FamilyUnknown, (*flipperReader).typeB, nil},
}

// isTypeA reports whether the tag has an ATQA and a SAK.
func (m *Image) isTypeA() bool {
	return m.Family != tags.FamilyFeliCa && m.Type5 == nil && m.TypeB == nil
}

func parseFlipper(text string) (*Image, error) {
	r := newFlipperReader(text)
	if kind := r.entry("Filetype").value; !strings.EqualFold(kind, "Flipper NFC device") && kind != "" {
		return nil, fmt.Errorf("%w: it is a %.40q file", ErrFormat, kind)
	}
	version := r.number("Version", 1<<16)
	device := r.entry("Device type").value
	m := &Image{UID: r.bytes("UID", anySize)}
	if r.err != nil {
		return nil, r.err
	}
	if version < 2 || version > 4 {
		return nil, fmt.Errorf("%w: version %d; versions 2 to 4 can be opened", errors.ErrUnsupported, version)
	}
	is := func(prefix string) bool { return strings.HasPrefix(strings.ToLower(device), strings.ToLower(prefix)) }
	i := slices.IndexFunc(flipperDevices, func(d flipperDevice) bool { return slices.ContainsFunc(d.names, is) })
	if i < 0 {
		return nil, fmt.Errorf("%w: the device type %.40q; Ultralight, NTAG, Classic, FeliCa, DESFire, Type 4, ISO 15693 and bare UIDs can be opened",
			errors.ErrUnsupported, device)
	}
	m.Family = flipperDevices[i].family
	flipperDevices[i].read(r, m)
	if m.isTypeA() {
		m.ATQA, m.SAK = binary.BigEndian.Uint16(r.bytes("ATQA", 2)), r.byte("SAK")
	}
	if version == 2 {
		m.ATQA = m.ATQA<<8 | m.ATQA>>8
	}
	return m, r.err
}

func (r *flipperReader) type2(m *Image) {
	name := r.entry("Device type").value
	if strings.HasPrefix(strings.ToLower(name), strings.ToLower(deviceType2)) {
		name = r.entry(deviceType2 + " type").value
	}
	m.Product = tags.Product(name)
	total := int(r.number("Pages total", maxMemory/pageSize))
	if c, ok := findChip(func(c chip) bool { return c.family == tags.FamilyType2 && strings.EqualFold(c.flipper, name) }); ok {
		// Old firmware calls whatever has no version an Ultralight: then the size decides.
		if m.Product = c.product; total*pageSize > c.size {
			m.Product = ""
		}
	}
	if r.has("Signature") {
		m.Signature = unlessZero(r.bytes("Signature", 32))
	}
	if r.has("Mifare version") {
		m.Version = unlessZero(r.bytes("Mifare version", 8))
	}
	for i := range m.Counters {
		if key := fmt.Sprint("Counter ", i); r.has(key) {
			m.Counters[i] = Counter{r.number(key, 0xFFFFFF), r.byte(fmt.Sprint("Tearing ", i))}
		}
	}
	read := total
	if r.has("Pages read") {
		read = min(total, int(r.number("Pages read", maxMemory/pageSize)))
	}
	m.Memory = r.units("Page", total, read, pageSize)
	m.Memory.Forget(read*pageSize, (total-read)*pageSize)
	if key := "Failed authentication attempts"; r.has(key) {
		m.AuthFailures = int(r.number(key, 0xFFFF))
	}
}

func (r *flipperReader) classic(m *Image) {
	e := r.entry("Mifare Classic type")
	c, ok := findChip(func(c chip) bool {
		return c.family == tags.FamilyClassic && c.flipper != "" && strings.EqualFold(c.flipper, e.value)
	})
	if !ok {
		r.fail("line %d: the type must be MINI, 1K or 4K", e.line)
		return
	}
	m.Product = c.product
	m.Memory = r.units("Block", c.size/blockSize, c.size/blockSize, blockSize)
	if !r.has("Key A map") {
		return
	}
	// The first data format has a bit for each key that was found, in place of ??.
	a, b := binary.BigEndian.Uint64(r.bytes("Key A map", 8)), binary.BigEndian.Uint64(r.bytes("Key B map", 8))
	for sector := 0; ; sector++ {
		offset, size := sectorSpan(sector)
		if offset >= c.size {
			return
		}
		trailer := offset + size - blockSize
		switch hasA, hasB := a>>sector&1 != 0, b>>sector&1 != 0; {
		case !hasA && !hasB:
			m.Memory.Forget(offset, size)
		case !hasA:
			m.Memory.Forget(trailer, 6)
		case !hasB:
			m.Memory.Forget(trailer+10, 6)
		}
	}
}

// uidOnly reads a card of which Flipper has saved only the activation. All its
// memory is unknown.
func (r *flipperReader) uidOnly(m *Image) {
	switch id := tags.Classify(readers.Activation{Technology: readers.TypeA, HasSAK: true, SAK: r.byte("SAK")}); id.Family {
	case tags.FamilyISODEP:
		m.Family, m.ATS = id.Family, r.ats()
	case tags.FamilyClassic:
		c, _ := findChip(func(c chip) bool { return c.product == id.Product })
		m.Family, m.Memory = id.Family, NewMemory(cmp.Or(c.size, 1024))
		// A card whose first sector stays shut would be called protected.
		m.Memory.Set(3*blockSize, []byte("\xFF\xFF\xFF\xFF\xFF\xFF\xFF\x07\x80\x69\xFF\xFF\xFF\xFF\xFF\xFF"))
	default:
		m.Family, m.Product, m.Memory = tags.FamilyType2, tags.Type2Tag, NewMemory(256*pageSize)
	}
}

func (r *flipperReader) typeB(m *Image) {
	m.Family = tags.FamilyISODEP
	m.TypeB = &TypeB{[4]byte(r.bytes("Application data", 4)), [3]byte(r.bytes("Protocol info", 3))}
}

// atsFields are the optional interface bytes of an ATS, by their bits in T0.
var atsFields = [...]string{"TA(1)", "TB(1)", "TC(1)"}

// ats reads the ATS, which Flipper's manual gives whole and its firmware field by field.
func (r *flipperReader) ats() []byte {
	if r.has("ATS") {
		return r.bytes("ATS", anySize)
	}
	if !r.has("T0") {
		return nil
	}
	ats := []byte{0, r.byte("T0")}
	for i, key := range atsFields {
		if ats[1]&(0x10<<i) != 0 {
			ats = append(ats, r.byte(key))
		}
	}
	if r.has("T1...Tk") {
		ats = append(ats, r.bytes("T1...Tk", anySize)...)
	}
	ats[0] = byte(len(ats))
	return ats
}

func (w *flipperWriter) ats(ats []byte) {
	if len(ats) < 2 {
		return
	}
	t0, rest := ats[1], ats[2:]
	for bit := byte(0x40); bits.OnesCount8(t0&0x70) > len(rest); bit >>= 1 {
		t0 &^= bit // The ATS announces a byte that it lacks.
	}
	w.hex("T0", t0)
	for i, key := range atsFields {
		if t0&(0x10<<i) != 0 {
			w.hex(key, rest[0])
			rest = rest[1:]
		}
	}
	if len(rest) > 0 {
		w.hex("T1...Tk", rest...)
	}
}

func marshalFlipper(m *Image, _ bool) ([]byte, error) {
	for _, device := range flipperDevices {
		if device.family != m.Family || len(m.UID) == 0 || m.TypeB != nil {
			continue
		}
		var w flipperWriter
		w.text("Filetype", "Flipper NFC device")
		w.number("Version", 4)
		w.text("Device type", device.names[0])
		w.hex("UID", m.UID...)
		if m.isTypeA() {
			w.hex("ATQA", byte(m.ATQA>>8), byte(m.ATQA))
			w.hex("SAK", m.SAK)
		}
		if device.write(&w, m) {
			return w.Bytes(), nil
		}
	}
	return nil, cannotHold(Flipper, m)
}

func (w *flipperWriter) type2(m *Image) bool {
	c, ok := m.chip()
	total, read := m.Memory.Len()/pageSize, 0
	for m.Memory.Known(read*pageSize, pageSize) {
		read++
	}
	// The format knows only a run of read pages, so data after a gap would be lost.
	if !ok || unlessZero(m.Memory.Bytes()[read*pageSize:]) != nil {
		return false
	}
	w.number("Data format version", 2)
	w.text(deviceType2+" type", c.flipper)
	w.hex("Signature", padded(m.Signature, 32)...)
	w.hex("Mifare version", padded(m.Version, 8)...)
	for i, counter := range m.Counters {
		w.number(fmt.Sprint("Counter ", i), int(counter.Value))
		w.hex(fmt.Sprint("Tearing ", i), counter.Tearing)
	}
	w.number("Pages total", total)
	w.number("Pages read", read)
	for i := range total {
		w.hex(fmt.Sprint("Page ", i), m.Memory.Bytes()[i*pageSize:][:pageSize]...)
	}
	w.number("Failed authentication attempts", min(m.AuthFailures, 0xFFFF))
	return true
}

func (w *flipperWriter) classic(m *Image) bool {
	c, _ := m.chip()
	if c.flipper == "" || c.size != m.Memory.Len() {
		return false
	}
	w.text("Mifare Classic type", c.flipper)
	w.number("Data format version", 2)
	for i := range c.size / blockSize {
		w.text(fmt.Sprint("Block ", i), m.Memory.slice(i*blockSize, blockSize).hex(" "))
	}
	return true
}
