package bluetooth_test

import (
	"math/rand/v2"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/faultpipe"
	"github.com/tapkern/tapkern/readers"
)

// The tests here have several faults at once.

func TestSeveralFaultsAtOnce(t *testing.T) {
	for _, v := range variants {
		t.Run(v.name, func(t *testing.T) {
			all := slices.DeleteFunc(faultpipe.Every(14, 24, 4*time.Second, *seed), func(f faultpipe.Fault) bool {
				return v.mostRuns([]faultpipe.Fault{f}) > 1
			})
			random := rand.New(rand.NewPCG(*seed, 0))
			for range *storms {
				faults := make([]faultpipe.Fault, 2+random.IntN(20))
				for i := range faults {
					if faults[i] = all[random.IntN(len(all))]; i%3 == 2 {
						faults[i].Kind = faultpipe.Lose
					}
				}
				v.run(t, func(t *testing.T, r *rig) { r.weather(t, faults) })
			}
		})
	}
}

// weather sends APDUs through faults, and checks each answer and how often each ran.
func (r *rig) weather(t *testing.T, faults []faultpipe.Fault) {
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(faults)
		}
	})
	m := new(mirror)
	card := r.take(t, m)
	r.pipe.Inject(faults...)
	sizes := []int{20, 20, 600, 20, 20, 20}
	for id, size := range sizes {
		command, want := exchange(byte(id), size)
		if got, err := card.Transmit(t.Context(), nil, command); err != nil {
			requireTyped(t, err)
		} else {
			require.Equal(t, want, got)
		}
	}
	r.pipe.Inject()
	time.Sleep(5 * time.Minute)
	requireWorks(t, card, m, 9)
	for id := range sizes {
		require.LessOrEqual(t, m.count(byte(id)), 1)
	}
}

// The refusal of a NAK may come after the response that the NAK asked for, and a
// damaged number may make it look like the next command's.
func TestAMR220RefusalOfAnEarlierNAKCausesNoRepeat(t *testing.T) {
	variants[0].run(t, func(t *testing.T, r *rig) {
		m := new(mirror)
		card := r.take(t, m)
		r.pipe.Inject()
		requireWorks(t, card, m, 1)
		synctest.Wait()
		nak := r.pipe.Frames(faultpipe.ToReader)[0][3] + 1
		damage := faultpipe.Fault{Kind: faultpipe.Corrupt, Frame: 1, Seed: 3}
		for damage.Flips() != nak^(nak+1) {
			damage.Seed += 6 // the same byte of a NAK
		}
		r.pipe.Inject(damage,
			faultpipe.Fault{Kind: faultpipe.Delay, Direction: faultpipe.ToHost, Frame: 1, Wait: 4 * time.Second},
			faultpipe.Fault{Kind: faultpipe.Delay, Direction: faultpipe.ToHost, Frame: 2, Wait: time.Millisecond},
			faultpipe.Fault{Kind: faultpipe.Lose, Direction: faultpipe.ToHost, Frame: 4},
		)
		requireWorks(t, card, m, 2)
		command, _ := exchange(3, 20)
		_, err := card.Transmit(t.Context(), nil, command)
		requireWorks(t, card, m, 4)
		require.Equal(t, 1, m.count(3))
		require.ErrorIs(t, err, readers.ErrProtocol)
	})
}

func TestACR1255UDoesNotResendToTheNextCard(t *testing.T) {
	variants[3].run(t, func(t *testing.T, r *rig) {
		card := r.take(t, new(mirror))
		before := r.device.Traffic().Commands
		r.pipe.Inject(
			faultpipe.Fault{Kind: faultpipe.Corrupt, Seed: 12},
			faultpipe.Fault{Kind: faultpipe.Call, Frame: 1, Do: func() { r.field.Place(new(mirror)) }},
		)
		command, _ := exchange(1, 20)
		_, err := card.Transmit(t.Context(), nil, command)
		require.ErrorIs(t, err, readers.ErrCardRemoved)
		require.Equal(t, before, r.device.Traffic().Commands)
	})
}
