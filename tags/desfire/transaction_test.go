package desfire_test

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
)

func TestAPurseIsNotDebitedTwice(t *testing.T) {
	ctx, s, lose := t.Context(), schemes[5], true
	p := open(ndefsuite.Altered{Card: s.issue(t, desfire.MAC), Change: func(c []byte, exchange func([]byte) []byte) []byte {
		answer := exchange(c)
		if c[1] == 0xDC && lose {
			lose = false
			return nil
		}
		return answer
	}})
	require.NoError(t, s.enter(ctx, p))
	require.ErrorIs(t, p.Debit(ctx, valueFile, 25, desfire.MAC), readers.ErrRefused)
	require.ErrorIs(t, p.Debit(ctx, valueFile, 25, desfire.MAC), desfire.ErrSessionLost)
	require.NoError(t, p.Authenticate(ctx, 1, s.key()))
	require.EqualValues(t, 100, must(p.Value(ctx, valueFile, desfire.MAC)))
	require.NoError(t, errors.Join(p.Debit(ctx, valueFile, 25, desfire.MAC), p.Commit(ctx)))
	require.EqualValues(t, 75, must(p.Value(ctx, valueFile, desfire.MAC)))
}

func TestATransactionOutlastsAnAuthentication(t *testing.T) {
	eachSchemeAndMode(t, func(t *testing.T, s scheme, mode desfire.Mode, card *tagsim.DESFire) {
		ctx, p := t.Context(), open(card)
		require.NoError(t, errors.Join(s.enter(ctx, p), p.Debit(ctx, valueFile, 25, mode), s.authenticate(p, ctx, 1, s.key()), p.Commit(ctx)))
		require.EqualValues(t, 75, must(p.Value(ctx, valueFile, mode)))
	})
}

// mishaps are the ways in which one exchange can go wrong.
var mishaps = map[string]func(command []byte, exchange func([]byte) []byte) []byte{
	"command lost":   func([]byte, func([]byte) []byte) []byte { return nil },
	"answer lost":    func(c []byte, exchange func([]byte) []byte) []byte { exchange(c); return nil },
	"answer garbled": func(c []byte, exchange func([]byte) []byte) []byte { return append([]byte{0x5A}, exchange(c)...) },
	"false refusal":  func(c []byte, exchange func([]byte) []byte) []byte { exchange(c); return []byte{0x91, 0x9D} },
	"foreign status": func(c []byte, exchange func([]byte) []byte) []byte { exchange(c); return []byte{0x6F, 0x00} },
}

// sale makes every kind of change in one transaction, unless a read shows that
// it has been made.
func sale(ctx context.Context, p *desfire.Tag, mode desfire.Mode, prove func() error) error {
	balance, err := p.Value(ctx, valueFile, mode)
	if err != nil || balance != 90 {
		return err
	}
	for _, step := range []func() error{
		func() error { return p.Debit(ctx, valueFile, 30, mode) },
		func() error { return p.WriteData(ctx, backupFile, 0, ndefsuite.Message(1, 80), mode) },
		func() error { return p.WriteRecord(ctx, recordFile, 0, ndefsuite.Message(2, 70), mode) },
		prove,
		func() error { return p.Credit(ctx, valueFile, 4, mode) },
		func() error { _, err := p.Value(ctx, valueFile, mode); return err },
		func() error { return p.LimitedCredit(ctx, valueFile, 1, mode) },
		func() error { return p.Commit(ctx) },
	} {
		if err := step(); err != nil {
			return err
		}
	}
	return nil
}

func TestATransactionThatStartsAgainIsMadeOnce(t *testing.T) {
	free := scheme{name: "no key", authenticate: func(*desfire.Tag, context.Context, byte, desfire.Key) error { return nil }}
	for _, s := range []scheme{schemes[0], schemes[5], schemes[6], free} {
		ctx, mode, issuer := t.Context(), desfire.MAC, s
		if s.name == free.name {
			mode, issuer = desfire.Plain, schemes[5]
		}
		issued := issuer.issue(t, mode)
		p := open(issued)
		require.NoError(t, errors.Join(issuer.enter(ctx, p), p.Debit(ctx, valueFile, 10, mode), p.Commit(ctx)))
		image := issued.Image()
		for _, f := range image.Applications[1].Files {
			if s.name == free.name {
				copy(f.Settings[2:], "\xEE\xEE")
			}
		}
		prove := func() error { return s.authenticate(p, ctx, 1, issuer.key()) }
		selectAgain := func() error { return errors.Join(p.SelectApplication(ctx, 0xF51230), prove()) }
		var card *cardtest.Card
		recoveries := map[string]func() error{
			"select":        selectAgain,
			"abort":         func() error { _ = p.Abort(ctx); return prove() },
			"new processor": func() error { p = desfire.New(card); return prove() },
		}
		if s.name != free.name {
			recoveries["authenticate"] = prove
		}
		clean := must(tagsim.FromImage(image))
		p = open(clean)
		require.NoError(t, errors.Join(selectAgain(), sale(ctx, p, mode, prove)))
		require.EqualValues(t, 65, must(p.Value(ctx, valueFile, mode)))

		for mishapName, mishap := range mishaps {
			for recoveryName, recovery := range recoveries {
				for at, reached := 0, true; reached; at++ {
					tag, left := must(tagsim.FromImage(image)), -1
					card = cardtest.New(ndefsuite.Altered{Card: tag, Change: func(c []byte, exchange func([]byte) []byte) []byte {
						left--
						if left == 0 {
							return mishap(c, exchange)
						}
						return exchange(c)
					}})
					p = desfire.New(card)
					require.NoError(t, selectAgain())
					left = at + 1
					err := sale(ctx, p, mode, prove)
					reached = left <= 0
					// The card refuses the first command after a chain of frames that broke off.
					for tries := 0; err != nil && tries < 2; tries++ {
						if err = recovery(); err == nil {
							err = sale(ctx, p, mode, prove)
						}
					}
					where := fmt.Sprintf("%s, %s at exchange %d, then %s", s.name, mishapName, at, recoveryName)
					require.NoError(t, err, where)
					require.Equal(t, clean.Image(), tag.Image(), where)
				}
			}
		}
	}
}

func TestALostAnswerWithNoSessionStopsTheTransaction(t *testing.T) {
	ctx, lose := t.Context(), true
	p := open(ndefsuite.Altered{Card: newCard(tags.DESFireEV1), Change: func(c []byte, exchange func([]byte) []byte) []byte {
		answer := exchange(c)
		if c[1] == 0xDC && lose {
			lose = false
			return nil
		}
		return answer
	}})
	anyone := desfire.Rights{Read: desfire.Free, Write: desfire.Free, ReadWrite: desfire.Free}
	require.NoError(t, errors.Join(
		p.CreateApplication(ctx, desfire.Application{ID: 1, Keys: desfire.Keys{Settings: desfire.FactorySettings, Count: 1}}),
		p.SelectApplication(ctx, 1),
		p.CreateValueFile(ctx, desfire.Purse{Rights: anyone, Upper: 1000, Value: 1000}),
	))
	require.Error(t, p.Debit(ctx, 0, 250, desfire.Plain))
	require.ErrorIs(t, p.Debit(ctx, 0, 250, desfire.Plain), desfire.ErrSessionLost)
	require.ErrorIs(t, p.Commit(ctx), desfire.ErrSessionLost)
	require.NoError(t, errors.Join(p.Abort(ctx), p.Debit(ctx, 0, 250, desfire.Plain), p.Commit(ctx)))
	require.EqualValues(t, 750, must(p.Value(ctx, 0, desfire.Plain)))
}
