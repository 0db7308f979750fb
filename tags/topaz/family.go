package topaz

import "github.com/tapkern/tapkern/tags"

func init() {
	tags.Register(tags.FamilyTopaz, tags.Declaration{New: func() tags.Processor { return new(Tag) }})
}
