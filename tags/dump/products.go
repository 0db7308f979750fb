package dump

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/tapkern/tapkern/tags"
)

const (
	pageSize       = 4
	blockSize      = 16
	topazBlockSize = 8
	topazCC        = 8 // the address of the capability container
	topazStatic    = 120
	maxMemory      = 4096 // Classic 4K; no Type 2 or Topaz tag has more

	liteSystem  = 0x88B4
	liteService = 0x000B
)

// A Layout says what the images of one family may hold.
type Layout struct {
	Name     string // the family's name in the Native format, which must never change
	Unit     int    // the size of a page or block of [Image.Memory]; 0 if there is none
	MaxSize  int    // of that memory
	UIDSizes []int  // with 0 among them if an image may lack its UID
}

var typeAUIDs = []int{0, 4, 7, 10}

// A family is a Layout, and how to find the UID in the first head bytes of memory.
type family struct {
	Layout
	head int
	uid  func(mem []byte) []byte
}

// The built-in rows stand here so that a program can load dumps with this package alone.
var layouts = map[tags.Family]family{
	tags.FamilyType2:   {Layout{"Type 2", pageSize, maxMemory, typeAUIDs}, 8, type2UID},
	tags.FamilyClassic: {Layout{"MIFARE Classic", blockSize, maxMemory, typeAUIDs}, blockSize, classicUID},
	tags.FamilyTopaz:   {Layout{"Topaz", topazBlockSize, maxMemory, typeAUIDs}, 4, topazUID},
	tags.FamilyFeliCa:  {Layout{"FeliCa", 0, 0, []int{8}}, 0, nil},
	tags.FamilyISODEP:  {Layout{"Type 4", 0, 0, typeAUIDs}, 0, nil},
	tags.FamilyType5:   {Layout{"Type 5", 1, maxType5Memory, []int{0, 8}}, 0, nil},
}

func type2UID(mem []byte) []byte { return slices.Concat(mem[:3], mem[4:8]) }

func topazUID(mem []byte) []byte { return mem[:4] }

// classicUID goes by what follows it. A 4-byte UID is followed by its BCC. One of 7 bytes
// is followed by the SAK and an ATQA that says so, which outweighs a BCC that fits by chance.
func classicUID(mem []byte) []byte {
	bcc := mem[0]^mem[1]^mem[2]^mem[3] == mem[4]
	double := mem[8]&0xF0 == 0x40 && mem[9] == 0
	single := mem[6]&0xF0 == 0 && mem[7] == 0
	if double && (!bcc || !single) || !bcc && mem[0] == 0x04 {
		return mem[:7]
	}
	return mem[:4]
}

// Register lets the images of another family be validated, saved and opened, in
// the Native format. Call it from an init function, beside [tags.Register].
func Register(f tags.Family, layout Layout) { layouts[f] = family{Layout: layout} }

// A chip is a product with one flat memory.
type chip struct {
	product tags.Product
	family  tags.Family
	size    int
	flipper string // Flipper's name for it
	version string // Type 2: the product type and the storage size in the answer to GET_VERSION
	ccSizes string // Type 2: the sizes that its capability container usually gives
	atqa    uint16
	sak     byte
}

