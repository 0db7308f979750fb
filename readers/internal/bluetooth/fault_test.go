package bluetooth_test

import (
	"context"
	"errors"
	"flag"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/faultpipe"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/sim/readersim"
)

var (
	seed   = flag.Uint64("seed", 1, "the seed of the faults")
	storms = flag.Int("storms", 100, "how many sets of several faults each variant meets")
)

// late outlasts the timeout, so that the frame arrives during the next call.
const late = timeout + time.Second

// almostClear waits until a wire that a fault holds up is about to move again.
func almostClear(start time.Time, faults []faultpipe.Fault) {
	if len(faults) > 0 {
		time.Sleep(time.Until(start.Add(faults[0].Wait - time.Second)))
	}
}

func requireTyped(t *testing.T, err error, kinds ...error) {
	t.Helper()
	kinds = append(kinds, readers.ErrTimeout, readers.ErrProtocol)
	require.True(t, slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) }), "untyped error: %v", err)
}

func frames(p *faultpipe.Pipe) (toReader, toHost int) {
	synctest.Wait()
	return len(p.Frames(faultpipe.ToReader)), len(p.Frames(faultpipe.ToHost))
}

// sweep runs a scene once to count its frames, and then once for each fault.
func sweep(t *testing.T, v variant, faults func(toReader, toHost int) []faultpipe.Fault, scene func(*testing.T, *rig, ...faultpipe.Fault) (int, int)) {
	var toReader, toHost int
	v.run(t, func(t *testing.T, r *rig) { toReader, toHost = scene(t, r) })
	require.Positive(t, toReader)
	for _, f := range faults(toReader, toHost) {
		v.run(t, func(t *testing.T, r *rig) {
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("fault: %v", f)
				}
			})
			scene(t, r, f)
			require.Equal(t, 1, r.pipe.Fired())
		})
	}
}

func wireFaults(toReader, toHost int) []faultpipe.Fault {
	return faultpipe.Every(toReader, toHost, late, *seed)
}

func atEveryFrame(toReader, toHost int) (faults []faultpipe.Fault) {
	for i := range toReader + toHost {
		f := faultpipe.Fault{Kind: faultpipe.Call, Frame: i}
		if i >= toReader {
			f.Direction, f.Frame = faultpipe.ToHost, i-toReader
		}
		faults = append(faults, f)
	}
	return faults
}

// mostRuns is 1, unless the wire itself delivers a command twice. Only a reader
// that checks the numbers can prevent that.
func (v variant) mostRuns(faults []faultpipe.Fault) int {
	if !v.checks && len(faults) > 0 && faults[0].Kind == faultpipe.Repeat && faults[0].Direction == faultpipe.ToReader {
		return 2
	}
	return 1
}

func requireWorks(t *testing.T, card readers.Card, m *mirror, ids ...byte) {
	t.Helper()
	for _, id := range ids {
		command, want := exchange(id, 20)
		got, err := card.Transmit(t.Context(), nil, command)
		require.NoError(t, err)
		require.Equal(t, want, got)
		require.Equal(t, 1, m.count(id))
	}
}

func TestFaultsInAnAPDU(t *testing.T) {
	for _, v := range variants {
		for name, size := range map[string]int{"short": 30, "chained": 800} {
			t.Run(v.name+"/"+name, func(t *testing.T) {
				sweep(t, v, wireFaults, func(t *testing.T, r *rig, faults ...faultpipe.Fault) (int, int) {
					m := new(mirror)
					card := r.take(t, m)
					requireWorks(t, card, m, 9)
					synctest.Wait()
					r.pipe.Inject(faults...)
					start := time.Now()
					command, want := exchange(1, size)
					got, err := card.Transmit(t.Context(), []byte{7}, command)
					toReader, toHost := frames(r.pipe)
					if err == nil {
						require.Equal(t, append([]byte{7}, want...), got)
					} else {
						require.NotEmpty(t, faults)
						requireTyped(t, err)
						require.Equal(t, []byte{7}, got)
					}
					almostClear(start, faults)
					requireWorks(t, card, m, 2, 3)
					require.LessOrEqual(t, m.count(1), v.mostRuns(faults))
					return toReader, toHost
				})
			})
		}
	}
}

