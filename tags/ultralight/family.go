package ultralight

import "github.com/tapkern/tapkern/tags"

func init() {
	tags.Register(tags.FamilyType2, tags.Declaration{New: func() tags.Processor { return new(Tag) }})
}
