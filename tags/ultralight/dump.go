package ultralight

import (
	"context"
	"errors"
	"slices"

	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// Dump reads all that the tag will show. Read-protected pages, the password, the
// PACK and the key stay unknown; so do the version, the signature and the
// counters on a reader with no native frames. It tries no password: authenticate
// first. Progress counts pages, and may be nil.
func (t *Tag) Dump(ctx context.Context, progress dump.Progress) (*dump.Image, error) {
	if err := t.learn(ctx); err != nil {
		return nil, err
	}
	uid, err := t.card.UID(ctx)
	if err != nil {
		return nil, err
	}
	c, activation := t.chip, t.card.Activation()
	if c.pages == 0 {
		c.pages = c.userEnd
	}
	c.pages = max(c.pages, pageUser)
	img := &dump.Image{
		Family: tags.FamilyType2, Product: c.product, UID: slices.Clone(uid), ATQA: activation.ATQA, SAK: activation.SAK,
		Memory: dump.NewMemory(c.pages * PageSize),
	}
	end := c.readable()
	if c.config != 0 {
		end = c.config + 2
	}
	for page := 0; page < end; {
		progress.Report(page, c.pages)
		data, err := t.readSome(ctx, page, min(pagesPerRead, end-page))
		if denied(err) {
			break
		}
		if err != nil {
			return nil, err
		}
		img.Memory.Set(page*PageSize, data)
		page += len(data) / PageSize
	}
	if err := t.dumpExtras(ctx, img); err != nil {
		return nil, err
	}
	progress.Report(c.pages, c.pages)
	return img, nil
}

// dumpExtras reads what lies outside the memory.
func (t *Tag) dumpExtras(ctx context.Context, img *dump.Image) error {
	version, err := t.Version(ctx)
	if err != nil {
		return unlessAbsent(err)
	}
	img.Version = version[:]
	if err := t.dumpCounters(ctx, img); unlessAbsent(err) != nil {
		return err
	}
	signature, err := t.Signature(ctx)
	if err == nil {
		img.Signature = signature[:]
	}
	return unlessAbsent(err)
}

func (t *Tag) dumpCounters(ctx context.Context, img *dump.Image) (err error) {
	c := &t.chip
	if c.has(hasNFCCounter) {
		if t.showsCounter(img.Memory.Bytes()[c.config*PageSize+cfgAccess]) {
			img.Counters[NFCCounter].Value, err = t.Counter(ctx, NFCCounter)
		}
	}
	for n := 0; c.has(hasCounters) && n < len(img.Counters) && err == nil; n++ {
		if img.Counters[n].Value, err = t.Counter(ctx, n); err == nil {
			img.Counters[n].Tearing, err = t.tearing(ctx, n)
		}
	}
	return err
}

// showsCounter goes by the ACCESS byte. Asking for a counter that is off or
// protected would end the authentication.
func (t *Tag) showsCounter(access byte) bool {
	return access&accessCounter != 0 && (t.authenticated || access&accessCounterPwd == 0)
}

func unlessAbsent(err error) error {
	if denied(err) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}