func TestFaultsInAnEMVExchange(t *testing.T) {
	for _, v := range variants[:3] {
		t.Run(v.name, func(t *testing.T) {
			sweep(t, v, wireFaults, func(t *testing.T, r *rig, faults ...faultpipe.Fault) (int, int) {
				m := new(mirror)
				r.device.(*readersim.AMR220).HandleEMV(func(request []byte) []byte {
					response, _ := m.Exchange(nil, request)
					return response
				})
				r.pipe.Inject(faults...)
				start := time.Now()
				request, want := exchange(1, 600)
				got, err := r.Reader.(*amr220.Reader).ExchangeEMV(t.Context(), nil, request)
				toReader, toHost := frames(r.pipe)
				if err == nil {
					require.Equal(t, want, got)
				} else {
					requireTyped(t, err)
				}
				almostClear(start, faults)
				request, want = exchange(2, 600)
				got, err = r.Reader.(*amr220.Reader).ExchangeEMV(t.Context(), nil, request)
				require.NoError(t, err)
				require.Equal(t, want, got)
				require.LessOrEqual(t, m.count(1), 1)
				return toReader, toHost
			})
		})
	}
}

// A whole tap has the card's notifications among its frames.
func TestFaultsInATap(t *testing.T) {
	tap := func(t *testing.T, r *rig, serial byte) error {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		r.field.Place(ntag(t, serial))
		synctest.Wait()
		card, err := r.WaitCard(ctx)
		if err == nil {
			var pages []byte
			if pages, err = card.ReadBlocks(ctx, nil, 1, 1); err == nil {
				require.Equal(t, []byte{3, 4, 5, serial}, pages)
			}
		}
		removal := later(func() error { return r.WaitRemoval(ctx) })
		synctest.Wait()
		r.field.Remove()
		return errors.Join(err, <-removal)
	}
	for _, v := range variants {
		t.Run(v.name, func(t *testing.T) {
			sweep(t, v, wireFaults, func(t *testing.T, r *rig, faults ...faultpipe.Fault) (int, int) {
				r.pipe.Inject(faults...)
				if err := tap(t, r, 1); err != nil {
					requireTyped(t, err, readers.ErrCardRemoved)
				}
				toReader, toHost := frames(r.pipe)
				time.Sleep(late)
				require.NoError(t, tap(t, r, 2))
				return toReader, toHost
			})
		})
	}
}

func TestCardLeavesAtEveryFrame(t *testing.T) {
	for _, v := range variants {
		t.Run(v.name, func(t *testing.T) {
			sweep(t, v, atEveryFrame, func(t *testing.T, r *rig, faults ...faultpipe.Fault) (int, int) {
				m, next := new(mirror), new(mirror)
				card := r.take(t, m)
				for i := range faults {
					faults[i].Do = func() { r.field.Place(next) }
				}
				r.pipe.Inject(faults...)
				command, want := exchange(1, 800)
				got, err := card.Transmit(t.Context(), nil, command)
				toReader, toHost := frames(r.pipe)
				if err == nil {
					require.Equal(t, want, got)
				} else {
					require.ErrorIs(t, err, readers.ErrCardRemoved)
				}
				if len(faults) > 0 {
					_, err = card.Transmit(t.Context(), nil, command)
					require.ErrorIs(t, err, readers.ErrCardRemoved)
					require.NoError(t, r.WaitRemoval(t.Context()))
					card, err = r.WaitCard(t.Context())
					require.NoError(t, err)
					requireWorks(t, card, next, 2)
					require.Zero(t, next.count(1))
				}
				require.LessOrEqual(t, m.count(1), 1)
				return toReader, toHost
			})
		})
	}
}

func TestUnpluggedAtEveryFrame(t *testing.T) {
	for _, v := range variants {
		t.Run(v.name, func(t *testing.T) {
			sweep(t, v, atEveryFrame, func(t *testing.T, r *rig, faults ...faultpipe.Fault) (int, int) {
				card := r.take(t, new(mirror))
				for i := range faults {
					faults[i].Do = r.device.Unplug
				}
				r.pipe.Inject(faults...)
				command, want := exchange(1, 800)
				got, err := card.Transmit(t.Context(), nil, command)
				if err == nil {
					require.Equal(t, want, got)
				} else {
					require.ErrorIs(t, err, readers.ErrDisconnected)
				}
				toReader, toHost := frames(r.pipe)
				if len(faults) > 0 {
					require.ErrorIs(t, <-r.waitCard(t.Context()), readers.ErrDisconnected)
				}
				return toReader, toHost
			})
		})
	}
}

