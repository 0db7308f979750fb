package sim_test

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/classic"
)

// This file holds every driver to what package readers promises.

// An echoCard answers each APDU with its own bytes after the class.
type echoCard struct{ contact bool }

func (c echoCard) Activate() air.Identity {
	if c.contact {
		return air.Identity{Technology: readers.Contact, ATR: []byte{0x3B, 0x80, 0x01, 0x81}}
	}
	return air.Identity{Technology: readers.TypeA, UID: []byte{8, 1, 2, 3}, ATQA: 4, SAK: 0x20, ATS: []byte{5, 0x78, 0x80, 0x70, 2}}
}

func (echoCard) Exchange(dst, command []byte) ([]byte, error) {
	return append(append(dst, command[5:]...), 0x90, 0), nil
}

func echoCommand(size int, fill byte) (command, response []byte) {
	data := bytes.Repeat([]byte{fill}, size)
	return append([]byte{0x80, 0xEE, 0, 0, byte(size)}, data...), append(data, 0x90, 0)
}

func present(t *testing.T, rig *sim.Rig, card air.Card) readers.Card {
	t.Helper()
	require.NoError(t, rig.Place(card))
	c, err := must(rig.Reader.Slot(sim.SlotFor(card))).WaitCard(within(t, time.Minute))
	require.NoError(t, err)
	return c
}

func TestConformanceOfWaits(t *testing.T) {
	eachReader(t, func(t *testing.T, rig *sim.Rig) {
		r := rig.Reader
		require.NoError(t, r.WaitRemoval(within(t, time.Second)), "with no card yet")
		_, err := r.WaitCard(within(t, time.Second))
		require.ErrorIs(t, err, context.DeadlineExceeded)

		first, second := []byte{4, 1, 2, 3, 4, 5, 6}, []byte{4, 9, 8, 7, 6, 5, 4}
		go func() {
			time.Sleep(time.Second)
			_, err := r.Firmware(t.Context())
			assert.NoError(t, err, "a wait holds up no other command")
			assert.NoError(t, rig.Place(must(tagsim.NewType2(tags.NTAG213, first))))
		}()
		card, err := r.WaitCard(within(t, time.Minute))
		require.NoError(t, err)
		require.Equal(t, first, must(card.UID(t.Context())))
		require.Equal(t, tags.FamilyType2, tags.Classify(card.Activation()).Family)
		require.ErrorIs(t, r.WaitRemoval(within(t, time.Second)), context.DeadlineExceeded)

		require.NoError(t, rig.Place(must(tagsim.NewType2(tags.NTAG213, second))))
		require.NoError(t, r.WaitRemoval(within(t, time.Second)), "a swap is a removal")
		require.Equal(t, second, must(must(r.WaitCard(within(t, time.Second))).UID(t.Context())))
		time.AfterFunc(time.Second, rig.Remove)
		require.NoError(t, r.WaitRemoval(within(t, time.Minute)))
	})
}

func TestConformanceOfAPDUs(t *testing.T) {
	eachReader(t, func(t *testing.T, rig *sim.Rig) {
		for _, contact := range []bool{false, true} {
			if contact && !slices.Contains(rig.Reader.Info().Slots, readers.ICC) {
				require.ErrorIs(t, rig.Place(echoCard{contact}), errors.ErrUnsupported)
				_, err := rig.Reader.Slot(readers.ICC)
				require.ErrorIs(t, err, errors.ErrUnsupported)
				continue
			}
			card := present(t, rig, echoCard{contact})
			require.Equal(t, contact, card.Activation().Technology == readers.Contact)
			observed := 0
			rig.Reader.Observe(func(_, _ []byte) { observed++ })
			for size := 1; size <= 255; size++ {
				command, want := echoCommand(size, byte(size))
				got, err := card.Transmit(t.Context(), []byte("kept"), command)
				require.NoError(t, err, "%d bytes", size)
				require.Equal(t, append([]byte("kept"), want...), got)
			}
			require.Equal(t, 255, card.Exchanges())
			require.GreaterOrEqual(t, observed, 255)
			rig.Reader.Observe(nil)
			rig.Remove()
		}
	})
}

