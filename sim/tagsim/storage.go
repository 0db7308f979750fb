package tagsim

import "github.com/tapkern/tapkern/tags/dump"

// storage is the memory of a Type 2, Type 5, Classic or Topaz tag. Where its image has
// unknown bytes, the chip works with stand-ins, and the image keeps them unknown
// until they are written.
type storage struct {
	image *dump.Image
	mem   []byte
	bare  bool // The image knew none of its memory, so the tag is taken to be blank.
}

// newStorage copies img, making its memory as long as standIn.
func newStorage(img *dump.Image, standIn []byte) storage {
	s := storage{image: img.Clone(), mem: standIn, bare: img.Memory.Unknown() == img.Memory.Len()}
	s.image.Memory = dump.NewMemory(len(standIn))
	for i := range min(len(standIn), img.Memory.Len()) {
		if img.Memory.Known(i, 1) {
			s.store(i, img.Memory.Bytes()[i:i+1])
		}
	}
	return s
}

// Image returns a copy of the tag's state, secrets included.
func (s *storage) Image() *dump.Image { return s.image.Clone() }

func (s *storage) store(at int, data []byte) {
	copy(s.mem[at:], data)
	s.image.Memory.Set(at, data)
}

// setBits ORs data in, as one-time memory does.
func (s *storage) setBits(at int, data []byte) {
	for i, b := range data {
		s.mem[at+i] |= b
	}
	s.image.Memory.Set(at, s.mem[at:at+len(data)])
}

func (s *storage) known(at, n int) bool { return s.image.Memory.Known(at, n) }

// anyKnown reports whether at least one of n bytes is known.
func (s *storage) anyKnown(at, n int) bool {
	for i := range n {
		if s.known(at+i, 1) {
			return true
		}
	}
	return false
}

// withholds reports whether the tag refuses to read a unit of n bytes, so that nobody
// takes their stand-ins for its content.
func (s *storage) withholds(at, n int) bool { return !s.bare && !s.anyKnown(at, n) }
