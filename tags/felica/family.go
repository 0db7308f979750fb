package felica

import "github.com/tapkern/tapkern/tags"

func init() {
	tags.Register(tags.FamilyFeliCa, tags.Declaration{New: func() tags.Processor { return new(Tag) }})
}