func TestConformanceUnderManyGoroutines(t *testing.T) {
	eachReader(t, func(t *testing.T, rig *sim.Rig) {
		card := present(t, rig, echoCard{})
		var all sync.WaitGroup
		for g := range 8 {
			all.Go(func() {
				for i := range 10 {
					command, want := echoCommand(1+g*20, byte(i))
					got, err := card.Transmit(t.Context(), nil, command)
					assert.NoError(t, err)
					assert.Equal(t, want, got)
					assert.NoError(t, rig.Reader.SetLEDs(t.Context(), readers.LEDs(i&1)))
				}
			})
		}
		all.Wait()
	})
}

func TestConformanceOfStorageCards(t *testing.T) {
	eachReader(t, func(t *testing.T, rig *sim.Rig) {
		ctx := t.Context()
		card := present(t, rig, must(sim.NewCard("ntag215-blank")))
		require.NoError(t, card.WriteBlock(ctx, 70, []byte{1, 2, 3, 4}))
		pages := must(card.ReadBlocks(ctx, nil, 4, 67))
		require.Equal(t, []byte{1, 2, 3, 4}, pages[66*4:])
		_, err := card.ReadBlocks(ctx, nil, 200, 1)
		require.ErrorIs(t, err, readers.ErrRefused)
		require.NoError(t, card.Reselect(ctx))
		require.Equal(t, pages[:4], must(card.ReadBlocks(ctx, nil, 4, 1)))

		card = present(t, rig, must(sim.NewCard("classic1k-blank")))
		require.ErrorIs(t, card.Authenticate(ctx, 4, readers.KeyA, readers.Key{1}), readers.ErrRefused)
		require.NoError(t, card.Reselect(ctx))
		require.NoError(t, card.Authenticate(ctx, 4, readers.KeyA, classic.FactoryKey()))
		require.NoError(t, card.ChangeValue(ctx, readers.Store, 4, 1000))
		require.NoError(t, card.ChangeValue(ctx, readers.Increment, 4, 300))
		require.NoError(t, card.ChangeValue(ctx, readers.Decrement, 4, 2))
		require.NoError(t, card.CopyValue(ctx, 4, 5))
		require.Equal(t, []byte{0x12, 5, 0, 0, 0xED, 0xFA, 0xFF, 0xFF}, must(card.ReadBlocks(ctx, nil, 5, 1))[:8])
	})
}

func TestConformanceOfNativeFrames(t *testing.T) {
	eachReader(t, func(t *testing.T, rig *sim.Rig) {
		ctx := t.Context()
		card := present(t, rig, must(sim.NewCard("ntag213-blank")))
		if _, err := card.Transceive(ctx, nil, []byte{0x1B, 1, 2, 3, 4}); !errors.Is(err, errors.ErrUnsupported) {
			require.ErrorIs(t, err, readers.ErrRefused)
			require.NoError(t, card.Reselect(ctx))
			require.Len(t, must(card.Transceive(ctx, nil, []byte{0x1B, 0xFF, 0xFF, 0xFF, 0xFF})), 2)
		}
		require.NoError(t, card.Reselect(ctx))
		require.NoError(t, card.WriteBlock(ctx, 4, []byte{1, 2, 3, 4}))
		require.Equal(t, []byte{1, 2, 3, 4}, must(card.ReadBlocks(ctx, nil, 4, 1)))
	})
}

