package ultralight

import (
	"context"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

// Identify is [tags.Identify], for a caller that goes on to use t. A chip that does not
// name itself is guessed from its first pages. The next NDEF call takes those over, which
// spares the command with which NDEFInfo then checks that chip's size.
func (t *Tag) Identify(ctx context.Context) (tags.Identity, error) {
	t.head.Card, t.checksSize = t.card, true
	return tags.Identify(ctx, &t.head)
}

// A headKeeper is a card that remembers a READ of the pages with which NDEF calls begin.
type headKeeper struct {
	readers.Card
	pages []byte
	sent  int // the card's count of commands after that READ
}

func (k *headKeeper) ReadBlocks(ctx context.Context, dst []byte, first, count int) ([]byte, error) {
	out, err := k.Card.ReadBlocks(ctx, dst, first, count)
	if err == nil && first == pageLocks {
		k.pages, k.sent = append(k.pages[:0], out[len(dst):]...), k.Exchanges()
	}
	return out, err
}

// take returns the pages once, and only if they are those asked for and no command has followed.
func (k *headKeeper) take(first, count int) []byte {
	pages := k.pages
	if k.pages = k.pages[:0]; first != pageLocks || len(pages) != count*PageSize || k.sent != k.Exchanges() {
		return nil
	}
	return pages
}

// Open implements [tags.Opener]. It takes id for the chip's, and presents the last
// [Password] or [Key] that suits the chip, at once.
func (t *Tag) Open(ctx context.Context, id tags.Identity, keys []tags.Key) error {
	t.identity = id
	if id.Exact && chipOf(id.Product).product != "" {
		if err := t.learn(ctx); err != nil { // It sends nothing.
			return err
		}
	}
	return t.present(ctx, suitable(id, keys))
}

func (t *Tag) present(ctx context.Context, secret tags.Key) (err error) {
	switch secret := secret.(type) {
	case Password:
		_, err = t.Authenticate(ctx, secret)
	case Key:
		err = t.AuthenticateKey(ctx, secret)
	}
	return err
}

// CountsTries reports whether Open would present one of the keys. Package kernel
// then waits for the tag to demand it, since a tag may close after wrong tries.
func (*Tag) CountsTries(id tags.Identity, keys []tags.Key) bool { return suitable(id, keys) != nil }

func suitable(id tags.Identity, keys []tags.Key) (found tags.Key) {
	for _, key := range keys {
		_, hasPassword := found.(Password)
		switch key.(type) {
		case Password:
			if id.Product != tags.UltralightC {
				found = key
			}
		case Key:
			if id.Product == tags.UltralightC || !id.Exact && !hasPassword {
				found = key
			}
		}
	}
	return found
}
