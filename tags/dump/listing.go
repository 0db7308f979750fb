package dump

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	"github.com/tapkern/tapkern/tags"
)

// rows collects numbered pages or blocks. The first decides their width.
type rows struct {
	memory      Memory
	width, size int
	seen        [maxType5Memory / pageSize]bool
}

// add stores a row. One that is short leaves its last bytes unknown.
func (r *rows) add(number int, row Memory) error {
	if r.width == 0 {
		r.width, r.memory = row.Len(), NewMemory(maxType5Memory)
	}
	switch {
	case r.width != pageSize && r.width != blockSize || row.Len() > r.width:
		return fmt.Errorf("row %d has %d bytes, but all rows must have 4, or all 16", number, row.Len())
	case number >= maxType5Memory/r.width:
		return fmt.Errorf("row %d is past the limit of %d bytes of memory", number, maxType5Memory)
	case r.seen[number]:
		return fmt.Errorf("row %d is there twice", number)
	}
	r.seen[number], r.size = true, max(r.size, (number+1)*r.width)
	r.memory.put(number*r.width, row)
	return nil
}

func (r *rows) image() (*Image, error) {
	mem := r.memory.resized(r.size)
	switch type5 := parseRawType5(mem.Bytes()); {
	case r.size < 16:
		return nil, errors.New("it lists no memory, or less than any tag has")
	case r.width == blockSize:
		return classicOf(mem), nil
	case type5 != nil && !hasBCCs(mem):
		type5.Memory = mem.resized(type5.Memory.Len())
		return type5, nil
	}
	if c, ok := fitType2(mem); ok && c.size >= mem.Len() {
		return &Image{Family: tags.FamilyType2, Product: c.product, Memory: mem}, nil
	}
	return &Image{Family: tags.FamilyType2, Memory: mem}, nil
}

// The rows of the apps' listings. TagInfo puts marks for the access before the
// bytes, and writes XX or -- for those that it could not read.
const listedBytes = `((?:[0-9a-f]{2}|xx|--)(?:[ :](?:[0-9a-f]{2}|xx|--)){1,15})`

var (
	tagInfoRow  = regexp.MustCompile(`^\[([0-9a-f]{1,4})\]\s+(?:[-.*+?xrwpi]{1,3}\s+)??` + listedBytes + `(?:\s*$|\s+[(|])`)
	nfcToolsRow = regexp.MustCompile(`^\[\s*` + listedBytes + `\s*\]\s*ad\pL*\.?\s*([0-9a-f]{1,4})\b`)
	listedHex   = strings.NewReplacer(":", " ", "x", "?")
)

// parseListing reads the memory as NXP's TagInfo or NFC Tools lists it.
func parseListing(text string) (*Image, error) {
	text = strings.ToLower(text)
	// TagInfo's other sections list the NDEF message in rows of the same form.
	if _, section, ok := strings.Cut(text, "# memory content"); ok {
		text, _, _ = strings.Cut(section, "\n# ")
	}
	var r rows
	for _, line := range lines(text) {
		var number, data string
		if line[0] != '[' || len(line) > 200 {
			continue
		}
		if m := tagInfoRow.FindStringSubmatch(line); m != nil {
			number, data = m[1], m[2]
		} else if m := nfcToolsRow.FindStringSubmatch(line); m != nil {
			number, data = m[2], m[1]
		} else {
			return nil, fmt.Errorf("the row after the first %d bytes is neither TagInfo's nor NFC Tools'", r.size)
		}
		n, _ := strconv.ParseUint(number, 16, 16) // The patterns allow only what these two take.
		row, _ := parseMemory(listedHex.Replace(data))
		if err := r.add(int(n), row); err != nil {
			return nil, err
		}
	}
	return r.image()
}

// parseChameleon reads a card that Chameleon Ultra GUI has exported. Its bytes are
// lists of numbers, and a row that was not read is empty.
func parseChameleon(text string) (*Image, error) {
	var card struct {
		UID   hexText
		SAK   byte
		ATQA  []byte
		Data  [][]byte
		Extra struct {
			UltralightVersion, UltralightSignature []byte
			UltralightCounters                     []uint32
		}
	}
	if err := decodeJSON(text, &card); err != nil {
		return nil, err
	}
	var r rows
	for n, row := range card.Data {
		if len(row) == 0 {
			continue
		}
		if err := r.add(n, MemoryOf(row)); err != nil {
			return nil, err
		}
	}
	m, err := r.image()
	if err != nil || m.Type5 != nil {
		return m, err
	}
	m.UID = card.UID
	if len(card.ATQA) == 2 {
		m.ATQA, m.SAK = uint16(card.ATQA[0])<<8|uint16(card.ATQA[1]), card.SAK
	}
	if extra := card.Extra; m.Family == tags.FamilyType2 {
		m.Version, m.Signature = unlessZero(extra.UltralightVersion), unlessZero(extra.UltralightSignature)
		// An NTAG has only the last of the three counters.
		counters := extra.UltralightCounters[:min(len(extra.UltralightCounters), len(m.Counters))]
		for i, value := range counters {
			m.Counters[len(m.Counters)-len(counters)+i].Value = value
		}
	}
	return m, nil
}
