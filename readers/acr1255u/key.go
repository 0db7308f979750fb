package acr1255u

import (
	"bytes"
	"context"
	"crypto/subtle"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"slices"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/bluetooth"
)

// A Key is the reader's AES-128 customer master key. It prints masked,
// as far as a [readers.Key] does.
type Key [16]byte

// Format implements [fmt.Formatter], masking the key under every verb.
func (Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, bluetooth.MaskedKey) }

// LogValue implements [slog.LogValuer], masking the key.
func (Key) LogValue() slog.Value { return slog.StringValue(bluetooth.MaskedKey) }

// MarshalText masks the key, in JSON too.
func (Key) MarshalText() ([]byte, error) { return []byte(bluetooth.MaskedKey), nil }

// FactoryKey returns the key that every reader comes with. It is public, so a
// session under it keeps nothing secret.
func FactoryKey() Key { return Key([]byte("ACR1255U-J1 Auth")) }

// A KeyRewrite is a request to change the master key.
type KeyRewrite struct {
	Old, New Key

	// AcceptLockout must be set. It says that the caller accepts losing the
	// reader's Bluetooth side for good.
	AcceptLockout bool
}

// RewriteMasterKey changes the master key for later connections (6.7.19).
//
// This is unconfirmed, and cannot be undone if it goes wrong. The manual does not
// say how the two blocks are encrypted. The driver encrypts each on its own, as
// ACS's example for a sister model does; a reader that expects otherwise would
// report success and then take neither key. Firmware before 1.16.03 is refused.
// Store New before the call.
func (r *Reader) RewriteMasterKey(ctx context.Context, k KeyRewrite) error {
	switch {
	case !k.AcceptLockout:
		return errors.New("rewriting the master key is unconfirmed and can lock the reader for good: set AcceptLockout to go on")
	case k.New == Key{}:
		return errors.New("the new master key is all zeros: set KeyRewrite.New")
	}
	if err := r.checkOldKey(ctx, k.Old); err != nil {
		return err
	}
	firmware, err := r.Firmware(ctx)
	if err != nil {
		return err
	}
	if !isRobust(bluetooth.ParseVersion(firmware)) {
		return r.core.Unsupported("rewriting the master key on firmware before 1.16.03, such as this " + firmware)
	}
	random := make([]byte, bluetooth.BlockSize)
	if err := r.core.Query(ctx, random, escKeyReset); err != nil {
		return err
	}
	old := bluetooth.NewCipher(k.Old)
	command := slices.Concat([]byte{0xE0, 0, 0, escKeyRewrite}, old.Encrypt(random, 0), old.Encrypt(slices.Clone(k.New[:]), 0))
	reply, err := r.core.Escape(ctx, nil, command)
	switch {
	case err != nil:
	case bytes.Equal(reply, []byte{0xE1, 0, 0, 0, 2, 0x90, 0x00}):
		return r.core.Adjust(context.WithoutCancel(ctx), func() error {
			*r.conn.key = k.New
			return nil
		})
	case bytes.Equal(reply, []byte{0xE1, 0, 0, 0, 0}):
		return fmt.Errorf("%s: %w: it refused the rewrite and keeps its key: check KeyRewrite.Old", model, ErrAuthentication)
	default:
		err = readers.ErrProtocol
	}
	return fmt.Errorf("%s: the master key may or may not have changed, so keep both: %w", model, err)
}

// checkOldKey spares the reader a try where the right key is known.
func (r *Reader) checkOldKey(ctx context.Context, old Key) error {
	return r.core.Adjust(ctx, func() error {
		if subtle.ConstantTimeCompare(r.conn.key[:], old[:]) != 1 {
			return fmt.Errorf("%s: %w: KeyRewrite.Old is not the key of this connection", model, ErrAuthentication)
		}
		return nil
	})
}
