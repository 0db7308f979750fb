package dump

import (
	"errors"
	"fmt"
)

const (
	nativeName    = "tapkern-dump"
	nativeVersion = 1
)

// memoryText is Memory as unmasked hex in JSON.
type memoryText Memory

func (t memoryText) MarshalText() ([]byte, error) { return []byte(Memory(t).hex("")), nil }

func (t *memoryText) UnmarshalText(text []byte) error {
	m, err := parseMemory(string(text))
	*t = memoryText(m)
	return err
}

// hexText is known bytes as hex in JSON.
type hexText []byte

func (t hexText) MarshalText() ([]byte, error) { return fmt.Appendf(nil, "%X", []byte(t)), nil }

func (t *hexText) UnmarshalText(text []byte) error {
	m, err := parseMemory(string(text))
	if m.Unknown() > 0 {
		return errors.New("only memory can have unknown bytes")
	}
	*t = m.Bytes()
	return err
}

type nativeFile struct {
	Format       string              `json:"format"`
	Version      int                 `json:"version"`
	Family       string              `json:"family"`
	Product      string              `json:"product,omitempty"`
	UID          hexText             `json:"uid,omitempty"`
	ATQA         uint16              `json:"atqa,omitempty"`
	SAK          byte                `json:"sak,omitempty"`
	ATS          hexText             `json:"ats,omitempty"`
	TypeB        hexText             `json:"type_b,omitempty"`
	ChipVersion  hexText             `json:"chip_version,omitempty"`
	Signature    hexText             `json:"signature,omitempty"`
	Memory       memoryText          `json:"memory,omitzero"`
	Counters     [3]nativeCounter    `json:"counters,omitzero"`
	AuthFailures int                 `json:"auth_failures,omitempty"`
	HeaderROM    hexText             `json:"header_rom,omitempty"`
	Type5        *Type5              `json:"type5,omitempty"`
	PMm          hexText             `json:"pmm,omitempty"`
	Systems      []nativeSystem      `json:"systems,omitempty"`
	Applications []nativeApplication `json:"applications,omitempty"`
	FreeMemory   int                 `json:"free_memory,omitempty"`
}

type nativeCounter struct {
	Value   uint32 `json:"value"`
	Tearing byte   `json:"tearing"`
}

type nativeSystem struct {
	Code     uint16          `json:"code"`
	Services []nativeService `json:"services,omitempty"`
}

type nativeService struct {
	Code   uint16        `json:"code"`
	Blocks []nativeBlock `json:"blocks,omitempty"`
}

type nativeBlock struct {
	Number uint16     `json:"number"`
	Data   memoryText `json:"data"`
}

type nativeApplication struct {
	ID          uint32       `json:"id"`
	Name        hexText      `json:"name,omitempty"`
	ISOID       uint16       `json:"iso_id,omitempty"`
	Files       []nativeData `json:"files,omitempty"`
	KeySettings byte         `json:"key_settings,omitempty"`
	KeyCount    int          `json:"key_count,omitempty"`
	KeyFlags    byte         `json:"key_flags,omitempty"`
	KeyVersions hexText      `json:"key_versions,omitempty"`
	Keys        []memoryText `json:"keys,omitempty"`
}

type nativeData struct {
	ISOID    uint16     `json:"iso_id,omitempty"`
	Data     memoryText `json:"data"`
	Number   byte       `json:"number"`
	Settings hexText    `json:"settings,omitempty"`
}

func marshalNative(m *Image, _ bool) ([]byte, error) {
	n := nativeFile{
		Format: nativeName, Version: nativeVersion,
		UID: m.UID, ATQA: m.ATQA, SAK: m.SAK, ATS: m.ATS, ChipVersion: m.Version, Signature: m.Signature,
		Memory: memoryText(m.Memory), AuthFailures: m.AuthFailures, FreeMemory: m.FreeMemory, Type5: m.Type5,
		HeaderROM: unlessZero(m.HeaderROM[:]), PMm: unlessZero(m.PMm[:]),
	}
	n.Family, n.Product = m.storedNames()
	if m.TypeB != nil {
		n.TypeB = append(append(n.TypeB, m.TypeB.ApplicationData[:]...), m.TypeB.ProtocolInfo[:]...)
	}
	for i, c := range m.Counters {
		n.Counters[i] = nativeCounter(c)
	}
	block := func(b Block) nativeBlock { return nativeBlock{b.Number, memoryText(b.Data)} }
	service := func(s Service) nativeService { return nativeService{s.Code, convert(s.Blocks, block)} }
	n.Systems = convert(m.Systems, func(s System) nativeSystem { return nativeSystem{s.Code, convert(s.Services, service)} })
	file := func(f File) nativeData { return nativeData{f.ISOID, memoryText(f.Data), f.Number, f.Settings} }
	n.Applications = convert(m.Applications, func(a Application) nativeApplication {
		keys := convert(a.Keys, func(k Memory) memoryText { return memoryText(k) })
		return nativeApplication{a.ID, a.Name, a.ISOID, convert(a.Files, file), a.KeySettings, a.KeyCount, a.KeyFlags, a.KeyVersions, keys}
	})
	return encodeJSON(&n)
}

func parseNative(text string) (*Image, error) {
	var head struct{ Version int }
	if err := decodeJSON(text, &head); err != nil {
		return nil, err
	}
	if head.Version != nativeVersion {
		return nil, fmt.Errorf("%w: version %d; this release opens version %d", errors.ErrUnsupported, head.Version, nativeVersion)
	}
	var n nativeFile
	if err := decodeJSON(text, &n); err != nil {
		return nil, err
	}
	m := &Image{
		UID: n.UID, ATQA: n.ATQA, SAK: n.SAK, ATS: n.ATS, Version: n.ChipVersion, Signature: n.Signature,
		Memory: Memory(n.Memory), AuthFailures: n.AuthFailures, FreeMemory: n.FreeMemory, Type5: n.Type5,
	}
	m.setStoredNames(n.Family, n.Product)
	fits := func(b hexText, size int) bool { return len(b) == 0 || len(b) == size }
	if !fits(n.HeaderROM, 2) || !fits(n.PMm, 8) || !fits(n.TypeB, 7) {
		return nil, errors.New("header_rom must have 2 bytes, pmm 8 and type_b 7")
	}
	copy(m.HeaderROM[:], n.HeaderROM)
	copy(m.PMm[:], n.PMm)
	if len(n.TypeB) > 0 {
		m.TypeB = &TypeB{[4]byte(n.TypeB), [3]byte(n.TypeB[4:])}
	}
	for i, c := range n.Counters {
		m.Counters[i] = Counter(c)
	}
	block := func(b nativeBlock) Block { return Block{b.Number, Memory(b.Data)} }
	service := func(s nativeService) Service { return Service{s.Code, convert(s.Blocks, block)} }
	m.Systems = convert(n.Systems, func(s nativeSystem) System { return System{s.Code, convert(s.Services, service)} })
	file := func(f nativeData) File { return File{f.ISOID, Memory(f.Data), f.Number, f.Settings} }
	m.Applications = convert(n.Applications, func(a nativeApplication) Application {
		keys := convert(a.Keys, func(k memoryText) Memory { return Memory(k) })
		return Application{a.ID, a.Name, a.ISOID, convert(a.Files, file), a.KeySettings, a.KeyCount, a.KeyFlags, a.KeyVersions, keys}
	})
	return m, nil
}
