package ultralight

import (
	"context"
	"fmt"

	"github.com/tapkern/tapkern/tags"
)

// Protection says which pages need authentication.
type Protection struct {
	FirstPage int  // AUTH0: this page and all after it
	Reads     bool // reading needs it as well as writing
}

// Config is the configuration of an Ultralight EV1 or NTAG21x. An Ultralight C
// has only the first two fields.
type Config struct {
	Protected  bool // some page needs authentication
	Protection Protection
	AuthLimit  int  // wrong passwords in a row that block authentication for good; 0 for no limit
	NFCCounter bool // the tag counts the taps on which it is read
	Locked     bool // nothing here can change any more
}

// The positions of AUTH0 and ACCESS in CFG0 and CFG1, and the bits of ACCESS.
const (
	cfgAuth0  = 3
	cfgAccess = 4

	accessProt       = 0x80
	accessCfgLock    = 0x40
	accessCounter    = 0x10
	accessCounterPwd = 0x08
	accessAuthLim    = 0x07
)

// settings returns the first of the two pages that parseConfig takes.
func (c *chip) settings() int {
	if c.has(hasTDES) {
		return pageAuth0
	}
	return c.config
}

func (c *chip) parseConfig(raw []byte) Config {
	if c.has(hasTDES) {
		first := int(raw[0]) // Below 3 it is invalid.
		return Config{Protected: first >= pageCC && first < c.pages, Protection: Protection{first, raw[PageSize]&1 == 0}}
	}
	first, access := int(raw[cfgAuth0]), raw[cfgAccess]
	return Config{
		Protected:  first < c.pages,
		Protection: Protection{first, access&accessProt != 0},
		AuthLimit:  int(access & accessAuthLim),
		NFCCounter: c.has(hasNFCCounter) && access&accessCounter != 0,
		Locked:     access&accessCfgLock != 0,
	}
}

func (t *Tag) readConfig(ctx context.Context) (raw [2 * PageSize]byte, err error) {
	if err := t.learn(ctx); err != nil {
		return raw, err
	}
	if t.chip.settings() == 0 {
		return raw, t.lacks(ctx, "configuration pages")
	}
	_, err = t.ReadPages(ctx, raw[:0], t.chip.settings(), 2)
	return raw, err
}

// Config reads the configuration.
func (t *Tag) Config(ctx context.Context) (Config, error) {
	raw, err := t.readConfig(ctx)
	if err != nil {
		return Config{}, err
	}
	return t.chip.parseConfig(raw[:]), nil
}

// checkConfig refuses a change to the configuration that could not be finished.
func (t *Tag) checkConfig(ctx context.Context) (raw [2 * PageSize]byte, err error) {
	if raw, err = t.readConfig(ctx); err != nil {
		return raw, err
	}
	switch config := t.chip.parseConfig(raw[:]); {
	case !t.exact:
		return raw, t.lacks(ctx, "changing the configuration")
	case config.Locked:
		return raw, fmt.Errorf("%w: its configuration is locked", tags.ErrReadOnly)
	case config.Protected && !t.authenticated:
		return raw, fmt.Errorf("%w: its configuration is protected: authenticate first", tags.ErrAccess)
	}
	return raw, nil
}

// configure changes the masked bits of one byte of the configuration.
func (t *Tag) configure(ctx context.Context, at int, mask, bits byte) error {
	raw, err := t.checkConfig(ctx)
	if err != nil || raw[at]&mask == bits {
		return err
	}
	raw[at] = raw[at]&^mask | bits
	return t.writeConfig(ctx, t.chip.settings()+at/PageSize, [PageSize]byte(raw[at/PageSize*PageSize:]))
}

func (t *Tag) writeConfig(ctx context.Context, page int, data [PageSize]byte) error {
	if err := t.writePage(ctx, page, data); err != nil {
		return err
	}
	back, err := t.readPage(ctx, page)
	if err == nil && back != data {
		return fmt.Errorf("%w: page %d differs", tags.ErrVerify, page)
	}
	return err
}

// need returns an error unless the chip has a password, and the feature if one is given.
func (t *Tag) need(ctx context.Context, f feature, what string) error {
	if err := t.learn(ctx); err != nil {
		return err
	}
	if t.chip.config == 0 || t.chip.features&f != f {
		return t.lacks(ctx, what)
	}
	return nil
}

// SetAuthLimit sets AUTHLIM, from 1 to 7, or 0 for no limit. After that many
// wrong passwords in a row the protected pages are closed for good.
func (t *Tag) SetAuthLimit(ctx context.Context, limit int) error {
	if limit < 0 || limit > accessAuthLim {
		return fmt.Errorf("a limit on wrong passwords is from 0 to %d, not %d", accessAuthLim, limit)
	}
	if err := t.need(ctx, 0, "a limit on wrong passwords"); err != nil {
		return err
	}
	return t.configure(ctx, cfgAccess, accessAuthLim, byte(limit))
}

// SetNFCCounter turns on or off an NTAG213, 215 or 216's count of the taps on
// which it is read.
func (t *Tag) SetNFCCounter(ctx context.Context, on bool) error {
	if err := t.need(ctx, hasNFCCounter, "the NFC counter"); err != nil {
		return err
	}
	return t.configure(ctx, cfgAccess, accessCounter, bitIf(on, accessCounter))
}

// LockConfig sets CFGLCK, which fixes everything in [Config] for good.
func (t *Tag) LockConfig(ctx context.Context) error {
	if err := t.need(ctx, 0, "locking the configuration"); err != nil {
		return err
	}
	if config, err := t.Config(ctx); err != nil || config.Locked {
		return err
	}
	return t.configure(ctx, cfgAccess, accessCfgLock, accessCfgLock)
}

// Protect makes pages need the password or key that the tag has now. So that
// nobody locks themselves out, it demands that t has authenticated with it:
// [Tag.SetPassword] and [Tag.SetKey] leave it so. The chip takes the change up
// when it is next activated.
func (t *Tag) Protect(ctx context.Context, p Protection) error {
	if _, err := t.checkConfig(ctx); err != nil {
		return err
	}
	switch {
	case p.FirstPage < pageCC || p.FirstPage >= t.chip.pages:
		return fmt.Errorf("protection starts at a page from %d to %d, not at %d", pageCC, t.chip.pages-1, p.FirstPage)
	case !t.authenticated:
		return fmt.Errorf("%w: set or prove the password or key before protecting pages with it", tags.ErrAccess)
	}
	return t.protect(ctx, p)
}

func (t *Tag) protect(ctx context.Context, p Protection) error {
	if t.chip.has(hasTDES) {
		if err := t.configure(ctx, (pageAuth1-pageAuth0)*PageSize, 1, bitIf(!p.Reads, 1)); err != nil {
			return err
		}
		return t.configure(ctx, 0, 0xFF, byte(p.FirstPage))
	}
	if err := t.configure(ctx, cfgAccess, accessProt, bitIf(p.Reads, accessProt)); err != nil {
		return err
	}
	return t.configure(ctx, cfgAuth0, 0xFF, byte(p.FirstPage))
}

// Unprotect opens every page again. The password or key stays as it is.
func (t *Tag) Unprotect(ctx context.Context) error {
	if err := t.learn(ctx); err != nil {
		return err
	}
	if t.chip.has(hasTDES) {
		return t.configure(ctx, 0, 0xFF, byte(t.chip.pages))
	}
	return t.configure(ctx, cfgAuth0, 0xFF, 0xFF)
}

func bitIf(on bool, bit byte) byte {
	if on {
		return bit
	}
	return 0
}
