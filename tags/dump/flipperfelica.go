package dump

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/tags"
)

// liteBlocks gives the block number at each position of Flipper's list.
var liteBlocks = [...]uint16{
	0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14,
	0x80, 0x81, 0x82, 0x83, 0x84, 0x85, 0x86, 0x87, 0x88, 0x90, 0x91, 0x92, 0xA0,
}

func (r *flipperReader) felica(m *Image) {
	m.Product = tags.FeliCaStandard
	m.PMm = [8]byte(r.bytes("Manufacture parameter", 8))
	if !r.has("Blocks total") {
		r.felicaSystems(m)
		return
	}
	const size = 2 + blockSize // Two status flags lead each block.
	total := int(r.number("Blocks total", uint32(len(liteBlocks))))
	list := r.units("Block", total, total, size)
	service := Service{Code: liteService}
	for i := range total {
		if list.Known(i*size, 2) && list.Bytes()[i*size] == 0 {
			service.Blocks = append(service.Blocks, Block{liteBlocks[i], list.slice(i*size+2, blockSize).Clone()})
		}
	}
	switch product := tags.ClassifyFeliCa(m.PMm[1]).Product; {
	case product == tags.FeliCaLite:
		m.Product = tags.FeliCaLite
	case product == tags.FeliCaLiteS || m.PMm[1] == 0xF2 || len(service.Blocks) > 0: // F2h is a Link that acts as a Lite-S.
		m.Product = tags.FeliCaLiteS
	default: // Old firmware lists every card as a Lite, and reads nothing of the others.
		return
	}
	m.Systems = []System{{liteSystem, []Service{service}}}
}

// felicaSystems reads a standard card, whose keys repeat for each system.
func (r *flipperReader) felicaSystems(m *Image) {
	var services map[uint16]int // positions in the last system
	service := func(code uint16) *Service {
		if len(m.Systems) == 0 { // The first such files hold one system, and omit its code.
			m.Systems, services = []System{{Code: 0xFFFF}}, map[uint16]int{}
		}
		system := &m.Systems[len(m.Systems)-1]
		if _, ok := services[code]; !ok {
			services[code] = len(system.Services)
			system.Services = append(system.Services, Service{Code: code})
		}
		return &system.Services[services[code]]
	}
	blocks, declared := 0, 0
	for _, e := range r.entries {
		var code, number uint16
		var err error
		value := strings.ToLower(e.value)
		switch word, rest, _ := strings.Cut(e.key, " "); {
		case e.key == "public blocks read":
			_, err = fmt.Sscanf(value, "%d", &number)
			declared += int(number)
		case strings.Trim(rest, "0123456789abcdef") != "", rest == "": // It is a count, a key, or another line that is of no use here.
		case word == "system":
			_, err = fmt.Sscanf(value, "%4x", &code)
			m.Systems, services = append(m.Systems, System{Code: code}), map[uint16]int{}
		case word == "service":
			_, err = fmt.Sscanf(value, "| code %4x", &code)
			service(code)
		case word == "block":
			_, err = fmt.Sscanf(value, "| service code %4x | block index %x", &code, &number)
			_, e.value, _ = strings.Cut(strings.TrimSuffix(value, "|"), "data:")
			s := service(code)
			s.Blocks = append(s.Blocks, Block{number, r.memoryOf(e, blockSize)})
			blocks++
		}
		if err != nil {
			r.fail("line %d lacks its codes", e.line)
		}
	}
	if blocks != declared {
		r.fail("%d blocks are announced, but %d are there", declared, blocks)
	}
	for i, system := range m.Systems {
		if system.Code == 0xFFFF && slices.ContainsFunc(system.Services, func(s Service) bool { return s.Code == liteService }) {
			m.Systems[i].Code = 0x12FC // Service 000B is the NDEF service.
		}
	}
}

func (w *flipperWriter) felica(m *Image) bool {
	lite := m.Product == tags.FeliCaLite || m.Product == tags.FeliCaLiteS
	if lite {
		w.number("Data format version", 1)
	} else {
		w.number("Data format version", 2)
	}
	w.hex("Manufacture id", m.UID...)
	w.hex("Manufacture parameter", m.PMm[:]...)
	if lite {
		return w.felicaLite(m)
	}
	w.number("System found", len(m.Systems))
	for i, system := range m.Systems {
		w.text(fmt.Sprintf("System %02X", i), fmt.Sprintf("%04X", system.Code))
		w.number("Area found", 1)
		w.text("Area 000", fmt.Sprintf("| Code 0000 | Services #000-#%03X |", max(len(system.Services)-1, 0)))
		w.number("Service found", len(system.Services))
		var blocks []string
		for j, s := range system.Services {
			w.text(fmt.Sprintf("Service %03X", j), fmt.Sprintf("| Code %04X | Attrib. %02X |", s.Code, s.Code&0x3F))
			for _, b := range s.Blocks {
				if b.Number > 0xFF || b.Data.Unknown() > 0 {
					return false
				}
				blocks = append(blocks, fmt.Sprintf("| Service code %04X | Block index %02X | Data: % X |", s.Code, b.Number, b.Data.Bytes()))
			}
		}
		w.number("Public blocks read", len(blocks))
		for j, block := range blocks {
			w.text(fmt.Sprintf("Block %04X", j), block)
		}
	}
	return true
}

func (w *flipperWriter) felicaLite(m *Image) bool {
	if len(m.Systems) != 1 || len(m.Systems[0].Services) != 1 {
		return false
	}
	blocks := m.Systems[0].Services[0].Blocks
	for _, b := range blocks {
		if b.Data.Unknown() > 0 || !slices.Contains(liteBlocks[:], b.Number) {
			return false
		}
	}
	w.number("Blocks total", len(liteBlocks))
	w.number("Blocks read", len(blocks))
	for i, number := range liteBlocks {
		line := [2 + blockSize]byte{0x01, 0xA8} // the status of a block that cannot be read
		if len(blocks) > 0 && blocks[0].Number == number {
			line[0], line[1] = 0, 0
			copy(line[2:], blocks[0].Data.Bytes())
			blocks = blocks[1:]
		}
		w.hex(fmt.Sprint("Block ", i), line[:]...)
	}
	return true
}
