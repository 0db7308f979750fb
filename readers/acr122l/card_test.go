package acr122l_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/classic"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/felica"
	"github.com/tapkern/tapkern/tags/topaz"
	"github.com/tapkern/tapkern/tags/ultralight"
)

var factoryKey = readers.Key{0xFF, 0xFF, 0xFF, 0xFF, 0xFF, 0xFF}

func TestNDEFOnEveryFamily(t *testing.T) {
	message := must(ndef.Marshal(ndef.URI("https://example.com/acr122l")))
	for _, c := range []struct {
		tag  air.Card
		open func(readers.Card) tags.NDEF
	}{
		{must(tagsim.NewType2(tags.NTAG215, nil)), func(c readers.Card) tags.NDEF { return ultralight.New(c) }},
		{must(tagsim.NewClassic(tags.Classic1K, hex("04010203040506"))), func(c readers.Card) tags.NDEF { return classic.New(c) }},
		{must(tagsim.NewTopaz(tags.Topaz96, nil)), func(c readers.Card) tags.NDEF { return topaz.New(c) }},
		{must(tagsim.NewFeliCa(tags.FeliCaLiteS, nil)), func(c readers.Card) tags.NDEF { return felica.New(c) }},
		{must(tagsim.NewDESFire(tags.DESFireEV1, nil)), func(c readers.Card) tags.NDEF { return desfire.New(c) }},
		{must(tagsim.NewType4(tagsim.Type4Config{TypeB: true})), func(c readers.Card) tags.NDEF { return desfire.New(c) }},
	} {
		onRig(t, func(t *testing.T, r rig) {
			ctx, card := t.Context(), r.tap(t, c.tag)
			t.Log(must(tags.Identify(ctx, card)))
			tag := c.open(card)
			require.NoError(t, tag.FormatNDEF(ctx))
			require.NoError(t, tag.WriteNDEF(ctx, message))
			require.Equal(t, message, must(c.open(must(r.WaitCard(ctx))).ReadNDEF(ctx, nil)))
		})
	}
}

func TestClassic(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx, card := t.Context(), r.tap(t, must(tagsim.NewClassic(tags.Classic1K, hex("F68E2A99"))))
		err := card.Authenticate(ctx, 4, readers.KeyA, readers.Key{1})
		require.ErrorIs(t, err, readers.ErrRefused)
		require.ErrorIs(t, err, acr122l.ChipError{Code: 0x14})
		require.NoError(t, card.Reselect(ctx))
		require.NoError(t, card.Authenticate(ctx, 4, readers.KeyA, factoryKey))
		r.requireSent(t, "FF0000000F D44001 6004 010000000000 F68E2A99", "FF00000004 D44A0100", "FF0000000F D44001 6004 FFFFFFFFFFFF F68E2A99")

		require.NoError(t, card.ChangeValue(ctx, readers.Store, 5, 100))
		require.NoError(t, card.ChangeValue(ctx, readers.Increment, 5, 3))
		require.NoError(t, card.ChangeValue(ctx, readers.Decrement, 5, 2))
		require.NoError(t, card.CopyValue(ctx, 5, 6))
		got := must(card.ReadBlocks(ctx, nil, 5, 2))
		require.Equal(t, hex("65000000 9AFFFFFF 65000000 05FA05FA 65000000"), got[:20])
		require.Equal(t, 11, card.Exchanges())

		r.line.Inject()
		_, err = card.ReadBlocks(ctx, nil, 6, 3)
		require.ErrorContains(t, err, "different sectors")
		require.ErrorContains(t, card.CopyValue(ctx, 5, 261), "different sectors")
		require.ErrorContains(t, card.WriteBlock(ctx, 4, make([]byte, 4)), "16 bytes, not 4")
		require.ErrorContains(t, card.WriteBlock(ctx, 256, make([]byte, 16)), "0 to 255")
		require.ErrorContains(t, card.Authenticate(ctx, 4, 0xA0, factoryKey), "key type")
		require.ErrorContains(t, card.ChangeValue(ctx, 3, 5, 0), "value operation")
		r.requireSent(t)
	})
}

