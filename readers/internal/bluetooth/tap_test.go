package bluetooth_test

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/faultpipe"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

func TestWaitCard(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		done := r.waitCard(t.Context())
		pending(t, done)
		require.NoError(t, r.SetLEDs(t.Context(), 9), "a wait must not hold up other commands")
		require.EqualValues(t, 9, r.device.LEDs())
		start := time.Now()
		r.field.Place(ntag(t, 1))
		require.NoError(t, <-done)
		require.LessOrEqual(t, time.Since(start), 100*time.Millisecond)
	})
}

func TestWaitsEnd(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		ctx, cancel := context.WithCancel(t.Context())
		done := r.waitCard(ctx)
		pending(t, done)
		cancel()
		require.ErrorIs(t, <-done, context.Canceled)

		done = r.waitCard(t.Context())
		pending(t, done)
		require.NoError(t, r.Close())
		require.ErrorIs(t, <-done, readers.ErrClosed)
		require.ErrorIs(t, r.Beep(t.Context(), time.Second), readers.ErrClosed)
	})
}

func TestWaitRemoval(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		tag := ntag(t, 1)
		for _, c := range []struct{ first, next air.Card }{
			{tag, nil}, {tag, ntag(t, 2)}, {tag, tag}, {new(mirror), nil}, {new(mirror), new(mirror)},
		} {
			r.take(t, c.first)
			done := later(func() error { return r.WaitRemoval(t.Context()) })
			pending(t, done)
			r.field.Place(c.next)
			require.NoError(t, <-done)

			r.take(t, c.first)
			r.field.Place(c.next)
			start := time.Now()
			require.NoError(t, r.WaitRemoval(t.Context()))
			require.NoError(t, r.WaitRemoval(t.Context()))
			require.Zero(t, time.Since(start), "the card had already gone")
		}
	})
}

func TestNativeFrameAndReselect(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		card := r.take(t, ntag(t, 1))
		version, err := card.Transceive(t.Context(), nil, []byte{0x60})
		require.NoError(t, err)
		require.Equal(t, testenv.Hex("00 04 04 02 01 00 0F 03"), version)
		_, err = card.ReadBlocks(t.Context(), nil, 200, 1)
		require.ErrorIs(t, err, readers.ErrRefused)
		require.NoError(t, card.Reselect(t.Context()))
		require.NoError(t, card.WriteBlock(t.Context(), 8, []byte{1, 2, 3, 4}))

		r.field.Place(ntag(t, 2))
		require.ErrorIs(t, card.Reselect(t.Context()), readers.ErrCardRemoved)
	})
}

func TestFeliCa(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		tag, err := tagsim.NewFeliCa(tags.FeliCaLiteS, nil)
		require.NoError(t, err)
		card := r.take(t, tag)
		answer, err := card.Transceive(t.Context(), nil, testenv.Hex("06 00 FF FF 00 00"))
		require.NoError(t, err)
		idm, err := card.UID(t.Context())
		require.NoError(t, err)
		require.Equal(t, idm, answer[2:10])
		done := later(func() error { return r.WaitRemoval(t.Context()) })
		pending(t, done)
		r.field.Remove()
		require.NoError(t, <-done)
	})
}

func TestAntennaAndPolling(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		ctx := t.Context()
		r.field.Place(ntag(t, 1))
		require.NoError(t, r.SetAntenna(ctx, false))
		done := r.waitCard(ctx)
		pending(t, done)
		require.False(t, r.device.AntennaOn())
		require.NoError(t, r.SetPolling(ctx, readers.PollTypeB))
		require.NoError(t, r.SetAntenna(ctx, true))
		pending(t, done)
		require.NoError(t, r.SetPolling(ctx, readers.PollAll))
		start := time.Now()
		require.NoError(t, <-done)
		require.Zero(t, time.Since(start))
	})
}

