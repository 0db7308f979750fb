package acr122l_test

import (
	"bytes"
	"context"
	"errors"
	"flag"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/faultpipe"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/sim/air"
)

var storms = flag.Int("storms", 300, "how many sets of several faults to try")

// late outlasts every limit of the driver.
const late = 15 * time.Second

// A trial is a tap and APDUs, short and chained, to a card and a SAM that count
// what they execute.
type trial struct {
	rig
	card     air.Card
	failures []error

	mu       sync.Mutex // A command may still arrive after its call has ended.
	executed [256]int   // by INS
	damaged  bool       // the card met an APDU that was never sent
}

func newTrial(r rig) *trial {
	tr := &trial{rig: r}
	counting := func(id air.Identity) air.Card {
		return &virtual{id, func(dst, command []byte) ([]byte, error) {
			tr.mu.Lock()
			defer tr.mu.Unlock()
			tr.executed[command[1]]++
			tr.damaged = tr.damaged || !bytes.Equal(command, trialAPDU(command[1]))
			return append(dst, echoed(command)...), nil
		}}
	}
	tr.card = counting(isoCard)
	r.device.Field(readers.PICC).Place(tr.card)
	r.device.SAM(2).Place(counting(samCard))
	return tr
}

func trialAPDU(id byte) []byte {
	if id%4 == 1 {
		return sizedAPDU(id, 600)
	}
	return sizedAPDU(id, 4)
}

// run checks that each call ends in time, with its own answer or a typed error.
func (tr *trial) run(ctx context.Context, t *testing.T, firstID byte) {
	t.Helper()
	start := time.Now()
	failed := func(err error) bool {
		require.Less(t, time.Since(start), 2*late)
		if start = time.Now(); err == nil {
			return false
		}
		_, slot := errors.AsType[acr122l.SlotError](err)
		require.True(t, slot || slices.ContainsFunc([]error{
			readers.ErrTimeout, readers.ErrProtocol, readers.ErrCardRemoved, readers.ErrDisconnected, acr122l.ErrNoCard, context.Canceled,
		}, func(typed error) bool { return errors.Is(err, typed) }), err)
		tr.failures = append(tr.failures, err)
		return true
	}
	transmit := func(card readers.Card, id byte) {
		got, err := card.Transmit(ctx, nil, trialAPDU(id))
		if failed(err) {
			require.Empty(t, got)
			return
		}
		tr.mu.Lock()
		defer tr.mu.Unlock()
		require.Positive(t, tr.executed[id])
		require.Equal(t, echoed(trialAPDU(id)), got)
	}
	if card, _, err := tr.Poll(ctx, acr122l.Query{Kind: readers.PollTypeA}); !failed(err) {
		for i := range byte(3) {
			transmit(card, firstID+i)
		}
	}
	if sam, err := must(tr.SAM(2)).PowerOn(ctx, acr122l.VoltageAuto); !failed(err) {
		transmit(sam, firstID+3)
	}
}

// requireRecovery checks that all works again once the line is sound.
func (tr *trial) requireRecovery(t *testing.T) {
	t.Helper()
	time.Sleep(3 * late)
	tr.line.Inject()
	tr.failures = nil
	tr.run(t.Context(), t, 4)
	require.Empty(t, tr.failures)
}

func (tr *trial) requireAtMostOnce(t *testing.T) {
	t.Helper()
	tr.mu.Lock()
	defer tr.mu.Unlock()
	require.LessOrEqual(t, slices.Max(tr.executed[:]), 1)
	require.False(t, tr.damaged)
}

func countFrames(t *testing.T) (toReader, toHost int) {
	onRig(t, func(t *testing.T, r rig) {
		tr := newTrial(r)
		tr.run(t.Context(), t, 0)
		require.Empty(t, tr.failures)
		toReader, toHost = len(r.line.Frames(faultpipe.ToReader)), len(r.line.Frames(faultpipe.ToHost))
	})
	require.Equal(t, 2*toReader, toHost)
	return toReader, toHost
}

// doubled reports whether the line itself hands the reader a command twice, which
// the reader cannot tell from two commands.
func doubled(f faultpipe.Fault) bool {
	return f.Kind == faultpipe.Repeat && f.Direction == faultpipe.ToReader
}

