package desfire

import (
	"context"

	"github.com/tapkern/tapkern/tags"
)

func init() {
	tags.Register(tags.FamilyISODEP, tags.Declaration{New: func() tags.Processor { return new(Tag) }, KeyKinds: keyKinds, ParseKey: parseKey})
}

func keyKinds(tags.Identity) []string { return []string{"aes", "des"} }

func parseKey(kind string, value []byte) ([]tags.Key, error) {
	cipher, ours := map[string]Cipher{"aes": AES, "des": DES}[kind]
	if !ours || len(value) == 0 {
		return nil, nil
	}
	if cipher == DES && len(value) == 24 {
		cipher = ThreeKey3DES
	}
	key, err := NewKey(cipher, value)
	if err != nil {
		return nil, err
	}
	return []tags.Key{key}, nil
}

// Open implements [tags.Opener]. The last [Key] becomes the master key of both
// the card and the NDEF application. It is tried only where one is needed.
func (t *Tag) Open(_ context.Context, _ tags.Identity, keys []tags.Key) error {
	for _, key := range keys {
		if key, ok := key.(Key); ok {
			t.cardKey, t.ndefKey = &key, &key
		}
	}
	return nil
}
