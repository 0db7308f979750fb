package kernel_test

import (
	"context"
	"errors"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/ultralight"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func open(t *testing.T, reader string) *sim.Rig {
	t.Helper()
	rig := must(sim.Open(t.Context(), reader))
	t.Cleanup(func() { _ = rig.Close() })
	return rig
}

func eachReader(t *testing.T, f func(t *testing.T, rig *sim.Rig)) {
	t.Helper()
	for _, name := range sim.Readers() {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { f(t, open(t, name)) })
		})
	}
}

func TestEachTapIsOneEventAndAFailingOneStopsNothing(t *testing.T) {
	eachReader(t, func(t *testing.T, rig *sim.Rig) {
		ctx, cancel := context.WithCancel(t.Context())
		go func() {
			defer cancel()
			for i, name := range []string{"ntag213", "classic1k", "classic1k", "visa", "desfire", "ntag213"} {
				card := must(sim.NewCard(name))
				assert.NoError(t, rig.Place(card))
				time.Sleep(time.Duration(i+1) * time.Second)
				rig.Remove()
				time.Sleep(time.Second)
			}
		}()
		taps := 0
		pullSecond := func(context.Context, kernel.Tap) error {
			if taps++; taps == 2 {
				rig.Emulator.Field(readers.PICC).RemoveAfter(1)
			}
			return nil
		}
		var events []string
		for tap, err := range kernel.Taps(ctx, rig.Reader, pullSecond) {
			require.NoError(t, err)
			switch message, err := tap.ReadNDEF(ctx); {
			case errors.Is(err, readers.ErrCardRemoved):
				events = append(events, "pulled")
			case errors.Is(err, tags.ErrNoNDEF):
				events = append(events, "none")
			default:
				require.NoError(t, err)
				uri, _ := message.URI()
				events = append(events, uri)
			}
		}
		require.Equal(t, []string{sim.SampleURI, "pulled", sim.SampleURI, "none", sim.SampleURI, sim.SampleURI}, events)
	})
}

// A scriptedSlot fails as its lists say, and then succeeds.
type scriptedSlot struct {
	*cardtest.Card
	waits, removals []error
}

func next(errs *[]error) (err error) {
	if len(*errs) > 0 {
		err, *errs = (*errs)[0], (*errs)[1:]
	}
	return err
}

func (s *scriptedSlot) WaitCard(context.Context) (readers.Card, error) { return s.Card, next(&s.waits) }

func (s *scriptedSlot) WaitRemoval(context.Context) error { return next(&s.removals) }

func TestAFailingReaderIsTriedAgainUntilItIsClosed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slot := &scriptedSlot{
			Card:     cardtest.New(must(sim.NewCard("ntag213"))),
			waits:    []error{readers.ErrDisconnected, readers.ErrProtocol, nil, nil, readers.ErrClosed},
			removals: []error{readers.ErrTimeout, readers.ErrTimeout, nil, readers.ErrDisconnected},
		}
		start := time.Now()
		var got []error
		for tap, err := range kernel.Taps(t.Context(), slot) {
			require.Equal(t, err == nil, tap.Card() != nil)
			got = append(got, err)
		}
		require.Equal(t, []error{
			readers.ErrDisconnected, readers.ErrProtocol, nil, readers.ErrTimeout, readers.ErrTimeout,
			nil, readers.ErrDisconnected, readers.ErrClosed,
		}, got)
		require.Equal(t, 350*time.Millisecond, time.Since(start))
	})
}

// A label is a kind of tag that only a user's processor knows.
type label struct{ tags.NDEF }

func (label) ReadNDEF(_ context.Context, dst []byte) ([]byte, error) {
	return append(dst, must(ndef.Marshal(ndef.URI("urn:label")))...), nil
}