func TestEveryFaultAtEveryFrame(t *testing.T) {
	toReader, toHost := countFrames(t)
	for _, fault := range faultpipe.Every(toReader, toHost, late, 122) {
		t.Run(fault.String(), func(t *testing.T) {
			onRig(t, func(t *testing.T, r rig) {
				tr := newTrial(r)
				r.line.Inject(fault)
				tr.run(t.Context(), t, 0)
				require.Equal(t, 1, r.line.Fired())
				if fault.Wait < late && fault.Kind != faultpipe.Repeat {
					require.Empty(t, tr.failures, "one brief fault is mended")
				}
				sent := r.line.Frames(faultpipe.ToReader)
				tr.requireRecovery(t)
				if !doubled(fault) {
					tr.requireAtMostOnce(t)
					return
				}
				for i, frame := range sent {
					again := slices.ContainsFunc(sent[:i], func(f []byte) bool { return bytes.Equal(f, frame) })
					require.False(t, again && frame[1] != 0, "the driver added a repeat of its own")
				}
			})
		})
	}
}

func TestSeveralFaultsAtOnce(t *testing.T) {
	toReader, toHost := countFrames(t)
	all := slices.DeleteFunc(faultpipe.Every(toReader+4, toHost+4, time.Second, 7), doubled)
	random := rand.New(rand.NewPCG(122, 0))
	for range *storms {
		faults := make([]faultpipe.Fault, 2+random.IntN(24))
		for i := range faults {
			if faults[i] = all[random.IntN(len(all))]; i%3 == 2 {
				faults[i].Kind = faultpipe.Lose
			}
		}
		onRig(t, func(t *testing.T, r rig) {
			t.Log(faults)
			tr := newTrial(r)
			r.line.Inject(faults...)
			tr.run(t.Context(), t, 0)
			tr.requireRecovery(t)
			tr.requireAtMostOnce(t)
		})
	}
}

func TestMishapAtEveryFrame(t *testing.T) {
	toReader, toHost := countFrames(t)
	for _, mishap := range []string{"remove", "unplug", "cancel", "restart"} {
		for direction, frames := range []int{faultpipe.ToReader: toReader, faultpipe.ToHost: toHost} {
			for frame := range frames {
				onRig(t, func(t *testing.T, r rig) {
					t.Log(mishap, direction, frame)
					tr, field := newTrial(r), r.device.Field(readers.PICC)
					ctx, cancel := context.WithCancel(t.Context())
					defer cancel()
					do := map[string]func(){"remove": field.Remove, "unplug": r.device.Unplug, "cancel": cancel, "restart": func() { r.device.Restart(9600) }}
					r.line.Inject(faultpipe.Fault{Kind: faultpipe.Call, Direction: faultpipe.Direction(direction), Frame: frame, Do: do[mishap]})
					tr.run(ctx, t, 0)
					tr.requireAtMostOnce(t)
					switch mishap {
					case "unplug":
						_, err := r.Firmware(t.Context())
						require.ErrorIs(t, err, readers.ErrDisconnected)
						return
					case "restart": // One call finds out that the reader has lost its state.
						_ = r.SetBacklight(t.Context(), true)
						_ = r.SetBacklight(t.Context(), true)
					}
					field.Place(tr.card)
					tr.requireRecovery(t)
					tr.requireAtMostOnce(t)
				})
			}
		}
	}
}

// A card chooses its data, which may look like frames once the response around it
// is damaged.
func TestFramesWithinADamagedResponse(t *testing.T) {
	for _, loseStatus := range []bool{false, true} {
		onRig(t, func(t *testing.T, r rig) {
			executed := 0
			var want []byte
			card := r.tap(t, &virtual{isoCard, func(dst, _ []byte) ([]byte, error) {
				executed++
				forged := reply(r.line.Frames(faultpipe.ToReader)[0], hex("D54100 6A82 9000"))
				want = slices.Concat(hex("02FFFF03"), forged, hex("9000"))
				return append(dst, want...), nil
			}})
			faults := []faultpipe.Fault{{Kind: faultpipe.Corrupt, Direction: faultpipe.ToHost, Frame: 1}}
			if loseStatus {
				faults = append(faults, faultpipe.Fault{Kind: faultpipe.Lose, Direction: faultpipe.ToHost})
			}
			r.line.Inject(faults...)
			got := must(card.Transmit(t.Context(), nil, sizedAPDU(0, 4)))
			require.Equal(t, want, got)
			require.Equal(t, 1, executed)
		})
	}
}

func TestAStaleRefusalCausesNoRepeat(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var held []byte
		beeps := 0
		r := openPuppet(t, func(frame, data []byte) []byte {
			switch {
			case bytes.HasPrefix(data, hex("FF0042")):
				beeps, held = beeps+1, append(accepted(frame), reply(frame, hex("9000"))...)
				return hex("02FFFF03")
			case held != nil:
				defer func() { held = nil }()
				return slices.Concat(held, accepted(frame), reply(frame, []byte("ACR122L101SAM1")))
			}
			return nil
		})
		require.ErrorIs(t, r.Beep(t.Context(), time.Second), readers.ErrProtocol)
		require.Equal(t, 1, beeps)
	})
}

