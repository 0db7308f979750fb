package mpos_test

import (
	"errors"
	"path/filepath"
	"regexp"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

var errAnswerLost = errors.New("the answer was lost")

func TestAPaymentThatAPersonFoundChargedIsNotVoidedByADenial(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	s := &shop{hostOptions: hostsim.Options{Faults: func(m hostsim.Message) hostsim.Fault {
		return map[bool]hostsim.Fault{true: {Decline: "25"}}[m.Void]
	}}}
	s.wrap = tapped(func(_ string, _ *acquirer.Request, call func() error) error {
		if err := call(); mended.Load() {
			return err
		}
		return errAnswerLost
	})
	ctx, m := t.Context(), s.open(t).Merchant()
	s.sell(card(emvsim.Config{}), "order", small)
	must(m.Void(ctx, "order"))
	require.True(t, s.settled()[0].NeedsPerson, "the advice has been given up, and the reversal goes unanswered")
	must(m.Resolve(ctx, "order", mpos.Charged, ""))
	s.requireBooks(small.Minor)

	mended.Store(true)
	require.True(t, must(m.Void(ctx, "order")).NeedsPerson)
}

func TestARepeatedResolutionDoesNotSpeakOfTheNextStep(t *testing.T) {
	t.Parallel()
	var mended atomic.Bool
	s := &shop{wrap: tapped(func(_ string, r *acquirer.Request, call func() error) error {
		switch {
		case r.Operation == acquirer.Increment:
			return errAnswerLost
		case r.Operation == acquirer.Capture && !mended.Load():
			return errors.Join(call(), acquirer.ErrNotSent) // Booked, and then the link is down.
		}
		return call()
	})}
	ctx, m := t.Context(), s.open(t).Merchant()
	s.hold(card(emvsim.Config{}), "room", 1000)
	must(m.Increment(ctx, "room", "more", euros(500)))
	must(m.Capture(ctx, "room", "out", euros(900)))
	require.True(t, s.settled()[0].NeedsPerson)
	for range 2 {
		requireStatus(t, mpos.Approved, must(m.Resolve(ctx, "room", mpos.NotCharged, "no increment came")))
		require.Error(t, m.Flush(ctx))
	}
	mended.Store(true)
	s.requireBooks(900)
}

func TestARestoredHoldNeedsAPersonAtItsEndWhateverWasWrittenMeanwhile(t *testing.T) {
	t.Parallel()
	ctx, backup := t.Context(), filepath.Join(t.TempDir(), "backup")
	s := new(shop).open(t)
	s.hold(card(emvsim.Config{}), "room", 1000)
	require.NoError(t, s.journal.Backup(ctx, backup))
	must(journal.Recover(ctx, backup, testKey, 1000))

	restored := (&shop{location: backup, options: mpos.Options{RetryInterval: 10 * time.Millisecond}}).open(t)
	require.Equal(t, mpos.Declined, must(restored.Merchant().Increment(ctx, "room", "more", euros(1))).Step.Status)
	c := must(restored.journal.Claim(ctx, "room"))
	c.Entry.Record = regexp.MustCompile(`"expires_at":"\d+`).ReplaceAll(c.Entry.Record, []byte(`"expires_at":"2001`))
	c.Entry.Due = time.Now()
	require.NoError(t, c.Finish(ctx))
	require.Eventually(t, func() bool { return must(restored.Lookup(ctx, "room")).Status == mpos.Expired }, time.Minute, time.Millisecond)
	require.True(t, restored.settled()[0].NeedsPerson)
}
