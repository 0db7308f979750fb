package desfire

import (
	"context"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/tags"
)

func init() {
	tags.Register(tags.FamilyISODEP, tags.Declaration{New: func() tags.Processor { return new(Tag) }, KeyKinds: keyKinds, ParseKey: parseKey})
}

// hasDNACommands reports whether a chip has the NTAG 424 DNA's command set, which
// knows only AES keys.
func hasDNACommands(p tags.Product) bool { return p == tags.NTAG424DNA || p == tags.DESFireLight }

func keyKinds(id tags.Identity) []string {
	if hasDNACommands(id.Product) {
		return []string{"aes"}
	}
	return []string{"aes", "des"}
}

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

// Open implements [tags.Opener]. The last [Key] of a kind that the chip has becomes
// the master key of both the card and the NDEF application. It is tried only where
// one is needed. The others are never tried, since a chip that counts failures
// disables a key after too many.
func (t *Tag) Open(_ context.Context, id tags.Identity, keys []tags.Key) error {
	var several bool
	for _, key := range keys {
		if key, ok := key.(Key); ok && (key.cipher == AES || !hasDNACommands(id.Product)) {
			t.cardKey, t.ndefKey = &key, &key
			if several {
				t.lastOfSeveral = &key
			}
			several = true
		}
	}
	return nil
}

// authenticateGiven is Authenticate with the card's or the NDEF application's key,
// which is nil if none was given.
func (t *Tag) authenticateGiven(ctx context.Context, number byte, given *Key) error {
	if given == nil {
		return fmt.Errorf("%w: key %d is needed, and none was given", tags.ErrAccess, number)
	}
	err := t.Authenticate(ctx, number, *given)
	if given == t.lastOfSeveral && errors.Is(err, tags.ErrAccess) {
		return fmt.Errorf("only the last of the keys was tried, since wrong tries can disable a tag's key: %w", err)
	}
	return err
}
