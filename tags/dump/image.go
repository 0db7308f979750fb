package dump

import (
	"slices"

	"github.com/tapkern/tapkern/tags"
)

// An Image is what is known of one tag. Which fields apply depends on Family;
// an empty slice stands for something that the tag lacks or that was not read.
//
// An ISO-DEP image holds a DESFire's applications if its Product is a DESFire,
// and otherwise the ISO 7816-4 files of a Type 4 tag.
type Image struct {
	Family  tags.Family
	Product tags.Product // empty if the source does not tell

	UID   []byte // or the PUPI, or the IDm; on Topaz, UID0 to UID3; on Type 5, from E0h on
	ATQA  uint16 // as data sheets print it (0x0044 for an NTAG); 0 if unknown
	SAK   byte
	ATS   []byte // from its length byte on
	TypeB *TypeB // set on a Type 4 tag that is of ISO 14443 Type B

	Version   []byte // the answer to GET_VERSION: 8 bytes on Type 2, 28 on DESFire and NTAG 424 DNA
	Signature []byte // the originality signature

	// Memory is the whole of a Type 2, Classic, Topaz or Type 5 tag, from address 0.
	Memory Memory

	Counters     [3]Counter // Type 2; an NTAG has only the last
	AuthFailures int        // Type 2: wrong passwords since the last right one
	HeaderROM    [2]byte    // Topaz: HR0 and HR1

	Type5 *Type5 // set on a Type 5 tag, and on no other

	PMm     [8]byte  // FeliCa
	Systems []System // FeliCa

	// Applications holds a Type 4 or DESFire tag's files. On DESFire, the one
	// with ID 0 is the card itself, and has key settings but no files.
	Applications []Application
	FreeMemory   int // DESFire, in bytes; 0 if unknown
}

// TypeB is what the ATQB holds besides the PUPI.
type TypeB struct {
	ApplicationData [4]byte
	ProtocolInfo    [3]byte
}

// A Counter is one of a Type 2 tag's 24-bit one-way counters.
type Counter struct {
	Value   uint32
	Tearing byte // BDh unless an increment was interrupted; 0 if not read
}

// A System is one logical card of a FeliCa chip. FeliCa Lite has the one system
// 88B4h, with all its blocks under service 000Bh.
type System struct {
	Code     uint16
	Services []Service
}

// A Service is a FeliCa service. Services whose codes differ only in the low
// six bits share their blocks, which are listed under one of them.
type Service struct {
	Code   uint16
	Blocks []Block // those that were read, by rising number
}

// A Block is a FeliCa block.
type Block struct {
	Number uint16
	Data   Memory // 16 bytes
}

// An Application is a directory of files on a Type 4 or DESFire tag.
type Application struct {
	ID    uint32 // the DESFire AID, of 24 bits
	Name  []byte // the ISO 7816-4 DF name
	ISOID uint16 // the ISO 7816-4 file identifier; 0 if none
	Files []File

	// The rest is DESFire's, as GetKeySettings and GetKeyVersion report it.
	KeySettings byte
	KeyCount    int      // 0, with no KeySettings, if those are unknown
	KeyFlags    byte     // the high nibble of the key count: 40h for 3K3DES, 80h for AES
	KeyVersions []byte   // by key number
	Keys        []Memory // by key number; no card reveals them, and only the Native format stores them
}

// A File is a file of an [Application].
type File struct {
	ISOID uint16 // the ISO 7816-4 file identifier; 0 if none
	Data  Memory // the content; a value file's is 4 bytes, low byte first; records come oldest first

	Number   byte   // DESFire and NTAG 424 DNA
	Settings []byte // their answer to GetFileSettings, from the file type on
}

// Size counts the bytes of the tag's memory, blocks and files, and those of them that are unknown.
func (m *Image) Size() (total, unknown int) {
	add := func(part Memory) { total, unknown = total+part.Len(), unknown+part.Unknown() }
	add(m.Memory)
	for _, system := range m.Systems {
		for _, service := range system.Services {
			for _, block := range service.Blocks {
				add(block.Data)
			}
		}
	}
	for _, application := range m.Applications {
		for _, file := range application.Files {
			add(file.Data)
		}
	}
	return total, unknown
}

// Clone returns a copy that shares no memory with m.
func (m *Image) Clone() *Image {
	c := *m
	c.UID, c.ATS = slices.Clone(m.UID), slices.Clone(m.ATS)
	c.Version, c.Signature = slices.Clone(m.Version), slices.Clone(m.Signature)
	c.Memory = m.Memory.Clone()
	if m.TypeB != nil {
		c.TypeB = new(*m.TypeB)
	}
	if m.Type5 != nil {
		c.Type5 = new(*m.Type5)
		c.Type5.Locked = slices.Clone(m.Type5.Locked)
	}
	c.Systems = convert(m.Systems, func(s System) System {
		s.Services = convert(s.Services, func(v Service) Service {
			v.Blocks = convert(v.Blocks, func(b Block) Block { return Block{b.Number, b.Data.Clone()} })
			return v
		})
		return s
	})
	c.Applications = convert(m.Applications, func(a Application) Application {
		a.Name, a.KeyVersions = slices.Clone(a.Name), slices.Clone(a.KeyVersions)
		a.Keys = convert(a.Keys, Memory.Clone)
		a.Files = convert(a.Files, func(f File) File {
			f.Data, f.Settings = f.Data.Clone(), slices.Clone(f.Settings)
			return f
		})
		return a
	})
	return &c
}

// convert maps a slice, and keeps an empty one nil.
func convert[From, To any](from []From, f func(From) To) []To {
	var to []To
	for _, v := range from {
		to = append(to, f(v))
	}
	return to
}

// Progress is told, while a tag is read into an Image, how many units (pages,
// blocks or files) are done. The total may grow as the tag reveals more.
type Progress func(done, total int)

// Report calls p unless it is nil.
func (p Progress) Report(done, total int) {
	if p != nil {
		p(done, total)
	}
}