// chips lists the commoner product first where two have the same size.
var chips = []chip{
	{tags.Ultralight, tags.FamilyType2, 64, "Mifare Ultralight", "", "\x06", 0x44, 0},
	{tags.UltralightC, tags.FamilyType2, 192, "Mifare Ultralight C", "", "\x12", 0x44, 0},
	{tags.UltralightUL11, tags.FamilyType2, 80, "Mifare Ultralight 11", "\x03\x0B", "\x06", 0x44, 0},
	{tags.UltralightUL21, tags.FamilyType2, 164, "Mifare Ultralight 21", "\x03\x0E", "\x10", 0x44, 0},
	{tags.NTAG203, tags.FamilyType2, 168, "NTAG203", "", "\x12", 0x44, 0},
	{tags.NTAG210, tags.FamilyType2, 80, "Mifare Ultralight 11", "\x04\x0B", "\x06", 0x44, 0},
	{tags.NTAG212, tags.FamilyType2, 164, "Mifare Ultralight 21", "\x04\x0E", "\x10", 0x44, 0},
	{tags.NTAG213, tags.FamilyType2, 180, "NTAG213", "\x04\x0F", "\x12", 0x44, 0},
	{tags.NTAG215, tags.FamilyType2, 540, "NTAG215", "\x04\x11", "\x3E\x3F", 0x44, 0},
	{tags.NTAG216, tags.FamilyType2, 924, "NTAG216", "\x04\x13", "\x6D\x6F", 0x44, 0},
	{tags.NTAGI2C1K, tags.FamilyType2, 924, "NTAG I2C 1K", "", "", 0x44, 0},
	{tags.NTAGI2C2K, tags.FamilyType2, 1940, "NTAG I2C 2K", "", "", 0x44, 0},
	{tags.NTAGI2CPlus1K, tags.FamilyType2, 944, "NTAG I2C Plus 1K", "", "", 0x44, 0},
	{tags.NTAGI2CPlus2K, tags.FamilyType2, 1968, "NTAG I2C Plus 2K", "", "", 0x44, 0},
	{tags.ClassicMini, tags.FamilyClassic, 320, "MINI", "", "", 0x04, 0x09},
	{tags.Classic1K, tags.FamilyClassic, 1024, "1K", "", "", 0x04, 0x08},
	{tags.Classic2K, tags.FamilyClassic, 2048, "", "", "", 0x04, 0x19},
	{tags.Classic4K, tags.FamilyClassic, 4096, "4K", "", "", 0x02, 0x18},
	{tags.Topaz96, tags.FamilyTopaz, topazStatic, "", "", "", 0x0C00, 0},
	{tags.Topaz512, tags.FamilyTopaz, 512, "", "", "", 0x0C00, 0},
}

func findChip(match func(chip) bool) (chip, bool) {
	if i := slices.IndexFunc(chips, match); i >= 0 {
		return chips[i], true
	}
	return chip{}, false
}

// chip finds m's product by its version, its name or its size, in that order.
func (m *Image) chip() (chip, bool) {
	const subtypeI2C = 0x05 // NTAG I2C shares its storage size with NTAG216
	if v := m.Version; m.Family == tags.FamilyType2 && len(v) == 8 {
		version, product := string([]byte{v[2] & 0x0F, v[6]}), tags.ClassifyVersion(v).Product
		c, ok := findChip(func(c chip) bool {
			return (c.product == product || c.version == version && v[3] != subtypeI2C) && c.size >= m.Memory.Len()
		})
		if ok {
			return c, true
		}
	}
	return findChip(func(c chip) bool {
		return c.family == m.Family && (strings.EqualFold(string(c.product), string(m.Product)) || m.Product == "" && c.size == m.Memory.Len())
	})
}

func (m *Image) isDESFire() bool { return m.Family == tags.FamilyISODEP && m.Product.IsDESFire() }

// identify fills in what a file leaves out but its content implies.
func (m *Image) identify() {
	if product := tags.ClassifyVersion(m.Version).Product; m.isDESFire() && product.IsDESFire() {
		m.Product = product
	}
	if v := m.Type5; v != nil && v.BlockSize > 0 && len(m.UID) > 0 {
		id, _ := tags.ClassifyType5(m.UID, m.Memory.Len()/v.BlockSize)
		m.Product = id.Product
	}
	c, ok := m.chip()
	if ok {
		m.Product = c.product
		if m.Memory.Len() < c.size {
			m.Memory = m.Memory.resized(c.size)
		}
	}
	if f := layouts[m.Family]; len(m.UID) == 0 && f.uid != nil && m.Memory.Known(0, f.head) {
		m.UID = slices.Clone(f.uid(m.Memory.Bytes()))
	}
	if ok && m.ATQA == 0 {
		m.ATQA, m.SAK = c.atqa, c.sak
		if len(m.UID) == 7 && m.Family == tags.FamilyClassic {
			m.ATQA |= 0x40
		}
	}
}

