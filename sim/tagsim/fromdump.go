package tagsim

import (
	"fmt"

	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// A Tag is a virtual tag of any family.
type Tag interface {
	air.Card

	// Image returns a copy of the tag's state, secrets included.
	Image() *dump.Image
}

// makers holds each family's constructor.
var makers = map[tags.Family]func(*dump.Image) (Tag, error){
	tags.FamilyType2:   func(img *dump.Image) (Tag, error) { return NewType2FromImage(img) },
	tags.FamilyClassic: func(img *dump.Image) (Tag, error) { return NewClassicFromImage(img) },
	tags.FamilyTopaz:   func(img *dump.Image) (Tag, error) { return NewTopazFromImage(img) },
	tags.FamilyFeliCa:  func(img *dump.Image) (Tag, error) { return NewFeliCaFromImage(img) },
	tags.FamilyType5:   func(img *dump.Image) (Tag, error) { return NewType5FromImage(img) },
	tags.FamilyISODEP:  newISODEP,
}

// Register teaches [FromImage] another family. Call it from an init function.
func Register(f tags.Family, fromImage func(*dump.Image) (Tag, error)) { makers[f] = fromImage }

// FromImage returns the tag that img describes, which it copies. Each family's
// own constructor says what becomes of the bytes that img does not know.
func FromImage(img *dump.Image) (Tag, error) {
	if err := img.Validate(); err != nil {
		return nil, fmt.Errorf("tagsim: %w", err)
	}
	if makers[img.Family] == nil {
		return nil, fmt.Errorf("tagsim: the family %v has no virtual tag", img.Family)
	}
	tag, err := makers[img.Family](img)
	if err != nil {
		return nil, err
	}
	return tag, nil
}

func newISODEP(img *dump.Image) (Tag, error) {
	switch {
	case img.Product.IsDESFire():
		return NewDESFireFromImage(img)
	case img.Product == tags.NTAG424DNA:
		return NewNTAG424FromImage(img)
	}
	return NewType4FromImage(img)
}

// copyImage returns a copy of img, if it is a valid one of the family.
func copyImage(img *dump.Image, family tags.Family) (*dump.Image, error) {
	if img.Family != family {
		return nil, fmt.Errorf("tagsim: the image is of family %v, not %v", img.Family, family)
	}
	if err := img.Validate(); err != nil {
		return nil, fmt.Errorf("tagsim: %w", err)
	}
	return img.Clone(), nil
}