func TestAPDUsOfEverySize(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		m := new(mirror)
		card := r.take(t, m)
		sizes := []int{65506} // the most that every firmware carries
		for n := 1; n < 540; n++ {
			if n < 40 || n > 240 && n < 290 || n > 495 { // Enough of them to wrap the sequence number, too.
				sizes = append(sizes, n)
			}
		}
		for _, n := range sizes {
			command, want := exchange(byte(n), n)
			got, err := card.Transmit(t.Context(), nil, command)
			require.NoError(t, err, n)
			require.Equal(t, want, got, n)
		}

		command, want := exchange(0, 65535)
		got, err := card.Transmit(t.Context(), nil, command)
		if r.name == variants[0].name || r.name == variants[3].name {
			require.ErrorContains(t, err, "past the limit of 65,5")
		} else {
			require.NoError(t, err)
			require.Equal(t, want, got)
		}
	})
}

func TestManyGoroutines(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		card := r.take(t, new(mirror))
		var wg sync.WaitGroup
		for id := range byte(8) {
			wg.Go(func() {
				command, want := exchange(id, 600)
				got, err := card.Transmit(t.Context(), nil, command)
				assert.NoError(t, errors.Join(err, r.Beep(t.Context(), time.Second)))
				assert.Equal(t, want, got)
			})
		}
		wg.Wait()
	})
}

func TestRoundTripsOfATap(t *testing.T) {
	each(t, func(t *testing.T, r *rig) {
		for serial := range byte(3) {
			r.field.Place(ntag(t, serial))
			synctest.Wait()
			r.pipe.Inject()
			card, err := r.WaitCard(t.Context())
			require.NoError(t, err)
			_, err = card.ReadBlocks(t.Context(), nil, 4, 4)
			require.NoError(t, err)
			want := 2 // Power on, read.
			if serial == 0 {
				want++ // End any session of the last connection's.
			}
			require.Len(t, r.pipe.Frames(faultpipe.ToReader), want)
			r.field.Remove()
			synctest.Wait()
			require.NoError(t, r.WaitRemoval(t.Context()))
			if !r.events {
				want++
			}
			require.Len(t, r.pipe.Frames(faultpipe.ToReader), want)
		}
	})
}

func TestNoAllocation(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector allocates")
	}
	for _, v := range variants {
		for _, transport := range []string{"usb", "bluetooth"} {
			t.Run(v.name+"/"+transport, func(t *testing.T) {
				ctx, device := t.Context(), v.emulate()
				r, err := v.usb(device.Ports())
				if transport == "bluetooth" {
					r, err = v.connect(ctx, device.Bluetooth())
				}
				require.NoError(t, err)
				defer func() { require.NoError(t, r.Close()) }()
				field, tag, buffer := device.Field(readers.PICC), ntag(t, 1), make([]byte, 0, 1024)
				check := func(err error) {
					if err != nil {
						t.Fatal(err)
					}
				}
				require.Zero(t, testing.AllocsPerRun(100, func() {
					field.Place(tag)
					card, err := r.WaitCard(ctx)
					check(err)
					_, err = card.ReadBlocks(ctx, buffer, 4, 8)
					check(err)
					field.Remove()
					check(r.WaitRemoval(ctx))
				}), "a tap")

				field.Place(new(mirror))
				card, err := r.WaitCard(ctx)
				check(err)
				for _, n := range []int{20, 800} {
					command, _ := exchange(1, n)
					require.Zero(t, testing.AllocsPerRun(100, func() {
						_, err := card.Transmit(ctx, buffer, command)
						check(err)
					}), "an APDU of %d bytes", n)
				}
				require.LessOrEqual(t, device.LinkTraffic().LargestWrite, 20)
			})
		}
	}
}

func TestIdleReadersAreSmall(t *testing.T) {
	heap := func() int {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int(stats.HeapAlloc)
	}
	for _, v := range variants {
		synctest.Test(t, func(t *testing.T) {
			const count = 50
			before := heap()
			var all []readers.Reader
			for range count {
				device := v.emulate()
				r, err := v.connect(t.Context(), device.Bluetooth())
				require.NoError(t, err)
				(&rig{Reader: r, field: device.Field(readers.PICC)}).take(t, ntag(t, 1))
				all = append(all, r)
			}
			size := (heap() - before) / count
			t.Logf("%s: %d bytes with its emulator", v.name, size)
			require.Less(t, size, 32<<10)
			for _, r := range all {
				require.NoError(t, r.Close())
			}
		})
	}
}
