package sim

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/memsim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/memcard"
)

// SampleURI is the message on a built-in tag.
const SampleURI = "https://example.com/tapkern"

// CardKind is what a built-in card is for.
type CardKind string

// The kinds of built-in card.
const (
	Tag         CardKind = "tag"
	PaymentCard CardKind = "payment"
	MemoryCard  CardKind = "memory"
	Peer        CardKind = "peer"
)

// CardInfo describes a built-in card.
type CardInfo struct {
	Name        string
	Kind        CardKind
	Description string
}

type maker func() (air.Card, error)

var builtIn = []struct {
	CardInfo
	make maker
}{
	{CardInfo{"ntag213", Tag, "NTAG213"}, chip(tagsim.NewType2, tags.NTAG213)},
	{CardInfo{"ntag215", Tag, "NTAG215"}, chip(tagsim.NewType2, tags.NTAG215)},
	{CardInfo{"ntag216", Tag, "NTAG216"}, chip(tagsim.NewType2, tags.NTAG216)},
	{CardInfo{"ntag203", Tag, "NTAG203"}, chip(tagsim.NewType2, tags.NTAG203)},
	{CardInfo{"ultralight", Tag, "MIFARE Ultralight"}, chip(tagsim.NewType2, tags.Ultralight)},
	{CardInfo{"ultralight-c", Tag, "MIFARE Ultralight C"}, chip(tagsim.NewType2, tags.UltralightC)},
	{CardInfo{"ultralight-ev1", Tag, "MIFARE Ultralight EV1"}, chip(tagsim.NewType2, tags.UltralightUL21)},
	{CardInfo{"classic-mini", Tag, "MIFARE Mini"}, chip(tagsim.NewClassic, tags.ClassicMini)},
	{CardInfo{"classic1k", Tag, "MIFARE Classic 1K"}, chip(tagsim.NewClassic, tags.Classic1K)},
	{CardInfo{"classic4k", Tag, "MIFARE Classic 4K"}, chip(tagsim.NewClassic, tags.Classic4K)},
	{CardInfo{"topaz", Tag, "Topaz 96"}, chip(tagsim.NewTopaz, tags.Topaz96)},
	{CardInfo{"topaz512", Tag, "Topaz 512"}, chip(tagsim.NewTopaz, tags.Topaz512)},
	{CardInfo{"felica", Tag, "FeliCa Lite-S"}, chip(tagsim.NewFeliCa, tags.FeliCaLiteS)},
	{CardInfo{"felica-lite", Tag, "FeliCa Lite"}, chip(tagsim.NewFeliCa, tags.FeliCaLite)},
	{CardInfo{"felica-standard", Tag, "FeliCa with system 12FC"}, chip(tagsim.NewFeliCa, tags.FeliCaStandard)},
	{CardInfo{"type4", Tag, "Type 4 tag over Type A"}, type4(tagsim.Type4Config{})},
	{CardInfo{"type4b", Tag, "Type 4 tag over Type B"}, type4(tagsim.Type4Config{TypeB: true})},
	{CardInfo{"desfire", Tag, "MIFARE DESFire EV1"}, chip(tagsim.NewDESFire, tags.DESFireEV1)},
	{CardInfo{"ntag424", Tag, "NTAG 424 DNA"}, func() (air.Card, error) { return tagsim.NewNTAG424(nil) }},
	{CardInfo{"icode-slix", Tag, "ICODE SLIX"}, chip(tagsim.NewType5, tags.ICODESLIX)},
	{CardInfo{"icode-slix2", Tag, "ICODE SLIX2"}, chip(tagsim.NewType5, tags.ICODESLIX2)},
	{CardInfo{"st25dv", Tag, "ST25DV04KC"}, chip(tagsim.NewType5, tags.ST25DV04KC)},
	{CardInfo{"st25dv64k", Tag, "ST25DV64KC"}, chip(tagsim.NewType5, tags.ST25DV64KC)},
	{CardInfo{"tag-it", Tag, "Tag-it HF-I Plus"}, chip(tagsim.NewType5, tags.TagItPlus)},

	{CardInfo{"visa", PaymentCard, "Visa card"}, bank(emvsim.NewCard, emvsim.Config{})},
	{CardInfo{"mastercard", PaymentCard, "Mastercard card"}, bank(emvsim.NewCard, emvsim.Config{Scheme: emvsim.Mastercard})},
	{CardInfo{"amex", PaymentCard, "American Express card"}, bank(emvsim.NewCard, emvsim.Config{Scheme: emvsim.Amex})},
	{CardInfo{"jcb", PaymentCard, "JCB card"}, bank(emvsim.NewCard, emvsim.Config{Scheme: emvsim.JCB})},
	{CardInfo{"discover", PaymentCard, "Discover card"}, bank(emvsim.NewCard, emvsim.Config{Scheme: emvsim.Discover})},
	{CardInfo{"unionpay", PaymentCard, "UnionPay card"}, bank(emvsim.NewCard, emvsim.Config{Scheme: emvsim.UnionPay})},
	{CardInfo{"phone", PaymentCard, "Visa phone wallet"}, bank(emvsim.NewPhone, emvsim.Config{})},
	{CardInfo{"phone-locked", PaymentCard, "Phone wallet that needs a second tap"}, bank(emvsim.NewPhone, emvsim.Config{SeePhone: 1})},
	{CardInfo{"contact", PaymentCard, "Visa contact card, PIN " + emvsim.DefaultPIN}, bank(emvsim.NewContactCard, emvsim.Config{})},
	{CardInfo{"visa-online", PaymentCard, "Visa card that always asks its issuer"}, bank(emvsim.NewCard, emvsim.Config{Faults: emvsim.GoesOnline})},
	{CardInfo{"visa-declined", PaymentCard, "Visa card that declines"}, bank(emvsim.NewCard, emvsim.Config{Faults: emvsim.Declines})},
	{
		CardInfo{"mastercard-magstripe", PaymentCard, "Mastercard card with mag-stripe mode only"},
		bank(emvsim.NewCard, emvsim.Config{Scheme: emvsim.Mastercard, MagStripe: true}),
	},

	{CardInfo{"sle4442", MemoryCard, "SLE4442 memory card"}, func() (air.Card, error) { return memsim.New(memcard.SLE4442) }},
	{CardInfo{"sle4428", MemoryCard, "SLE4428 memory card"}, func() (air.Card, error) { return memsim.New(memcard.SLE4428) }},
	{CardInfo{"at24c16", MemoryCard, "I2C memory card of 16 kbit"}, func() (air.Card, error) { return memsim.New(memcard.I2C16K) }},

	{CardInfo{"peer", Peer, "NFC device that sends a message"}, func() (air.Card, error) {
		message, err := ndef.Marshal(ndef.URI(SampleURI))
		return readersim.NewPeer(message), err
	}},
}

