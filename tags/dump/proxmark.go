package dump

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/tapkern/tapkern/tags"
)

type proxmarkFile struct {
	Created  string
	FileType string
	Card     proxmarkCard
	Blocks   map[string]memoryText `json:"blocks"`
}

type proxmarkCard struct {
	UID       hexText `json:",omitempty"`
	ATQA      hexText `json:",omitempty"`
	SAK       hexText `json:",omitempty"`
	Version   hexText `json:",omitempty"`
	Signature hexText `json:",omitempty"`
	Counter0  hexText `json:",omitempty"`
	Tearing0  hexText `json:",omitempty"`
	Counter1  hexText `json:",omitempty"`
	Tearing1  hexText `json:",omitempty"`
	Counter2  hexText `json:",omitempty"`
	Tearing2  hexText `json:",omitempty"`
	H0R1      hexText `json:",omitempty"` // Proxmark writes Topaz's header ROM under this name,
	HR01      hexText `json:",omitempty"` // and reads it under this one.
	Size      hexText `json:",omitempty"`
	proxmarkType5
}

func (c *proxmarkCard) counters() [3][2]*hexText {
	return [3][2]*hexText{{&c.Counter0, &c.Tearing0}, {&c.Counter1, &c.Tearing1}, {&c.Counter2, &c.Tearing2}}
}

var errTooManyValues = fmt.Errorf("the JSON is past the limit of %d values", maxItems)

func parseJSON(text string) (*Image, Format, error) {
	if strings.Count(text, ",") >= maxItems {
		return nil, 0, errTooManyValues
	}
	var head struct {
		FileType, Format string
		Tag, Data        json.RawMessage
	}
	if err := decodeJSON(text, &head); err != nil {
		return nil, 0, fmt.Errorf("%w: %w", ErrFormat, err)
	}
	if strings.EqualFold(head.Format, nativeName) {
		m, err := parseNative(text)
		return m, Native, err
	}
	if head.FileType == "" && head.Tag != nil && head.Data != nil {
		m, err := parseChameleon(text)
		return m, Chameleon, err
	}
	if head.FileType == "" {
		return nil, 0, fmt.Errorf("%w: it is JSON, but has no FileType", ErrFormat)
	}
	m, err := parseProxmark(text, head.FileType)
	return m, ProxmarkJSON, err
}

func decodeJSON[T any](text string, v *T) error {
	err := json.Unmarshal([]byte(text), v)
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		return fmt.Errorf("the JSON breaks in line %d", 1+strings.Count(text[:min(int(syntax.Offset), len(text))], "\n"))
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		return fmt.Errorf("the JSON field %q has the wrong type or range", wrong.Field)
	}
	return err
}

// proxmarkUnits holds the size of a block for each FileType.
var proxmarkUnits = map[string]int{
	"mfu": pageSize, "mfcard": blockSize, "mfc v2": blockSize, "mfc v3": blockSize, "topaz": topazBlockSize,
	"15693 v2": pageSize, "15693 v3": 8, "15693 v4": pageSize, "15693 v5": pageSize,
}

func parseProxmark(text, fileType string) (*Image, error) {
	kind := strings.ToLower(strings.TrimSpace(fileType))
	unit, limit, isType5 := proxmarkUnits[kind], maxMemory, strings.HasPrefix(kind, "15693")
	if unit == 0 {
		return nil, fmt.Errorf("%w: the FileType %.40q; %s can be opened",
			errors.ErrUnsupported, fileType, strings.Join(slices.Sorted(maps.Keys(proxmarkUnits)), ", "))
	}
	var file proxmarkFile
	if err := decodeJSON(text, &file); err != nil {
		return nil, err
	}
	if isType5 {
		unit, limit = cmp.Or(int(firstByte(file.Card.BytesPerPage)), unit), maxType5Memory
	}
	mem, size, seen := NewMemory(limit), 0, map[int]bool{}
	for _, key := range slices.Sorted(maps.Keys(file.Blocks)) {
		n, err := strconv.Atoi(key)
		if err != nil || n < 0 || n >= limit/unit {
			return nil, fmt.Errorf("a block's number is not from 0 to the limit of %d", limit/unit-1)
		}
		if seen[n] {
			return nil, fmt.Errorf("block %d is there twice", n)
		}
		seen[n] = true
		block := Memory(file.Blocks[key])
		if block.Len() != unit {
			return nil, fmt.Errorf("block %d has %d bytes, not %d", n, block.Len(), unit)
		}
		mem.put(n*unit, block)
		size = max(size, (n+1)*unit)
	}
	if size == 0 {
		return nil, errors.New("there are no blocks")
	}
	if isType5 {
		return file.Card.proxmarkType5.image(file.Card.UID, mem.resized(size), unit), nil
	}
	return file.Card.image(mem.resized(size), unit), nil
}

