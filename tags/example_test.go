package tags_test

import (
	"context"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// The made-up label has SAK 02, and answers the command 31h with its memory: a
// length, and then a message that was written at the factory.
const familyLabel = tags.FamilyCustom

func init() {
	tags.Register(familyLabel, tags.Declaration{
		Name: "label",
		New:  func() tags.Processor { return new(label) },
		Classify: func(a readers.Activation) (tags.Identity, bool) {
			return tags.Identity{Family: familyLabel, Product: "Example label"}, a.HasSAK && a.SAK == 0x02 && a.ATQA == 0x0E04
		},
	})
	dump.Register(familyLabel, dump.Layout{Name: "label", Unit: 4, MaxSize: 16, UIDSizes: []int{4}})
	tagsim.Register(familyLabel, func(img *dump.Image) (tagsim.Tag, error) { return virtualLabel{img.Clone()}, nil })
}

type label struct{ card readers.Card }

func (l *label) Reset(card readers.Card) { l.card = card }

func (l *label) ReadNDEF(ctx context.Context, dst []byte) ([]byte, error) {
	memory, err := l.card.Transceive(ctx, nil, []byte{0x31})
	if err != nil {
		return dst, err
	}
	if len(memory) == 0 || int(memory[0]) >= len(memory) {
		return dst, tags.ErrCorrupt
	}
	return append(dst, memory[1:][:memory[0]]...), nil
}

func (*label) NDEFInfo(context.Context) (tags.NDEFInfo, error) {
	return tags.NDEFInfo{Capacity: 15, ReadOnly: true}, nil
}
func (*label) WriteNDEF(context.Context, []byte) error { return tags.ErrReadOnly }
func (*label) FormatNDEF(context.Context) error        { return errors.ErrUnsupported }
func (*label) MakeReadOnly(context.Context) error      { return nil }

type virtualLabel struct{ image *dump.Image }

func (v virtualLabel) Image() *dump.Image { return v.image.Clone() }

func (v virtualLabel) Activate() air.Identity {
	return air.Identity{Technology: readers.TypeA, UID: v.image.UID, ATQA: 0x0E04, SAK: 0x02}
}

func (v virtualLabel) Exchange(dst, command []byte) ([]byte, error) {
	if string(command) != "\x31" {
		return dst, air.ErrNAK
	}
	return append(dst, v.image.Memory.Bytes()...), nil
}

// A family from outside the module goes from a dump file to a tap.
func ExampleRegister() {
	image, _, _ := dump.Parse([]byte(`{"format": "tapkern-dump", "version": 1, "family": "label",
		"uid": "01020304", "memory": "0F D1010B55 04 61 2E 65 78 61 6D 70 6C 65 2F"}`))
	card, _ := tagsim.FromImage(image)

	ctx := context.Background()
	rig, _ := sim.Open(ctx, "acr122l")
	defer func() { _ = rig.Close() }()
	_ = rig.Place(card)
	for tap, err := range kernel.Taps(ctx, rig.Reader) {
		if err != nil {
			fmt.Println(err)
			return
		}
		message, err := tap.ReadNDEF(ctx)
		fmt.Println(tap.Identity.Family, tap.Identity.Product, message, err)
		break
	}
	// Output: label Example label [https://a.example/] <nil>
}