func TestWhatTheModelCannotDo(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx := t.Context()
		refused := func(_ []byte, err error) {
			t.Helper()
			require.ErrorIs(t, err, errors.ErrUnsupported)
			require.ErrorContains(t, err, "ACR122L")
			r.requireSent(t)
		}
		card := r.tap(t, must(tagsim.NewType2(tags.NTAG213, nil)))
		refused(card.Transmit(ctx, nil, hex("00A40400")))
		refused(card.Transceive(ctx, nil, hex("A500 01000000")))
		refused(card.Transceive(ctx, nil, make([]byte, 253)))
		refused(nil, card.Authenticate(ctx, 4, readers.KeyA, factoryKey))
		refused(nil, r.SetSpeed(ctx, acr122l.Speed212, acr122l.Speed212))
		card = r.tap(t, must(tagsim.NewTopaz(tags.Topaz512, nil)))
		refused(card.Transceive(ctx, nil, hex("1010")))
		refused(card.ReadBlocks(ctx, nil, 0, 1))
		refused(r.tap(t, echo(isoCard)).ReadBlocks(ctx, nil, 0, 1))
		_, err := r.Slot(readers.ICC)
		refused(nil, err)
	})
}

func TestChaining(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx, size := t.Context(), 0
		var heard []byte
		card := r.tap(t, &virtual{isoCard, func(dst, command []byte) ([]byte, error) {
			heard = bytes.Clone(command)
			return append(dst, sizedAPDU(0, size)...), nil
		}})
		observed := 0
		r.Observe(func(command, response []byte) {
			require.Equal(t, []int{len(heard), size}, []int{len(command), len(response)})
			observed++
		})
		for _, c := range []struct{ out, back, frames int }{{252, 262, 1}, {253, 2, 2}, {4, 263, 2}, {504, 524, 3}, {65544, 65538, 511}} {
			size = c.back
			before := r.device.Traffic().Commands
			require.Equal(t, append(hex("EE"), sizedAPDU(0, size)...), must(card.Transmit(ctx, hex("EE"), sizedAPDU(1, c.out))))
			require.Equal(t, sizedAPDU(1, c.out), heard)
			require.Equal(t, c.frames, r.device.Traffic().Commands-before)
		}
		require.Equal(t, []int{5, 5}, []int{observed, card.Exchanges()})

		size = 65539
		_, err := card.Transmit(ctx, nil, sizedAPDU(1, 4))
		require.ErrorContains(t, err, "limit of 65,536")
		_, err = card.Transmit(ctx, nil, sizedAPDU(1, 65545))
		require.ErrorContains(t, err, "limit of 65,535")
	})
}

func TestSpeedAndDeselect(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx, card := t.Context(), r.tap(t, echo(isoCard))
		require.ErrorIs(t, r.SetSpeed(ctx, acr122l.Speed212, acr122l.Speed424), readers.ErrCardRemoved, "its ATS asks for equal speeds")
		require.NoError(t, r.SetSpeed(ctx, acr122l.Speed424, acr122l.Speed424))
		require.NoError(t, r.Deselect(ctx))
		r.requireSent(t, "FF00000005 D44E010102", "FF00000005 D44E010202", "FF00000003 D44401")
		activations := r.device.Field(readers.PICC).Traffic().Activations
		must(card.Transmit(ctx, nil, hex("00840000")))
		require.Equal(t, activations+1, r.device.Field(readers.PICC).Traffic().Activations, "the chip selects the card again")
		require.NoError(t, card.Reselect(ctx))
		require.Equal(t, hex("008400009000"), must(card.Transmit(ctx, nil, hex("00840000"))))
		require.Equal(t, isoCard.ATS, must(card.ATS(ctx)))
	})
}