func (c *proxmarkCard) image(mem Memory, unit int) *Image {
	switch unit {
	case blockSize:
		m := classicOf(mem)
		m.UID = c.UID
		if len(c.ATQA) == 2 && len(c.SAK) == 1 {
			m.ATQA, m.SAK = binary.LittleEndian.Uint16(c.ATQA), c.SAK[0]
		}
		return m
	case topazBlockSize:
		m := &Image{Family: tags.FamilyTopaz, Product: tags.Topaz96, Memory: mem, HeaderROM: topazHeaders[tags.Topaz96]}
		copy(m.HeaderROM[:], c.H0R1)
		copy(m.HeaderROM[:], c.HR01)
		if m.HeaderROM[0] == topazHeaders[tags.Topaz512][0] {
			m.Product = tags.Topaz512
		}
		return m
	}
	m := &Image{Family: tags.FamilyType2, UID: c.UID, Version: unlessZero(c.Version), Signature: unlessZero(c.Signature), Memory: mem}
	for i, pair := range c.counters() {
		if value, tearing := *pair[0], *pair[1]; len(value) == 3 && len(tearing) == 1 {
			m.Counters[i] = Counter{uint24(value), tearing[0]}
		}
	}
	return m
}

func marshalProxmark(m *Image, fillUnknown bool) ([]byte, error) {
	file := proxmarkFile{Created: "tapkern", Card: proxmarkCard{UID: m.UID}, Blocks: map[string]memoryText{}}
	c := &file.Card
	var unit int
	switch {
	case m.Family == tags.FamilyType2:
		file.FileType, unit = "mfu", pageSize
		c.Version, c.Signature = padded(m.Version, 8), padded(m.Signature, 32)
		for i, pair := range c.counters() {
			*pair[0], *pair[1] = appendUint24(nil, m.Counters[i].Value), hexText{m.Counters[i].Tearing}
		}
	case m.Family == tags.FamilyClassic:
		file.FileType, unit = "mfc v2", blockSize
		c.ATQA, c.SAK = binary.LittleEndian.AppendUint16(nil, m.ATQA), hexText{m.SAK}
	case m.Family == tags.FamilyTopaz && m.Memory.Len() == topazStatic: // The format has no dynamic memory.
		file.FileType, unit = "topaz", topazBlockSize
		c.UID, c.H0R1, c.HR01, c.Size = m.Memory.Bytes()[:7], m.HeaderROM[:], m.HeaderROM[:], hexText{topazStatic, 0}
	default:
		return nil, cannotHold(ProxmarkJSON, m)
	}
	if m.Memory.Unknown() > 0 && !fillUnknown {
		return nil, cannotHold(ProxmarkJSON, m)
	}
	for i := range m.Memory.Len() / unit {
		file.Blocks[strconv.Itoa(i)] = memoryText(MemoryOf(m.Memory.Bytes()[i*unit:][:unit]))
	}
	return encodeJSON(&file)
}

func encodeJSON[T any](v *T) ([]byte, error) {
	data, err := json.MarshalIndent(v, "", "  ")
	if bytes.Count(data, []byte{','}) >= maxItems {
		return nil, fmt.Errorf("the dump could not be opened again: %w", errTooManyValues)
	}
	return append(data, '\n'), err
}

// padded returns b, or size zeros in place of a field that the tag lacks.
func padded(b []byte, size int) []byte {
	if len(b) != size {
		return make([]byte, size)
	}
	return b
}
