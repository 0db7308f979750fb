package dump

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/tapkern/tapkern/internal/sectors"
	"github.com/tapkern/tapkern/tags"
)

// The sizes of the headers that Proxmark puts before an Ultralight's pages.
const (
	proxmarkHeader    = 56
	oldProxmarkHeader = 48
)

var topazHeaders = map[tags.Product][2]byte{tags.Topaz96: {0x11, 0x48}, tags.Topaz512: {0x12, 0x4C}}

// parseProxmarkPages reads a Type 2 tag behind either header, or returns nil.
func parseProxmarkPages(mem Memory) *Image {
	b := mem.Bytes()
	if len(b) < oldProxmarkHeader+16 || len(b)%pageSize != 0 {
		return nil
	}
	after := func(header int) Memory { return mem.slice(header, len(b)-header).Clone() }
	m := &Image{Family: tags.FamilyType2, Version: unlessZero(b[:8])}
	switch {
	case len(b) >= proxmarkHeader+16 && b[0] == 0 && (int(b[11])+1)*pageSize == len(b)-proxmarkHeader:
		m.Signature, m.Memory = unlessZero(b[12:44]), after(proxmarkHeader)
		for i := range m.Counters {
			c := b[44+4*i:]
			m.Counters[i] = Counter{uint24(c), c[3]}
		}
	case !hasBCCs(mem) && hasBCCs(after(oldProxmarkHeader)):
		m.Signature, m.Memory = unlessZero(b[16:48]), after(oldProxmarkHeader)
		for i := range m.Counters {
			m.Counters[i].Tearing = b[10+i]
		}
	default:
		return nil
	}
	return m
}

// unlessZero copies a field for which tools write zeros when the tag lacks it.
func unlessZero(b []byte) []byte {
	if slices.ContainsFunc(b, func(c byte) bool { return c != 0 }) {
		return slices.Clone(b)
	}
	return nil
}

func uint24(b []byte) uint32 { return uint32(b[0]) | uint32(b[1])<<8 | uint32(b[2])<<16 }

func appendUint24(dst []byte, v uint32) []byte { return append(dst, byte(v), byte(v>>8), byte(v>>16)) }

func parseEML(text string) (*Image, error) {
	var mem Memory
	width := 0
	for n, line := range lines(text) {
		row, err := parseMemory(line)
		if width == 0 {
			width = row.Len()
		}
		switch {
		case err != nil:
			return nil, fmt.Errorf("line %d: %w", n, err)
		case row.Len() != width || width != pageSize && width != blockSize:
			return nil, fmt.Errorf("line %d has %d bytes, but all lines must have 4, or all 16", n, row.Len())
		case mem.Len() >= maxMemory:
			return nil, fmt.Errorf("line %d is past the limit of %d bytes of memory", n, maxMemory)
		}
		mem.data, mem.known = append(mem.data, row.data...), append(mem.known, row.known...)
	}
	if _, cut := classicByBlock0(mem, mem.Len()+1); width == blockSize && (cut || mem.Len() == maxMemory) {
		return rawClassic(mem), nil
	}
	if width == blockSize {
		return classicOf(mem), nil
	}
	if m := parseProxmarkPages(mem); m != nil {
		return m, nil
	}
	return &Image{Family: tags.FamilyType2, Memory: mem}, nil
}

// classicOf returns the smallest card that holds mem.
func classicOf(mem Memory) *Image {
	c, _ := findChip(func(c chip) bool { return c.family == tags.FamilyClassic && c.size >= mem.Len() })
	return &Image{Family: tags.FamilyClassic, Product: c.product, Memory: mem}
}

// sectorSpan returns the offset and size of a Classic sector.
func sectorSpan(sector int) (offset, size int) {
	return sectors.First(sector) * blockSize, (sectors.First(sector+1) - sectors.First(sector)) * blockSize
}