// Validate reports a field that no tag of m's family could have. Whatever
// passes can be saved in the Native format.
func (m *Image) Validate() error {
	layout, size := layouts[m.Family], m.Memory.Len()
	switch {
	case layout.Name == "":
		return errors.New("the image has no family of tags")
	case strings.ContainsFunc(string(m.Product), func(r rune) bool { return r > unicode.MaxASCII && r != 'µ' || !unicode.IsPrint(r) }):
		return errors.New("the product's name is not printable ASCII")
	case layout.Unit != 0 && size > layout.MaxSize:
		return fmt.Errorf("%d bytes of memory are past the limit of %d", size, layout.MaxSize)
	case layout.Unit != 0 && (size == 0 || size < 16 && m.Type5 == nil || size%layout.Unit != 0), layout.Unit == 0 && size != 0:
		return fmt.Errorf("no %v tag has %d bytes of memory", m.Family, size)
	case !slices.Contains(layout.UIDSizes, len(m.UID)):
		return fmt.Errorf("no %v tag has a UID of %d bytes", m.Family, len(m.UID))
	case len(m.ATS) != 0 && int(m.ATS[0]) != len(m.ATS):
		return fmt.Errorf("the ATS has %d bytes, but its length byte says %d", len(m.ATS), m.ATS[0])
	case m.AuthFailures < 0 || m.FreeMemory < 0:
		return errors.New("a count is negative")
	}
	for i, c := range m.Counters {
		if c.Value > 0xFFFFFF {
			return fmt.Errorf("counter %d is past 24 bits", i)
		}
	}
	return errors.Join(m.validateType5(), validateSystems(m.Systems), validateApplications(m.Applications, m.isDESFire()))
}

func validateSystems(systems []System) error {
	const maxSystems = 16 // the IDm numbers them in one nibble
	if len(systems) > maxSystems {
		return fmt.Errorf("%d systems are past the limit of %d", len(systems), maxSystems)
	}
	for _, system := range systems {
		for _, service := range system.Services {
			for i, b := range service.Blocks {
				if b.Data.Len() != blockSize || i > 0 && b.Number <= service.Blocks[i-1].Number {
					return fmt.Errorf("block %d of service %04X is repeated, out of order or not of 16 bytes", b.Number, service.Code)
				}
			}
		}
	}
	return nil
}

// settingsSize is the length of a DESFire file's settings, by its type.
var settingsSize = [...]int{7, 7, 17, 13, 13}

func validateApplications(applications []Application, desfire bool) error {
	const maxKeys = 14
	ids := map[uint32]bool{}
	for _, a := range applications {
		if a.ID > 0xFFFFFF || len(a.Name) > 16 || a.KeyCount < 0 || max(a.KeyCount, len(a.Keys), len(a.KeyVersions)) > maxKeys {
			return fmt.Errorf("application %06X is past a limit: an ID of 24 bits, a name of 16 bytes, %d keys", a.ID, maxKeys)
		}
		if !desfire {
			continue
		}
		if ids[a.ID] {
			return fmt.Errorf("application %06X is there twice", a.ID)
		}
		ids[a.ID] = true
		var numbers [256]bool
		for _, f := range a.Files {
			s := f.Settings
			if numbers[f.Number] || len(s) > 0 && (len(s) < 4 || int(s[0]) < len(settingsSize) && len(s) < settingsSize[s[0]]) {
				return fmt.Errorf("file %d of application %06X is there twice, or its settings are cut short", f.Number, a.ID)
			}
			numbers[f.Number] = true
		}
	}
	return nil
}

// The names of the NDEF application and its capability container on Type 4.
const (
	ndefName   = "\xD2\x76\x00\x00\x85\x01\x01"
	ndefNameV1 = "\xD2\x76\x00\x00\x85\x01\x00"
	ccFile     = 0xE103
)

// ndefFileID returns the identifier of the NDEF file that a capability
// container names, and the size of that file's length field.
func ndefFileID(cc Memory) (id uint16, lengthSize int, ok bool) {
	b := cc.Bytes()
	if !cc.Known(0, 15) || b[0] != 0 || b[1] < 15 || b[2]>>4 < 1 || b[2]>>4 > 3 {
		return 0, 0, false
	}
	extended := bytes.Equal(b[7:9], []byte{6, 8})
	if lengthSize = 2; extended {
		lengthSize = 4
	}
	return binary.BigEndian.Uint16(b[9:]), lengthSize, extended || bytes.Equal(b[7:9], []byte{4, 6})
}
