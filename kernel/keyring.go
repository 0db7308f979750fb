package kernel

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// A Keyring holds keys and passwords for tags of every family, each of which
// takes its own. It prints masked. The zero Keyring is empty, and so is nil.
// Once it is filled, many goroutines may use it.
type Keyring struct {
	keys  hidden[tags.Key]
	texts hidden[string]
}

// A hidden list is a function, which fmt cannot look into from an unexported field.
type hidden[T any] func() []T

func (h hidden[T]) list() []T {
	if h == nil {
		return nil
	}
	return h()
}

func (h *hidden[T]) add(items ...T) {
	list := append(h.list(), items...)
	*h = func() []T { return list }
}

// Add adds keys of any family's type.
func (k *Keyring) Add(keys ...tags.Key) { k.keys.add(keys...) }

// AddText adds a key as [tags.ParseKey] reads it: 6 bytes of hex each for MIFARE
// Classic, 16 for Ultralight C, "password:" and 4 for NTAG and Ultralight EV1, or
// "aes:" or "des:" and a key for DESFire and NTAG 424 DNA.
func (k *Keyring) AddText(text string) error {
	keys, err := tags.ParseKey(text)
	if err == nil {
		k.Add(keys...)
		k.texts.add(text)
	}
	return err
}

// AddFile adds the keys of a file as MIFARE Classic Tool saves it: one on each
// line, with comments from "#" on. A line may hold whatever AddText takes.
func (k *Keyring) AddFile(path string) error {
	text, err := textfile.ReadText(path)
	if err != nil {
		return err
	}
	before := len(k.keys.list())
	for i, line := range strings.Split(string(text), "\n") {
		if line, _, _ = strings.Cut(line, "#"); strings.TrimSpace(line) == "" {
			continue
		}
		if err := k.AddText(line); err != nil {
			return fmt.Errorf("%s, line %d: %w", path, i+1, err)
		}
	}
	if len(k.keys.list()) == before {
		return fmt.Errorf("%s holds no key", path)
	}
	return nil
}

// ParsePassword reads the secret that [Protect] sets: a password of 4 bytes of
// hex, or an Ultralight C's key of 16.
func ParsePassword(text string) (*Keyring, error) {
	k := new(Keyring)
	if b, _ := hextext.Parse(text); len(b) != len(ultralight.Key{}) {
		text = "password:" + text
	}
	if err := k.AddText(text); err != nil {
		return nil, err
	}
	return k, nil
}

// only returns the one key, or nil if there are none or several.
func (k *Keyring) only() tags.Key {
	if k == nil || len(k.keys.list()) != 1 {
		return nil
	}
	return k.keys.list()[0]
}

// Reveal returns in clear what AddText and AddFile have added, so that another
// process can give it to AddText.
func (k *Keyring) Reveal() []string { return slices.Clone(k.orEmpty().texts.list()) }

// Format implements [fmt.Formatter], so that no verb prints a key.
func (k Keyring) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "Keyring(%d)", len(k.keys.list())) }

func (k *Keyring) orEmpty() *Keyring {
	if k == nil {
		return new(Keyring)
	}
	return k
}
