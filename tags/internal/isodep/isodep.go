// Package isodep holds what the processors of ISO 14443-4 tags share.
package isodep

import (
	"context"
	"errors"
	"slices"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// NewImage starts a Type 4 image with what activation told.
func NewImage(ctx context.Context, card readers.Card) (*dump.Image, error) {
	uid, err := card.UID(ctx)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return nil, err
	}
	ats, err := card.ATS(ctx)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return nil, err
	}
	a := card.Activation()
	img := &dump.Image{Family: tags.FamilyISODEP, UID: slices.Clone(uid), ATQA: a.ATQA, SAK: a.SAK}
	if len(ats) > 0 && int(ats[0]) <= len(ats) {
		img.ATS = slices.Clone(ats[:ats[0]])
	}
	if a.Technology == readers.TypeB || a.Technology == readers.Contactless && err == nil && len(ats) == 0 {
		img.TypeB = new(dump.TypeB)
		if atr, _ := apdu.ParseATR(a.ATR); len(atr.Historical) == 8 { // PC/SC makes historical bytes of the ATQB.
			img.TypeB = &dump.TypeB{ApplicationData: [4]byte(atr.Historical), ProtocolInfo: [3]byte(atr.Historical[4:])}
		}
	}
	return img, nil
}