func TestQueries(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		for _, c := range []struct {
			card  manualCard
			query acr122l.Query
			found bool
		}{
			{manualUltralight, acr122l.Query{UID: manualUltralight.id.UID}, true},
			{manualUltralight, acr122l.Query{UID: hex("046E0CA1BF0285")}, false},
			{manualTypeB, acr122l.Query{Probabilistic: true}, true},
			{manualTypeB, acr122l.Query{AFI: 0x10}, false},
			{manualFeliCa, acr122l.Query{SystemCode: 0x80FF}, true},
			{manualFeliCa, acr122l.Query{SystemCode: 0x12FC}, false},
		} {
			r.device.Field(readers.PICC).Place(echo(c.card.id))
			c.query.Kind = c.card.kind
			_, target, err := r.Poll(t.Context(), c.query)
			if c.found {
				require.Equal(t, c.card.id.UID, target.UID)
			} else {
				require.ErrorIs(t, err, acr122l.ErrNoCard)
			}
		}
		_, _, err := r.Poll(t.Context(), acr122l.Query{Kind: readers.PollAll})
		require.ErrorContains(t, err, "exactly one")
		_, _, err = r.Poll(t.Context(), acr122l.Query{Kind: readers.PollTypeA, UID: make([]byte, 13)})
		require.ErrorContains(t, err, "not 13")
	})
}

// phone draws a new UID at each activation.
type phone struct{ virtual }

func (p *phone) Activate() air.Identity {
	p.id.UID = []byte{0x08, p.id.UID[1] + 1, 0, 0}
	return p.id
}

func briefly(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Second)
	t.Cleanup(cancel)
	return ctx
}

func TestOneTapForEachPresentation(t *testing.T) {
	other := air.Identity{Technology: readers.TypeA, UID: hex("01020304")}
	for _, card := range []air.Card{
		echo(isoCard), &phone{*echo(isoCard)}, echo(manualTypeB.id), echo(manualFeliCa.id), echo(manualUltralight.id), echo(manualTopaz.id),
	} {
		onRig(t, func(t *testing.T, r rig) {
			field := r.device.Field(readers.PICC)
			require.NoError(t, r.WaitRemoval(t.Context()), "no card was taken")
			time.AfterFunc(time.Second, func() { field.Place(card) })
			taken := must(r.WaitCard(t.Context()))
			require.NoError(t, taken.Reselect(t.Context()))
			require.ErrorIs(t, r.WaitRemoval(briefly(t)), context.DeadlineExceeded)
			require.ErrorIs(t, taken.Reselect(t.Context()), readers.ErrCardRemoved, "it was released")
			time.AfterFunc(time.Second, field.Remove)
			require.NoError(t, r.WaitRemoval(t.Context()))

			r.tap(t, card)
			field.Place(echo(other))
			require.NoError(t, r.WaitRemoval(briefly(t)))
			require.Equal(t, other.UID, must(must(r.WaitCard(t.Context())).UID(t.Context())))
			field.Place(card)
			require.ErrorIs(t, taken.Reselect(t.Context()), readers.ErrCardRemoved)
		})
	}
}

func TestPollingAndAntenna(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx, card := t.Context(), r.tap(t, echo(isoCard))
		require.NoError(t, r.SetAntenna(ctx, false))
		require.ErrorIs(t, card.Reselect(ctx), readers.ErrCardRemoved)
		_, err := r.WaitCard(briefly(t))
		require.ErrorIs(t, err, context.DeadlineExceeded)
		require.False(t, r.device.AntennaOn())
		require.NoError(t, r.SetAntenna(ctx, true))
		r.requireSent(t, "FF00000004 D4320102", "FF00000004 D4320103")

		require.NoError(t, r.SetPolling(ctx, readers.PollTopaz))
		time.AfterFunc(time.Minute, func() { _ = r.SetPolling(ctx, readers.PollAll) })
		start := time.Now()
		must(r.WaitCard(ctx))
		require.GreaterOrEqual(t, time.Since(start), time.Minute)
	})
}

