package mpos

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/mpos/edge"
	"github.com/tapkern/tapkern/mpos/pin"
)

// completionTimeout bounds a contact card's last commands, which the caller's
// context may not cut short.
const completionTimeout = 30 * time.Second

// read takes a card, tapped or inserted, to its kernel's outcome in t.result. The
// payment then has the reader until wipe.
func (t *Terminal) read(ctx context.Context, transaction emv.Transaction) (byContact bool, err error) {
	if !t.claimed {
		err = t.front.Claim(ctx, t.config.CardTimeout, t.prompt)
		if t.claimed = err == nil; t.config.Started != nil {
			t.config.Started(ctx)
		}
	}
	switch r := &t.result; {
	case err != nil:
		return false, err
	case !t.hasAntenna:
		t.prompt(emv.UIRequest{Message: emv.MessageInsertCard, Status: emv.StatusReadyToRead})
	default:
		err = t.front.Run(ctx, transaction, r)
		asksForContact := err == nil && r.Outcome == emv.TryAnotherInterface && r.AlternateInterface != emv.MagStripeInterface
		if t.contact == nil || !asksForContact && !errors.Is(err, kernel.ErrInserted) {
			t.checkOfflineApproval()
			return false, err
		}
	}
	return true, t.readInserted(ctx, transaction)
}

// readInserted is read for the contact slot alone. It comes after read.
func (t *Terminal) readInserted(ctx context.Context, transaction emv.Transaction) error {
	card, err := t.front.Insert(ctx)
	if err != nil {
		return err
	}
	defer t.checkOfflineApproval()
	return t.contact.Run(ctx, transaction, card, &t.result)
}

// checkOfflineApproval declines an offline approval from an edge, unless the card has signed it.
func (t *Terminal) checkOfflineApproval() {
	if t.atEdge {
		edge.DeclineUnsigned(&t.result)
	}
}

// complete ends the kernel's online request, and says why if it is not approved.
func (t *Terminal) complete(ctx context.Context, response emv.OnlineResponse, byContact bool) (err error) {
	r := &t.result
	switch {
	case r.Outcome != emv.OnlineRequest: // The kernel has ended already, so it takes no answer.
		if response.Approved {
			return nil
		}
	case byContact:
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), completionTimeout)
		defer cancel()
		err = t.contact.Complete(ctx, response, r)
	default:
		// The order ends with this answer, so a kernel's call for the PIN or the chip is not shown.
		prompt := t.prompt
		t.prompt = func(request emv.UIRequest) {
			if r.Outcome != emv.RequestOnlinePIN && r.Outcome != emv.TryAnotherInterface {
				prompt(request)
			}
		}
		err = t.front.Continue(ctx, response, r)
		t.prompt = prompt
	}
	if !response.Approved {
		t.checkOfflineApproval()
	}
	switch {
	case r.Outcome == emv.Approved: // It stands even if the card never came for its update.
		return nil
	case err != nil:
		return err
	}
	return reasonOf(r)
}

// wipe forgets the payment's card, and gives the reader back.
func (t *Terminal) wipe() {
	t.result.Reset()
	if t.contact != nil {
		t.contact.Abort()
	}
	if t.claimed {
		t.front.End()
	}
	t.prompt, t.claimed, t.askedForPIN, t.hasPIN = nil, false, false, false
}

// enterPIN answers the contact kernel. A secure pad is asked later, for the block.
func (t *Terminal) enterPIN(ctx context.Context, request contact.PINRequest) (emv.PIN, error) {
	switch {
	case request.Online && t.config.PINPad != nil:
		return emv.PIN{}, nil
	case t.config.EnterPIN == nil:
		return emv.PIN{}, contact.ErrNoPINPad
	}
	return t.config.EnterPIN(ctx, request)
}

// awaitsPad reports whether the kernel has ended with an online PIN that the secure pad
// has yet to take. Nothing is being authorised until then.
func (t *Terminal) awaitsPad() bool {
	return t.config.PINPad != nil && t.result.CVM == emv.CVMOnlinePIN && !t.hasPIN
}

// pinBlock returns the online PIN, encrypted, if the kernel has called for one.
func (t *Terminal) pinBlock(ctx context.Context, byContact bool) (block pin.Block, err error) {
	r, c := &t.result, &t.config
	if r.CVM != emv.CVMOnlinePIN && r.Outcome != emv.RequestOnlinePIN {
		return block, nil
	}
	if !t.askedForPIN {
		t.prompt(emv.UIRequest{Message: emv.MessageEnterPIN})
	}
	switch digits := r.OnlinePIN; {
	case c.PINPad != nil:
		block, err = c.PINPad.ReadPIN(ctx, r.PAN)
	case c.PINEncryptor == nil:
		err = errors.New("the terminal has neither a PINPad nor a PINEncryptor")
	default:
		if !byContact {
			digits, err = c.EnterPIN(ctx, contact.PINRequest{Online: true, PAN: r.PAN})
		}
		if err == nil {
			block, err = c.PINEncryptor.EncryptPIN(ctx, digits, r.PAN)
		}
	}
	if err == nil && len(block.Data) == 0 {
		err = errors.New("the PIN block is empty")
	}
	if err != nil {
		return block, fmt.Errorf("taking the online PIN: %w", err)
	}
	if t.hasPIN = true; !byContact || c.PINPad != nil { // Otherwise the kernel has said it, after the PIN.
		t.prompt(emv.UIRequest{Message: emv.MessageAuthorising})
	}
	return block, nil
}