func chip[T air.Card](newTag func(tags.Product, []byte) (T, error), product tags.Product) maker {
	return func() (air.Card, error) { return newTag(product, nil) }
}

func type4(config tagsim.Type4Config) maker {
	return func() (air.Card, error) { return tagsim.NewType4(config) }
}

func bank(newCard func(emvsim.Config) (*emvsim.Card, error), config emvsim.Config) maker {
	return func() (air.Card, error) { return newCard(config) }
}

// Cards lists the built-in cards.
func Cards() []CardInfo {
	infos := make([]CardInfo, len(builtIn))
	for i, c := range builtIn {
		infos[i] = c.CardInfo
	}
	return infos
}

// ErrUnknownCard means that a name is no built-in card's, and no file's.
var ErrUnknownCard = errors.New("unknown card")

// NewCard returns a new built-in card. A tag is formatted and holds [SampleURI];
// with "-blank" after its name it is as it leaves the factory. A payment card is
// approved offline only by a terminal that trusts [emvsim.CAKeys].
func NewCard(name string) (air.Card, error) {
	base, blank := strings.CutSuffix(strings.ToLower(name), "-blank")
	names := make([]string, len(builtIn))
	for i, c := range builtIn {
		if names[i] = c.Name; c.Name != base || blank && c.Kind != Tag {
			continue
		}
		card, err := c.make()
		if err == nil && c.Kind == Tag && !blank {
			err = writeSample(card)
		}
		if err != nil {
			return nil, err
		}
		return card, nil
	}
	return nil, fmt.Errorf("%w %q: the built-in ones are %s", ErrUnknownCard, name, strings.Join(names, ", "))
}

func writeSample(card air.Card) error {
	ctx := context.Background()
	for tap, err := range kernel.Taps(ctx, cardtest.New(card)) {
		if err != nil {
			return err
		}
		tag, err := tap.NDEF()
		if err == nil {
			err = tag.FormatNDEF(ctx)
		}
		if err == nil {
			err = tap.WriteNDEF(ctx, ndef.URI(SampleURI))
		}
		return err
	}
	return nil
}

// LoadCard returns the built-in card of a name, or else a virtual tag made from
// the dump file at that path. The file is only read.
func LoadCard(nameOrPath string) (air.Card, error) {
	card, unknown := NewCard(nameOrPath)
	if !errors.Is(unknown, ErrUnknownCard) {
		return card, unknown
	}
	image, _, err := dump.Load(nameOrPath)
	switch {
	case errors.Is(err, fs.ErrNotExist) && !strings.ContainsAny(nameOrPath, `./\`):
		return nil, unknown
	case err != nil:
		return nil, err
	}
	tag, err := tagsim.FromImage(image)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", nameOrPath, err)
	}
	return tag, nil
}