func TestAHopelessLine(t *testing.T) {
	for message, c := range map[string]struct {
		answer string
		kind   error
	}{
		"keeps finding":    {"02FFFF03", readers.ErrProtocol},
		"damaged":          {"02000003 0280AA", readers.ErrProtocol},
		"switch its power": {"02000003", readers.ErrTimeout},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := openPuppet(t, func(frame, data []byte) []byte {
				if frame[1] == 0 || bytes.HasPrefix(data, hex("FF0064")) {
					return hex(c.answer)
				}
				return nil
			})
			start := time.Now()
			err := r.SetBacklight(t.Context(), true)
			require.ErrorIs(t, err, c.kind)
			require.ErrorContains(t, err, message)
			require.LessOrEqual(t, time.Since(start), 10*time.Second)
			require.NoError(t, r.SetContrast(t.Context(), 1))
		})
	}
}

func TestALongBeepOutlastsTheLimit(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		r.line.Inject(faultpipe.Fault{Kind: faultpipe.Delay, Direction: faultpipe.ToHost, Frame: 1, Wait: 40 * time.Second})
		require.NoError(t, r.Buzz(t.Context(), time.Second, time.Second, 20))
		r.requireSent(t, "FF004200030A0A14")
	})
}

// A SAM's controller keeps its last response for however long the others are in use.
func TestAnOldResponseNeverHasTheNewNumber(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		r.device.SAM(2).Place(echo(samCard))
		sam := must(must(r.SAM(2)).WaitCard(t.Context()))
		for others := 250; others < 258; others++ {
			for range others {
				must(r.Firmware(t.Context()))
			}
			r.line.Inject(faultpipe.Fault{Kind: faultpipe.Lose, Direction: faultpipe.ToReader})
			command := sizedAPDU(byte(others), 4)
			require.Equal(t, echoed(command), must(sam.Transmit(t.Context(), nil, command)))
		}
	})
}

// The reader's word on a NAK may come after the response that the NAK asked for,
// and so within the next command. It proves nothing about that one.
func TestTheAnswerToAnEarlierNAKCausesNoRepeat(t *testing.T) {
	for _, damaged := range []bool{false, true} {
		onRig(t, func(t *testing.T, r rig) {
			executed := map[byte]int{}
			card := r.tap(t, &virtual{isoCard, func(dst, command []byte) ([]byte, error) {
				executed[command[1]]++
				return append(dst, 0x90, 0), nil
			}})
			faults := []faultpipe.Fault{{Kind: faultpipe.Delay, Direction: faultpipe.ToHost, Frame: 1, Wait: time.Second}}
			lost := 2 // the next command's status and response
			if damaged {
				faults = append(faults, faultpipe.Fault{Kind: faultpipe.Corrupt, Frame: 1, Seed: 11})
			} else {
				faults = append(faults, faultpipe.Fault{Kind: faultpipe.Delay, Direction: faultpipe.ToHost, Frame: 2, Wait: 400 * time.Millisecond})
				lost++ // and the answer to its NAK
			}
			for i := range lost {
				faults = append(faults, faultpipe.Fault{Kind: faultpipe.Lose, Direction: faultpipe.ToHost, Frame: 3 + i})
			}
			r.line.Inject(faults...)
			must(card.Transmit(t.Context(), nil, sizedAPDU(1, 4)))
			must(card.Transmit(t.Context(), nil, sizedAPDU(2, 4)))
			require.Equal(t, map[byte]int{1: 1, 2: 1}, executed)
		})
	}
}

// A late copy of a response looks like the answer to a NAK for a lost command.
func TestARepeatedResponseCausesNoRepeat(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		tr := newTrial(r)
		card := r.tap(t, tr.card)
		r.line.Inject(
			faultpipe.Fault{Kind: faultpipe.Repeat, Direction: faultpipe.ToHost, Frame: 1, Wait: 400 * time.Millisecond},
			faultpipe.Fault{Kind: faultpipe.Lose, Direction: faultpipe.ToHost, Frame: 2},
			faultpipe.Fault{Kind: faultpipe.Lose, Direction: faultpipe.ToHost, Frame: 3},
			faultpipe.Fault{Kind: faultpipe.Lose, Frame: 2},
		)
		for _, id := range []byte{2, 3} {
			require.Equal(t, echoed(trialAPDU(id)), must(card.Transmit(t.Context(), nil, trialAPDU(id))))
		}
		tr.requireAtMostOnce(t)
	})
}