func TestConformanceWhenTheCardIsPulled(t *testing.T) {
	eachReader(t, func(t *testing.T, rig *sim.Rig) {
		field := rig.Emulator.Field(readers.PICC)
		command, want := echoCommand(8, 1)
		card := present(t, rig, echoCard{})
		before := field.Traffic().Commands
		field.RemoveDuring(0)
		got, err := card.Transmit(t.Context(), []byte("kept"), command)
		require.ErrorIs(t, err, readers.ErrCardRemoved)
		require.Equal(t, []byte("kept"), got)
		require.Equal(t, before+1, field.Traffic().Commands)
		require.NoError(t, rig.Reader.WaitRemoval(within(t, time.Second)))
		require.Equal(t, want, must(present(t, rig, echoCard{}).Transmit(t.Context(), nil, command)))

		// A write meant for one tag must not reach the one that takes its place.
		card = present(t, rig, must(tagsim.NewType2(tags.NTAG213, []byte{4, 1, 1, 1, 1, 1, 1})))
		must(card.UID(t.Context()))
		other := must(tagsim.NewType2(tags.NTAG213, []byte{4, 2, 2, 2, 2, 2, 2}))
		untouched := other.Image()
		require.NoError(t, rig.Place(other))
		require.Error(t, card.WriteBlock(t.Context(), 8, []byte{1, 2, 3, 4}))
		require.ErrorIs(t, card.Reselect(t.Context()), readers.ErrCardRemoved)
		require.Error(t, card.WriteBlock(t.Context(), 8, []byte{1, 2, 3, 4}))
		require.Equal(t, untouched.Memory.Bytes(), other.Image().Memory.Bytes())
	})
}

func TestConformanceOfPeripherals(t *testing.T) {
	eachReader(t, func(t *testing.T, rig *sim.Rig) {
		ctx, r := t.Context(), rig.Reader
		require.NotEmpty(t, must(r.Firmware(ctx)))
		require.NotEmpty(t, r.Info().LEDs)
		for on := range readers.LEDs(1 << len(r.Info().LEDs)) {
			require.NoError(t, r.SetLEDs(ctx, on))
			require.Equal(t, on, rig.Emulator.LEDs())
		}
		before, _ := rig.Emulator.Beeps()
		require.NoError(t, r.Beep(ctx, 200*time.Millisecond))
		count, length := rig.Emulator.Beeps()
		require.Equal(t, before+1, count)
		require.Equal(t, 200*time.Millisecond, length)

		for _, sees := range []func(bool) error{
			func(on bool) error { return r.SetAntenna(ctx, on) },
			func(on bool) error {
				return r.SetPolling(ctx, map[bool]readers.Polling{false: readers.PollTypeB, true: readers.PollAll}[on])
			},
		} {
			err := sees(false)
			if r.Info().Model == "ACR1252U" && errors.Is(err, errors.ErrUnsupported) {
				continue // No source gives its antenna command.
			}
			require.NoError(t, err)
			require.NoError(t, rig.Place(echoCard{}))
			_, err = r.WaitCard(within(t, time.Second))
			require.ErrorIs(t, err, context.DeadlineExceeded)
			require.NoError(t, sees(true))
			must(r.WaitCard(within(t, time.Second)))
			rig.Remove()
			require.NoError(t, r.WaitRemoval(within(t, time.Second)))
		}
	})
}

func TestConformanceOfEndings(t *testing.T) {
	for want, end := range map[error]func(*sim.Rig){
		readers.ErrClosed:       func(rig *sim.Rig) { _ = rig.Close() },
		readers.ErrDisconnected: func(rig *sim.Rig) { rig.Emulator.Unplug() },
	} {
		eachReader(t, func(t *testing.T, rig *sim.Rig) {
			canceled, cancel := context.WithCancel(t.Context())
			cancel()
			_, err := rig.Reader.Firmware(canceled)
			require.ErrorIs(t, err, context.Canceled)

			time.AfterFunc(time.Second, func() { end(rig) })
			_, err = rig.Reader.WaitCard(within(t, time.Minute))
			require.ErrorIs(t, err, want)
			synctest.Wait()
			_, err = rig.Reader.Firmware(t.Context())
			require.ErrorIs(t, err, want)
		})
	}
}