func parseMCT(text string) (*Image, error) {
	mem := NewMemory(maxMemory)
	var seen [40]bool
	var next, end, size int
	unread := false
	for n, line := range lines(text) {
		if number, ok := strings.CutPrefix(strings.ToLower(line), "+sector"); ok {
			sector, err := strconv.Atoi(strings.Trim(number, ": \t"))
			switch {
			case next != end:
				return nil, fmt.Errorf("line %d: the sector before it lacks blocks", n)
			case err != nil || sector < 0 || sector >= len(seen) || seen[sector]:
				return nil, fmt.Errorf("line %d: sectors are numbered from 0 to 39, each once", n)
			}
			offset, length := sectorSpan(sector)
			seen[sector], next, end, unread = true, offset, offset+length, true
			size = max(size, end)
			continue
		}
		if unread && line[0] == '*' { // "No keys found or dead sector"
			next = end
			continue
		}
		block, err := parseBlock(line, blockSize)
		if err != nil {
			return nil, fmt.Errorf("line %d: %w", n, err)
		}
		if next == end {
			return nil, fmt.Errorf("line %d: the sector has too many blocks", n)
		}
		mem.put(next, block)
		next, unread = next+blockSize, false
	}
	if next != end {
		return nil, errors.New("the last sector lacks blocks: the file is cut short")
	}
	// Unread sectors are left out, so the SAK in block 0 says more than the last sector does.
	if c, told := classicByBlock0(mem, size); told {
		size = c.size
	} else if size != 320 {
		size = max(size, 1024)
	}
	return classicOf(mem.resized(size)), nil
}

func marshalRaw(m *Image, fillUnknown bool) ([]byte, error) {
	data := slices.Clone(m.Memory.Bytes())
	if back, _, err := Parse(data); err != nil || back.Family != m.Family || back.Memory.Len() != len(data) {
		return nil, cannotHold(Raw, m)
	}
	if n := m.Memory.Unknown(); n > 0 && !fillUnknown {
		return nil, fmt.Errorf("%w: %d of them; save a .nfc file instead, or have them written as zeros", ErrUnknownBytes, n)
	}
	return data, nil
}

func marshalEML(m *Image, fillUnknown bool) ([]byte, error) {
	data, err := marshalRaw(m, fillUnknown)
	if m.Family != tags.FamilyType2 && m.Family != tags.FamilyClassic || errors.Is(err, errors.ErrUnsupported) {
		return nil, cannotHold(EML, m)
	}
	if err != nil {
		return nil, err
	}
	width := blockSize
	if m.Family == tags.FamilyType2 { // Proxmark expects its header.
		header := slices.Concat(padded(m.Version, 8), []byte{0, 0, 0, byte(len(data)/pageSize - 1)}, padded(m.Signature, 32))
		for _, c := range m.Counters {
			header = append(appendUint24(header, c.Value), c.Tearing)
		}
		if header[0] != 0 || len(data) > 256*pageSize {
			return nil, cannotHold(EML, m)
		}
		data, width = append(header, data...), pageSize
	}
	var text []byte
	for row := range slices.Chunk(data, width) {
		text = fmt.Appendf(text, "%X\n", row)
	}
	return text, nil
}

func marshalMCT(m *Image, _ bool) ([]byte, error) {
	var text []byte
	for sector := 0; m.Family == tags.FamilyClassic; sector++ {
		offset, size := sectorSpan(sector)
		if offset+size > m.Memory.Len() {
			break
		}
		text = fmt.Appendf(text, "+Sector: %d\n", sector)
		for at := offset; at < offset+size; at += blockSize {
			text = fmt.Appendln(text, strings.ReplaceAll(m.Memory.slice(at, blockSize).hex(""), "?", "-"))
		}
	}
	if back, _, err := Parse(text); err != nil || back.Memory.Len() != m.Memory.Len() {
		return nil, cannotHold(MCT, m)
	}
	return text, nil
}
