package tags

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/readers"
)

// A Family is a group of cards that one processor serves.
type Family uint8

// The built-in families.
const (
	FamilyUnknown Family = iota // no processor serves it
	FamilyType2                 // package ultralight
	FamilyClassic               // package classic
	FamilyTopaz                 // package topaz
	FamilyFeliCa                // package felica
	FamilyISODEP                // packages type4 and desfire, and payment cards
	FamilyContact               // a card in a contact slot
	FamilyPeer                  // another NFC device
	FamilyType5                 // package type5

	// FamilyCustom is the first of the numbers that are left to other modules.
	FamilyCustom Family = 128
)

// A Declaration is what a family's package tells [Register]. This package names and
// classifies the built-in families itself, so they need give only New.
type Declaration struct {
	Name string           // what [Family.String] returns; a built-in family keeps its own
	New  func() Processor // returns a processor that is still to be Reset

	// Classify claims the family's cards. It is asked before the built-in rules,
	// and may be nil.
	Classify func(readers.Activation) (Identity, bool)

	// Identify asks a card of the family for its exact product. It may be nil.
	Identify func(ctx context.Context, card readers.Card, known Identity) (Identity, error)

	// KeyKinds returns the words, such as "password", that stand before a tag's key in
	// text. It may be nil, for bare hex.
	KeyKinds func(Identity) []string

	// ParseKey returns the family's keys for a text that [ParseKey] has split, or nothing
	// if they are another family's. The kind is in lower case, and empty for bare hex. The
	// value is empty if it was not hex. It may be nil.
	ParseKey func(kind string, value []byte) ([]Key, error)

	// FixedUID says that no UID of the family is random, whatever it starts with.
	FixedUID bool
}

// builtIn holds what a program knows of a family without importing its package.
var builtIn = [...]struct {
	name  string
	radio readers.Technology // if it is the family's alone,
	group Product            // and the name of a card that has it
	probe func(*prober, context.Context, Identity) (Identity, error)
}{
	FamilyUnknown: {name: "unknown"},
	FamilyType2:   {name: "Type 2", probe: (*prober).type2},
	FamilyClassic: {name: "MIFARE Classic"},
	FamilyTopaz:   {"Topaz", readers.Topaz, Topaz, (*prober).topaz},
	FamilyFeliCa:  {"FeliCa", readers.FeliCa, FeliCa, (*prober).felica},
	FamilyISODEP:  {name: "ISO-DEP", probe: (*prober).isoDEP},
	FamilyContact: {"contact", readers.Contact, ContactCard, nil},
	FamilyPeer:    {"peer", readers.PeerToPeer, PeerDevice, nil},
	FamilyType5:   {"Type 5", readers.ISO15693, Type5Tag, nil},
}

// families holds what has been registered.
var families [256]Declaration

// classifiers holds the Classify of each family that has one.
var classifiers []func(readers.Activation) (Identity, bool)

// Register declares a family. Call it from an init function, since it is not
// safe beside a tap. It panics if the family has a processor already.
func Register(f Family, d Declaration) {
	if families[f].New != nil {
		panic(fmt.Sprintf("tags: the family %v is registered twice", f))
	}
	if d.Classify != nil {
		classifiers = append(classifiers, d.Classify)
	}
	families[f] = d
}

// String returns the family's usual name.
func (f Family) String() string {
	if int(f) < len(builtIn) {
		return builtIn[f].name
	}
	if name := families[f].Name; name != "" {
		return name
	}
	return fmt.Sprintf("Family(%d)", uint8(f))
}

// KeyKinds returns the words, such as "password" or "aes", that may stand before a key
// for this tag in text. It returns none if its keys are bare hex.
func (id Identity) KeyKinds() []string {
	if kinds := families[id.Family].KeyKinds; kinds != nil {
		return kinds(id)
	}
	return nil
}

// IsRandomUID reports whether the tag has drawn uid for this tap, by ISO 14443-3's mark.
func (id Identity) IsRandomUID(uid []byte) bool {
	return len(uid) == 4 && uid[0] == 0x08 && !families[id.Family].FixedUID
}

// NewProcessor returns a processor that is still to be Reset, or nil if the
// family has none or its package is not imported. Package kernel imports all
// the built-in ones.
func (f Family) NewProcessor() Processor {
	if families[f].New == nil {
		return nil
	}
	return families[f].New()
}

// A Processor serves the tags of one family. It may also be an [Opener] and a
// [Describer].
type Processor interface {
	NDEF

	// Reset makes it the processor of another card, and forgets all keys.
	Reset(readers.Card)
}

// A Key is a key or password of any family. Each has its own type, which prints masked.
type Key interface {
	fmt.Formatter
	slog.LogValuer
}

// ParseKey reads keys in hex, with their kind and a colon before them if they have one, as
// in "aes:00...". The first family that knows them makes them. No error quotes the text.
func ParseKey(text string) ([]Key, error) {
	var kind string
	value, err := hextext.Parse(text)
	if before, digits, hasKind := strings.Cut(text, ":"); err != nil && hasKind {
		kind = strings.ToLower(strings.TrimSpace(before))
		value, _ = hextext.Parse(digits)
	}
	for i := range families {
		if parse := families[i].ParseKey; parse != nil {
			if keys, err := parse(kind, value); len(keys) > 0 || err != nil {
				return keys, err
			}
		}
	}
	if kind != "" || len(value) == 0 {
		return nil, errors.New("a key must be hex, after its kind if it has one, such as aes: or des: for DESFire")
	}
	return nil, fmt.Errorf("a key has 6 bytes for MIFARE Classic or 16 for Ultralight C, not %d", len(value))
}

// An Opener is a [Processor] whose tags can be protected.
type Opener interface {
	// Open takes the keys of the family's own types, and passes over the rest.
	// It proves them at once or when they are first needed.
	Open(ctx context.Context, id Identity, keys []Key) error
}