func TestProcessorsRunInOrderAndHoldForOneTap(t *testing.T) {
	ctx, broken, taps, later := t.Context(), errors.New("broken"), 0, 0
	first := func(_ context.Context, tap kernel.Tap) error {
		switch taps++; taps {
		case 1:
			tap.SetNDEF(label{})
		case 2:
			return broken
		}
		return nil
	}
	second := func(context.Context, kernel.Tap) error { later++; return nil }
	for tap, err := range kernel.Taps(ctx, cardtest.New(must(sim.NewCard("ntag213"))), first, second) {
		uri, _ := must(tap.ReadNDEF(ctx)).URI()
		require.Equal(t, []string{"urn:label", sim.SampleURI, sim.SampleURI}[taps-1], uri)
		require.Equal(t, []error{nil, broken, nil}[taps-1], err)
		if taps == 3 {
			require.IsType(t, new(ultralight.Tag), must(tap.NDEF()))
			break
		}
	}
	require.Equal(t, 2, later)
}

func TestATapThatIsOverCannotReachTheNextTag(t *testing.T) {
	ctx, card := t.Context(), cardtest.New(must(sim.NewCard("ntag213")))
	stale := []kernel.Tap{{}}
	for tap, err := range kernel.Taps(ctx, card) {
		require.NoError(t, err)
		for _, old := range stale {
			require.Nil(t, old.Card())
			old.SetNDEF(label{})
			_, read := old.ReadNDEF(ctx)
			_, uid := old.UID(ctx)
			_, identify := old.Identify(ctx)
			_, dump := old.Dump(ctx, nil)
			for _, err := range []error{old.WriteNDEF(ctx, ndef.URI("a:b")), read, uid, identify, dump} {
				require.ErrorIs(t, err, readers.ErrCardRemoved)
			}
		}
		if stale = append(stale, tap); len(stale) == 3 {
			break
		}
	}
	require.Zero(t, card.Exchanges())
}

func TestAPeerToPeerExchangeIsATap(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, rig := t.Context(), open(t, "acr1251u")
		reader := rig.Reader.(*acr1251u.Reader)
		for _, slot := range []readers.Slot{reader.Target(acr1251u.PeerOptions{}), reader.Initiator(acr1251u.PeerOptions{})} {
			phone := readersim.NewPeer(must(ndef.Marshal(ndef.URI("https://example.com/from"))))
			require.NoError(t, rig.Place(phone))
			for tap, err := range kernel.Taps(ctx, slot) {
				require.NoError(t, err)
				require.Equal(t, tags.FamilyPeer, tap.Identity.Family)
				for range 2 {
					uri, _ := must(tap.ReadNDEF(ctx)).URI()
					require.Equal(t, "https://example.com/from", uri)
				}
				require.NoError(t, tap.WriteNDEF(ctx, ndef.URI("https://example.com/to")))
				require.ErrorIs(t, must(tap.NDEF()).FormatNDEF(ctx), errors.ErrUnsupported)
				_, err = tap.Dump(ctx, nil)
				require.ErrorIs(t, err, errors.ErrUnsupported)
				break
			}
			require.Equal(t, [][]byte{must(ndef.Marshal(ndef.URI("https://example.com/to")))}, phone.Received())
			rig.Remove()
			require.NoError(t, slot.WaitRemoval(ctx))
		}
	})
}

func TestAMillionTapsAllocateNothingAndLeaveTheHeapFlat(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector allocates")
	}
	const warmUp, taps = 100, 1_000_000
	ctx, rig, tag := t.Context(), open(t, "acr1251u"), must(sim.NewCard("ntag215"))
	field, buf, n := rig.Emulator.Field(readers.PICC), make([]byte, 0, 64), 0
	var before, after runtime.MemStats
	field.Place(tag)
	for tap, err := range kernel.Taps(ctx, rig.Reader) {
		if err == nil {
			buf, err = tap.AppendNDEF(ctx, buf[:0])
		}
		if err != nil || len(buf) == 0 {
			t.Fatalf("tap %d: %d bytes, %v", n, len(buf), err)
		}
		field.Place(tag)
		if n++; n == warmUp {
			runtime.GC()
			runtime.ReadMemStats(&before)
		} else if n == warmUp+taps {
			runtime.GC()
			runtime.ReadMemStats(&after)
			break
		}
	}
	require.Less(t, after.Mallocs-before.Mallocs, uint64(100), "all but the runtime's own")
	require.Less(t, int64(after.HeapAlloc)-int64(before.HeapAlloc), int64(32<<10))
}