func TestSAMs(t *testing.T) {
	onRig(t, func(t *testing.T, r rig) {
		ctx := t.Context()
		for n := 1; n <= 3; n++ {
			sam := must(r.SAM(n))
			require.Equal(t, fmt.Sprint("ACR122L101SAM", n), must(sam.Firmware(ctx)))
			_, err := sam.PowerOn(ctx, acr122l.Voltage3V)
			require.ErrorIs(t, err, acr122l.ErrNoCard)

			time.AfterFunc(time.Second, func() { r.device.SAM(n).Place(echo(samCard)) })
			card := must(sam.WaitCard(ctx))
			require.Equal(t, readers.Activation{Technology: readers.Contact, ATR: samCard.ATR}, card.Activation())
			require.NoError(t, card.Reselect(ctx))
			require.Equal(t, hex("80840000089000"), must(card.Transmit(ctx, nil, hex("8084000008"))))
			_, err = card.Transmit(ctx, nil, make([]byte, 262))
			require.ErrorIs(t, err, errors.ErrUnsupported)

			require.NoError(t, sam.PowerOff(ctx))
			require.NoError(t, r.SetBacklight(ctx, true), "socket 1 comes back for the peripherals")
			require.ErrorIs(t, sam.WaitRemoval(briefly(t)), context.DeadlineExceeded)
			card = must(sam.WaitCard(ctx))
			r.device.SAM(n).Remove()
			_, err = card.Transmit(ctx, nil, hex("8084000008"))
			require.ErrorIs(t, err, readers.ErrCardRemoved)
			require.NoError(t, sam.WaitRemoval(ctx))
		}
		_, err := r.SAM(4)
		require.ErrorContains(t, err, "1, 2 and 3")
	})
}

func TestFaultyAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var answer []byte
		r := openPuppet(t, func(frame, data []byte) []byte {
			switch {
			case len(data) > 6 && data[6] == 0x4A:
				return reply(frame, hex("D54B0101"+manualUltralight.target+"9000"))
			case len(data) > 6 && data[6] == 0x40:
				return patched(reply(frame, answer), 1, 0x81) // as section 6.2 prints it
			}
			return nil
		})
		card := must(r.WaitCard(t.Context()))
		read := func(a string) error {
			answer = hex(a)
			_, err := card.ReadBlocks(t.Context(), nil, 4, 1)
			return err
		}
		require.NoError(t, read("D54100 00000000000000000000000000000000 9000"))
		for a, want := range map[string]error{
			"": readers.ErrProtocol, "D541 9000": readers.ErrProtocol, "D54300 9000": readers.ErrProtocol, "D5410001 9000": readers.ErrProtocol,
			"D54140 9000": readers.ErrProtocol, "D54101 9000": readers.ErrRefused, "D5412B 9000": readers.ErrCardRemoved,
			"6300": apdu.StatusFailed, "6301": readers.ErrRefused, "6327": readers.ErrProtocol, "637F": apdu.Status(0x637F),
		} {
			require.ErrorIs(t, read(a), want, a)
		}
		for _, code := range hex("01 02 03 04 05 06 07 08 0A 0B 0D 0E 10 12 13 14 23 25 26 27 29 2A 2B 2C 2D 2E") {
			var chip acr122l.ChipError
			require.ErrorAs(t, read(fmt.Sprintf("D541%02X9000", code)), &chip)
			require.Equal(t, code, chip.Code)
			require.NotContains(t, chip.Error(), "unknown")
		}
	})
}

func TestSteadyStateAllocatesNothing(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector allocates")
	}
	ctx, device := t.Context(), readersim.NewACR122L()
	r := must(acr122l.Open(ctx, device.Serial()))
	defer func() { require.NoError(t, r.Close()) }()
	buf, short, long := make([]byte, 0, 1024), sizedAPDU(0, 4), sizedAPDU(0, 600)
	device.Field(readers.PICC).Place(echo(isoCard))
	device.SAM(3).Place(echo(samCard))
	card, sam := must(r.WaitCard(ctx)), must(must(r.SAM(3)).WaitCard(ctx))
	require.Zero(t, testing.AllocsPerRun(50, func() {
		must(card.Transmit(ctx, buf, short))
		must(card.Transmit(ctx, buf, long))
		must(sam.Transmit(ctx, buf, short))
	}))

	device.Field(readers.PICC).Place(must(tagsim.NewType2(tags.NTAG215, nil)))
	require.Zero(t, testing.AllocsPerRun(5, func() {
		card := must(r.WaitCard(ctx))
		must(card.Transceive(ctx, buf, append(buf, 0x60)))
		must(card.ReadBlocks(ctx, buf, 3, 12))
		must(0, card.WriteBlock(ctx, 4, short))
	}))
}
