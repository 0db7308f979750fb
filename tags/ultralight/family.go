package ultralight

import (
	"errors"

	"github.com/tapkern/tapkern/tags"
)

func init() {
	tags.Register(tags.FamilyType2, tags.Declaration{New: func() tags.Processor { return new(Tag) }, KeyKinds: keyKinds, ParseKey: parseKey})
}

func keyKinds(id tags.Identity) []string {
	if id.Product == tags.UltralightC {
		return nil
	}
	return []string{"password"}
}

func parseKey(kind string, value []byte) ([]tags.Key, error) {
	switch {
	case kind == "password" && len(value) == len(Password{}):
		return []tags.Key{Password(value)}, nil
	case kind == "password":
		return nil, errors.New("the password must be 4 bytes of hex")
	case kind == "" && len(value) == len(Key{}):
		return []tags.Key{Key(value)}, nil
	}
	return nil, nil
}
