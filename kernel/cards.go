package kernel

import (
	"context"
	"fmt"
	"sync/atomic"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

// Cards gives Entry Point the cards that are presented to a slot. For a second
// tap it pauses as long as the kernel wants the field off, and then activates
// afresh whatever card is there. A tag that takes no APDUs ends the transaction.
// A card that is held for the issuer's answer is given again as it is.
func Cards(slot readers.Slot) emv.CardFunc {
	var last atomic.Pointer[readers.Card]
	return func(ctx context.Context, request emv.CardRequest) (apdu.Transmitter, error) {
		if card := last.Load(); request.Held && card != nil && *card != nil {
			return *card, nil
		}
		if err := chans.Pause(ctx, request.FieldOff); err != nil {
			return nil, err
		}
		card, err := slot.WaitCard(ctx)
		last.Store(&card)
		return paymentCard(card, err)
	}
}

func paymentCard(card readers.Card, err error) (apdu.Transmitter, error) {
	if err == nil && !card.Activation().ISODEP {
		return nil, notPaymentCard(tags.Classify(card.Activation()).Product)
	}
	return card, err
}

// notPaymentCard is [emv.ErrNoCard] for a tag of this product.
type notPaymentCard tags.Product

func (e notPaymentCard) Error() string {
	return fmt.Sprintf("the card is no payment card (%s)", string(e))
}

func (notPaymentCard) Unwrap() error { return emv.ErrNoCard }
