package classic

import (
	"context"
	"slices"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

func init() {
	tags.Register(tags.FamilyClassic, tags.Declaration{New: func() tags.Processor { return new(Tag) }, ParseKey: parseKeys})
}

// parseKeys takes one key, or several in a row.
func parseKeys(kind string, value []byte) (keys []tags.Key, _ error) {
	if size := len(readers.Key{}); kind == "" && len(value)%size == 0 {
		for key := range slices.Chunk(value, size) {
			keys = append(keys, readers.Key(key))
		}
	}
	return keys, nil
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