func TestFaultsInConnecting(t *testing.T) {
	for _, v := range variants {
		connect := func(t *testing.T, faults ...faultpipe.Fault) (toReader, toHost int) {
			synctest.Test(t, func(t *testing.T) {
				device := v.emulate()
				pipe := v.faulty(device)
				pipe.Inject(faults...)
				start := time.Now()
				r, err := v.connect(t.Context(), pipe)
				toReader, toHost = frames(pipe)
				if j1, ok := device.(*readersim.ACR1255U); ok {
					require.LessOrEqual(t, j1.WrongKeys(), v.mostRuns(faults)-1, "%v", faults)
				}
				if err != nil {
					requireTyped(t, err, acr1255u.ErrAuthentication, amr220.ErrAuthentication)
					r, err = v.connect(t.Context(), device.Bluetooth())
					require.NoError(t, err, "%v", faults)
				}
				defer func() { require.NoError(t, r.Close()) }()
				almostClear(start, faults)
				require.NoError(t, r.SetLEDs(t.Context(), 5), "%v", faults)
				require.EqualValues(t, 5, device.LEDs())
			})
			return toReader, toHost
		}
		t.Run(v.name, func(t *testing.T) {
			for _, f := range wireFaults(connect(t)) {
				connect(t, f)
			}
		})
	}
}

func TestRefusedFrameIsSentAgain(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		m := new(mirror)
		card := r.take(t, m)
		damage := faultpipe.Fault{Kind: faultpipe.Corrupt, Seed: 12}
		r.pipe.Inject(damage)
		requireWorks(t, card, m, 1)
		synctest.Wait()

		// Two copies of the refusal must not make two copies of the command.
		r.pipe.Inject(damage, faultpipe.Fault{Kind: faultpipe.Repeat, Direction: faultpipe.ToHost})
		command, _ := exchange(2, 20)
		if _, err := card.Transmit(t.Context(), nil, command); err != nil {
			requireTyped(t, err)
		}
		requireWorks(t, card, m, 3)
		require.LessOrEqual(t, m.count(2), 1)
	})
}

func TestAMR220AsksForALostAnswer(t *testing.T) {
	variants[0].run(t, func(t *testing.T, r *rig) {
		m := new(mirror)
		card := r.take(t, m)
		loseACK := faultpipe.Fault{Kind: faultpipe.Lose, Direction: faultpipe.ToHost}
		loseResponse := faultpipe.Fault{Kind: faultpipe.Lose, Direction: faultpipe.ToHost, Frame: 1}
		r.pipe.Inject(loseACK, loseResponse)
		requireWorks(t, card, m, 1)

		// The reader's refusal of a damaged NAK says nothing about the command.
		r.pipe.Inject(loseACK, loseResponse, faultpipe.Fault{Kind: faultpipe.Corrupt, Frame: 1, Seed: 5})
		requireWorks(t, card, m, 2)
	})
}

func TestACR1255UHangsAsTheCardLeaves(t *testing.T) {
	variants[3].run(t, func(t *testing.T, r *rig) {
		card := r.take(t, new(mirror))
		r.field.RemoveDuring(0)
		r.pipe.Inject(faultpipe.Fault{Kind: faultpipe.Lose, Direction: faultpipe.ToHost})
		start := time.Now()
		command, _ := exchange(1, 20)
		_, err := card.Transmit(t.Context(), nil, command)
		require.ErrorIs(t, err, readers.ErrCardRemoved)
		require.Less(t, time.Since(start), timeout/2)
	})
}

func TestAbandonedCallLeavesNoAnswerBehind(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		m := new(mirror)
		card := r.take(t, m)
		r.pipe.Inject(faultpipe.Fault{Kind: faultpipe.Delay, Direction: faultpipe.ToHost, Wait: time.Second})
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		command, _ := exchange(1, 20)
		_, err := card.Transmit(ctx, nil, command)
		require.ErrorIs(t, err, context.DeadlineExceeded)
		requireWorks(t, card, m, 2)
		require.Equal(t, 1, m.count(1))
	})
}

func TestStalledLinkEndsBeforeItsNumbersWrap(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		r.pipe.Inject(faultpipe.Fault{Kind: faultpipe.Delay, Direction: faultpipe.ToHost, Wait: time.Hour})
		for range 100 {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			require.ErrorIs(t, r.SetLEDs(ctx, 1), context.DeadlineExceeded)
			cancel()
		}
		require.ErrorIs(t, r.SetLEDs(t.Context(), 1), readers.ErrDisconnected)
	})
}
