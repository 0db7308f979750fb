package classic

import (
	"context"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

func init() {
	tags.Register(tags.FamilyClassic, tags.Declaration{New: func() tags.Processor { return new(Tag) }})
}

// Open implements [tags.Opener] by passing each [readers.Key] to [Tag.AddKeys].
func (t *Tag) Open(_ context.Context, _ tags.Identity, keys []tags.Key) error {
	for _, key := range keys {
		if key, ok := key.(readers.Key); ok {
			t.AddKeys(key)
		}
	}
	return nil
}
