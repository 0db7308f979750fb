package ultralight

import (
	"context"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/tags"
)

// CheckProtection returns what would stop [Tag.ProtectWith], and writes nothing.
func (t *Tag) CheckProtection(ctx context.Context, secret tags.Key) error {
	if _, err := t.checkConfig(ctx); err != nil {
		return err
	}
	_, isPassword := secret.(Password)
	_, isKey := secret.(Key)
	switch {
	case t.chip.has(hasTDES) && !isKey:
		return fmt.Errorf("%w: a %s is protected by a key of 16 bytes", errors.ErrUnsupported, t.chip.product)
	case !t.chip.has(hasTDES) && !isPassword:
		return fmt.Errorf("%w: an %s is protected by a password of 4 bytes", errors.ErrUnsupported, t.chip.product)
	}
	return t.checkRoute(ctx)
}

// checkRoute keeps a secret from being set through a reader that could never
// present it. A chip that has named itself has shown that there is a route.
func (t *Tag) checkRoute(ctx context.Context) error {
	if !t.assumed || t.authenticated {
		return nil
	}
	const cmdRead = 0x30
	_, err := t.native(ctx, "presenting a password", pagesPerRead*PageSize, cmdRead, 0)
	return err
}

// ProtectWith sets a [Password], or an Ultralight C's [Key], and makes every write
// need it; with reads, every read of user memory too. It proves the secret before
// it protects anything, so a tag that is pulled is open or has the new secret,
// unless it still has an old one. It leaves t authenticated, and keeps the PACK
// of a password that t has presented.
func (t *Tag) ProtectWith(ctx context.Context, secret tags.Key, reads bool) error {
	if err := t.CheckProtection(ctx, secret); err != nil {
		return err
	}
	if err := t.setSecret(ctx, secret, t.pack); err != nil {
		return err
	}
	// From page 0 on, nobody else can set the lock bits either. Readers that are
	// denied the first pages cannot tell what the tag is.
	var p Protection
	if reads {
		p = Protection{FirstPage: pageUser, Reads: true}
	} else if t.chip.has(hasTDES) {
		p.FirstPage = pageCC
	}
	if err := t.protect(ctx, p); err != nil {
		return err
	}
	// The chip reads its protection as it is activated, and is open until then.
	if err := t.restart(ctx); err != nil {
		return err
	}
	return t.present(ctx, secret)
}

// RemoveProtection opens every page, and then restores the factory's password or key.
func (t *Tag) RemoveProtection(ctx context.Context) error {
	if err := t.Unprotect(ctx); err != nil {
		return err
	}
	if t.chip.has(hasTDES) {
		return t.SetKey(ctx, FactoryKey())
	}
	if err := t.configure(ctx, cfgAccess, accessProt, 0); err != nil {
		return err
	}
	return t.SetPassword(ctx, FactoryPassword(), PACK{})
}

func (t *Tag) setSecret(ctx context.Context, secret tags.Key, pack PACK) error {
	if password, ok := secret.(Password); ok {
		return t.SetPassword(ctx, password, pack)
	}
	return t.SetKey(ctx, secret.(Key))
}
