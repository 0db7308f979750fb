package desfire_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/dump"
)

// A scheme is a chip, a kind of key and a way to authenticate.
type scheme struct {
	name         string
	product      tags.Product
	cipher       desfire.Cipher
	keySize      int
	authenticate func(*desfire.Tag, context.Context, byte, desfire.Key) error
}

var (
	schemes = []scheme{
		{"first generation", tags.DESFire, desfire.DES, 8, (*desfire.Tag).Authenticate},
		{"legacy 2K3DES", tags.DESFireEV1, desfire.DES, 16, (*desfire.Tag).AuthenticateLegacy},
		{"DES", tags.DESFireEV1, desfire.DES, 8, (*desfire.Tag).Authenticate},
		{"2K3DES", tags.DESFireEV1, desfire.DES, 16, (*desfire.Tag).Authenticate},
		{"3K3DES", tags.DESFireEV1, desfire.ThreeKey3DES, 24, (*desfire.Tag).Authenticate},
		{"AES", tags.DESFireEV1, desfire.AES, 16, (*desfire.Tag).Authenticate},
		{"EV2", tags.DESFireEV2, desfire.AES, 16, (*desfire.Tag).AuthenticateEV2},
	}
	modes  = []desfire.Mode{desfire.Plain, desfire.MAC, desfire.Enciphered}
	keyOne = desfire.Rights{Read: 1, Write: 1, ReadWrite: 1}
)

const (
	standardFile = 1
	backupFile   = 2
	valueFile    = 3
	recordFile   = 4
)

func (s scheme) key() desfire.Key { return newKey(s.cipher, s.keySize, 1).WithVersion(0xA7) }

func (s scheme) legacy() bool { return s.product == tags.DESFire || s.name == "legacy 2K3DES" }

// issue returns a card whose application has a file of each kind under key 1.
func (s scheme) issue(t *testing.T, mode desfire.Mode) *tagsim.DESFire {
	t.Helper()
	ctx, card := t.Context(), newCard(s.product)
	p, factory := open(card), desfire.FactoryKey(s.cipher)
	require.NoError(t, errors.Join(
		p.CreateApplication(ctx, desfire.Application{ID: 0xF51230, Keys: desfire.Keys{Settings: desfire.FactorySettings, Count: 3, Cipher: s.cipher}}),
		p.SelectApplication(ctx, 0xF51230),
		s.authenticate(p, ctx, 0, factory),
		p.ChangeKey(ctx, 1, factory, s.key()),
		p.CreateDataFile(ctx, desfire.DataFile{Number: standardFile, Mode: mode, Rights: keyOne, Size: 300}),
		p.CreateDataFile(ctx, desfire.DataFile{Number: backupFile, Mode: mode, Rights: keyOne, Size: 80, Backup: true}),
		p.CreateValueFile(ctx, desfire.Purse{Number: valueFile, Mode: mode, Rights: keyOne, Lower: -10, Upper: 1000, Value: 100, LimitedCredit: true}),
		p.CreateRecordFile(ctx, desfire.RecordFile{Number: recordFile, Mode: mode, Rights: keyOne, Cyclic: true, Size: 70, MaxRecords: 3}),
	))
	return card
}

func (s scheme) enter(ctx context.Context, p *desfire.Tag) error {
	if err := p.SelectApplication(ctx, 0xF51230); err != nil {
		return err
	}
	return s.authenticate(p, ctx, 1, s.key())
}

func eachSchemeAndMode(t *testing.T, test func(t *testing.T, s scheme, mode desfire.Mode, card *tagsim.DESFire)) {
	for _, s := range schemes {
		for _, mode := range modes {
			t.Run(fmt.Sprint(s.name, " mode ", mode), func(t *testing.T) { test(t, s, mode, s.issue(t, mode)) })
		}
	}
}

func TestFiles(t *testing.T) {
	eachSchemeAndMode(t, func(t *testing.T, s scheme, mode desfire.Mode, issued *tagsim.DESFire) {
		for _, native := range []bool{false, true} {
			ctx, tag := t.Context(), must(tagsim.FromImage(issued.Image()))
			card := cardtest.New(tag)
			var onAir []byte
			card.OnCommand = func(c []byte) {
				require.Equal(t, native, c[0] != 0x90)
				onAir = append(onAir, c...)
			}
			p := desfire.New(card)
			p.Native = native
			require.NoError(t, s.enter(ctx, p))
			for _, size := range []int{1, 4, 6, 8, 12, 15, 16, 39, 43, 47, 48, 51, 55, 59, 60, 118, 297} {
				data := ndefsuite.Message(byte(size), size)
				if size == 16 { // Data may look like padding.
					data = append([]byte{0x80}, make([]byte, 15)...)
				}
				require.NoError(t, p.WriteData(ctx, standardFile, 3, data, mode), size)
				require.Equal(t, data, tag.Image().Applications[1].Files[0].Data.Bytes()[3:3+size])
				require.Equal(t, append([]byte{9}, data...), must(p.ReadData(ctx, []byte{9}, standardFile, 3, size, mode)))
			}
			require.Equal(t, mode != desfire.Enciphered, bytes.Contains(onAir, ndefsuite.Message(12, 12)))

			require.NoError(t, p.WriteData(ctx, backupFile, 0, []byte{7}, mode))
			require.NoError(t, errors.Join(p.Credit(ctx, valueFile, 5, mode), p.Abort(ctx)))
			require.NoError(t, errors.Join(p.WriteData(ctx, backupFile, 1, []byte{8}, mode), p.Debit(ctx, valueFile, 110, mode)))
			require.EqualValues(t, 100, must(p.Value(ctx, valueFile, mode)))
			require.NoError(t, p.Commit(ctx))
			require.Equal(t, []byte{0, 8}, must(p.ReadData(ctx, nil, backupFile, 0, 2, mode)))
			require.EqualValues(t, -10, must(p.Value(ctx, valueFile, mode)))
			want := desfire.FileSettings{Type: desfire.ValueFile, Mode: mode, Rights: keyOne, Lower: -10, Upper: 1000, LimitedCredit: true, CreditLimit: 110}
			require.Equal(t, want, must(p.FileSettings(ctx, valueFile)))
			require.NoError(t, errors.Join(p.LimitedCredit(ctx, valueFile, 30, mode), p.Credit(ctx, valueFile, 1, mode), p.Commit(ctx)))
			require.EqualValues(t, 21, must(p.Value(ctx, valueFile, mode)))

			require.ErrorIs(t, p.Debit(ctx, valueFile, 32, mode), desfire.StatusBoundary)
			_, err := p.Value(ctx, valueFile, mode)
			if s.legacy() {
				require.NoError(t, err, "a legacy session outlasts a refusal")
			} else {
				require.ErrorIs(t, err, tags.ErrAccess, "a refusal ends the session")
			}
		}
	})
}

func TestTornTransaction(t *testing.T) {
	eachSchemeAndMode(t, func(t *testing.T, s scheme, mode desfire.Mode, issued *tagsim.DESFire) {
		ctx, receipt := t.Context(), ndefsuite.Message(1, 80)
		for n := range 2 * 11 {
			tag := must(tagsim.FromImage(issued.Image()))
			card := cardtest.New(tag)
			[]func(int){card.Field.RemoveAfter, card.Field.RemoveDuring}[n%2](n / 2)
			p := desfire.New(card)
			err := errors.Join(s.enter(ctx, p), p.Debit(ctx, valueFile, 30, mode), p.WriteData(ctx, backupFile, 0, receipt, mode),
				p.WriteRecord(ctx, recordFile, 0, receipt[:70], mode), p.Commit(ctx))
			require.Equal(t, card.Field.State().Present, err == nil)

			p = open(tag)
			require.NoError(t, s.enter(ctx, p))
			value, stored := must(p.Value(ctx, valueFile, mode)), must(p.ReadData(ctx, nil, backupFile, 0, 80, mode))
			require.True(t, value == 70 && bytes.Equal(stored, receipt) || value == 100 && err != nil && bytes.Equal(stored, make([]byte, 80)))
			require.Equal(t, value == 70, must(p.FileSettings(ctx, recordFile)).Records == 1)
		}
	})
}

func TestAlteredExchangesAreCaught(t *testing.T) {
	eachSchemeAndMode(t, func(t *testing.T, s scheme, mode desfire.Mode, card *tagsim.DESFire) {
		if mode == desfire.Plain {
			return
		}
		ctx := t.Context()
		var change func(answer []byte) []byte
		p := open(ndefsuite.Altered{Card: card, Change: func(c []byte, exchange func([]byte) []byte) []byte {
			switch c[1] {
			case 0xDC:
				c[6] ^= 1
			case 0x6C:
				return change(exchange(c))
			}
			return exchange(c)
		}})
		for _, change = range []func([]byte) []byte{
			func(a []byte) []byte { a[0] ^= 1; return a },
			func(a []byte) []byte { a[len(a)-3] ^= 1; return a },
			func(a []byte) []byte { return slices.Delete(a, 4, len(a)-2) },
			func(a []byte) []byte { return a[len(a)-2:] },
		} {
			require.NoError(t, s.enter(ctx, p))
			_, err := p.Value(ctx, valueFile, mode)
			require.ErrorIs(t, err, desfire.ErrIntegrity)
			require.ErrorIs(t, p.Commit(ctx), desfire.ErrSessionLost)
		}
		require.NoError(t, s.enter(ctx, p))
		require.ErrorIs(t, p.Debit(ctx, valueFile, 1, mode), desfire.StatusIntegrity)
	})
}

func TestKeys(t *testing.T) {
	for _, s := range schemes {
		t.Run(s.name, func(t *testing.T) {
			ctx, card := t.Context(), cardtest.New(s.issue(t, desfire.MAC))
			p, factory, next := desfire.New(card), desfire.FactoryKey(s.cipher), newKey(s.cipher, s.keySize, 5).WithVersion(2)
			require.NoError(t, p.SelectApplication(ctx, 0xF51230))
			require.Equal(t, desfire.Keys{Settings: desfire.FactorySettings, Count: 3, Cipher: s.cipher}, must(p.Keys(ctx)))
			require.EqualValues(t, 0xA7, must(p.KeyVersion(ctx, 1)))

			tries := 0
			card.OnCommand = func(c []byte) { tries += bytes.Count(c[1:2], []byte{0xAF}) }
			require.ErrorIs(t, s.authenticate(p, ctx, 1, factory), tags.ErrAccess)
			require.Equal(t, 1, tries)
			require.ErrorIs(t, s.authenticate(p, ctx, 3, factory), desfire.StatusNoSuchKey)

			require.NoError(t, s.authenticate(p, ctx, 0, factory))
			require.ErrorIs(t, p.ChangeKey(ctx, 1, factory, next), desfire.StatusIntegrity, "the wrong old key")
			require.NoError(t, s.authenticate(p, ctx, 0, factory))
			require.NoError(t, p.ChangeKey(ctx, 1, s.key(), next))
			require.NoError(t, p.ChangeFileSettings(ctx, standardFile, desfire.FileSettings{Rights: desfire.Rights{Read: desfire.Free, Change: desfire.Never}}))
			require.NoError(t, errors.Join(p.DeleteFile(ctx, backupFile), p.ChangeKeySettings(ctx, 0x0B)))
			require.NoError(t, p.ChangeKey(ctx, 0, factory, next))
			require.Equal(t, []byte{standardFile, valueFile, recordFile}, must(p.Files(ctx)))
			require.Equal(t, []byte{0}, must(p.ReadData(ctx, nil, standardFile, 0, 1, desfire.Plain)))
			require.ErrorIs(t, p.DeleteFile(ctx, valueFile), desfire.StatusAuthentication)
			require.NoError(t, errors.Join(s.authenticate(p, ctx, 1, next), s.authenticate(p, ctx, 0, next)))
			require.NoError(t, p.DeleteApplication(ctx, 0xF51230))
			require.Empty(t, must(p.Applications(ctx)))

			// The card's own key takes any cipher.
			require.NoError(t, errors.Join(p.Authenticate(ctx, 0, desfire.Key{}), p.ChangeKey(ctx, 0, desfire.Key{}, next)))
			require.NoError(t, errors.Join(s.authenticate(p, ctx, 0, next), p.ChangeKey(ctx, 0, next, desfire.Key{})))
			require.NoError(t, p.Authenticate(ctx, 0, desfire.Key{}))
		})
	}
}

func TestACardMustProveTheKeyToo(t *testing.T) {
	for _, s := range schemes {
		p := open(ndefsuite.Altered{Card: s.issue(t, desfire.MAC), Change: func(c []byte, exchange func([]byte) []byte) []byte {
			answer := exchange(c)
			if c[1] == 0xAF {
				answer[0] ^= 1
			}
			return answer
		}})
		require.ErrorContains(t, s.enter(t.Context(), p), "the card does not know the key")
	}
}

func TestCard(t *testing.T) {
	ctx, tag := t.Context(), newCard(tags.DESFireEV1)
	p := open(tag)
	v := must(p.Version(ctx))
	require.Equal(t, tags.Product("MIFARE DESFire EV1 4K"), v.Product())
	require.Equal(t, 4096, v.Size())
	require.Equal(t, tag.Image().UID, v.UID())
	require.ErrorIs(t, p.EraseCard(ctx), tags.ErrAccess)

	free := must(p.FreeMemory(ctx))
	require.NoError(t, p.Authenticate(ctx, 0, desfire.Key{}))
	require.Equal(t, v, must(p.Version(ctx)))
	require.Equal(t, v.UID(), must(p.UID(ctx)))
	for id := range uint32(28) {
		require.NoError(t, p.CreateApplication(ctx, desfire.Application{ID: 1 + id, Keys: desfire.Keys{Count: 1}}))
	}
	require.Len(t, must(p.Applications(ctx)), 28)
	require.NoError(t, p.DeleteApplication(ctx, 5))
	require.Less(t, must(p.FreeMemory(ctx)), free)
	require.NoError(t, p.EraseCard(ctx))
	require.Equal(t, free, must(p.FreeMemory(ctx)))
	require.ErrorIs(t, p.SelectApplication(ctx, 1), desfire.StatusApplicationNotFound)

	_, err := open(must(tagsim.NewType4(tagsim.Type4Config{}))).Version(ctx)
	require.ErrorIs(t, err, errors.ErrUnsupported)
}

func TestBadArgumentsSendNothing(t *testing.T) {
	ctx, s := t.Context(), schemes[5]
	card := cardtest.New(s.issue(t, desfire.MAC))
	p := desfire.New(card)
	require.NoError(t, s.enter(ctx, p))
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	sent := card.Exchanges()
	for want, err := range map[string]error{
		"24 bits":       p.SelectApplication(ctx, 1<<24),
		"1 to 14 keys":  p.CreateApplication(ctx, desfire.Application{ID: 1}),
		"needs an ISO":  p.CreateApplication(ctx, desfire.Application{ID: 1, Keys: desfire.Keys{Count: 1}, Name: []byte{1}}),
		"Free or Never": p.CreateDataFile(ctx, desfire.DataFile{Size: 1, Rights: desfire.Rights{Read: 16}}),
		"not 0":         p.CreateDataFile(ctx, desfire.DataFile{}),
		"outside":       p.WriteData(ctx, 1, 1<<24-1, []byte{1}, desfire.MAC),
		"none of":       p.WriteData(ctx, 1, 0, []byte{1}, 2),
		"negative":      p.Debit(ctx, valueFile, -1, desfire.MAC),
		"0 to 13":       p.Authenticate(ctx, 14, s.key()),
		"are AES keys":  p.ChangeKey(ctx, 1, s.key(), desfire.Key{}),
		"a DES key":     p.AuthenticateLegacy(ctx, 0, s.key()),
		"canceled":      p.Commit(cancelled),
	} {
		require.ErrorContains(t, err, want)
	}
	require.Equal(t, sent, card.Exchanges())
	require.EqualValues(t, 100, must(p.Value(ctx, valueFile, desfire.MAC)), "the session has survived")
	_, err := desfire.NewKey(desfire.AES, make([]byte, 8))
	require.ErrorContains(t, err, "no AES key has 8 bytes")
}

func TestEndlessAnswers(t *testing.T) {
	for _, size := range []int{0, 200} {
		_, err := open(ndefsuite.Altered{Card: newCard(tags.DESFireEV1), Change: func([]byte, func([]byte) []byte) []byte {
			return append(make([]byte, size), 0x91, 0xAF)
		}}).Version(t.Context())
		require.ErrorContains(t, err, "past the limit")
	}
}

func TestDumpLeavesProtectedFilesUnknown(t *testing.T) {
	ctx, img := t.Context(), schemes[5].issue(t, desfire.Enciphered).Image()
	records := dump.File{Number: 9, Settings: testenv.Hex("04 00 00E0 030000 050000 020000"), Data: dump.MemoryOf([]byte("onetwo"))}
	img.Applications[1].Files = append(img.Applications[1].Files, records)
	got := must(open(must(tagsim.FromImage(img))).Dump(ctx, nil))
	want := &img.Applications[1]
	want.Keys = nil
	for _, f := range want.Files[:3] {
		f.Data.Forget(0, f.Data.Len())
	}
	require.Equal(t, img, got)

	// An NDEF application that hides its list still gives its files.
	card := newCard(tags.DESFireEV1)
	p := open(card)
	require.NoError(t, errors.Join(p.FormatNDEF(ctx), p.WriteNDEF(ctx, []byte("hello")), p.Authenticate(ctx, 0, desfire.Key{}), p.ChangeKeySettings(ctx, 0)))
	var copied air.Card = must(tagsim.FromImage(must(p.Dump(ctx, nil))))
	require.Equal(t, "hello", string(must(open(copied).ReadNDEF(ctx, nil))))
}

func TestALostAnswerIsNotRepeated(t *testing.T) {
	ctx, s, debits := t.Context(), schemes[5], 0
	p := open(ndefsuite.Altered{Card: s.issue(t, desfire.MAC), Change: func(c []byte, exchange func([]byte) []byte) []byte {
		if answer := exchange(c); c[1] != 0xDC {
			return answer
		}
		debits++
		return nil
	}})
	require.NoError(t, s.enter(ctx, p))
	require.ErrorIs(t, p.Debit(ctx, valueFile, 1, desfire.MAC), readers.ErrRefused)
	require.ErrorIs(t, p.Commit(ctx), desfire.ErrSessionLost)
	require.Equal(t, 1, debits)
}

func TestKeysPrintMasked(t *testing.T) {
	key := must(desfire.NewKey(desfire.AES, bytes.Repeat([]byte{0x4B}, 16)))
	p := desfire.New(nil)
	p.SetCardKey(key)
	var out bytes.Buffer
	for _, verb := range []string{"%v", "%+v", "%#v", "%x", "%d", "%s"} {
		fmt.Fprintf(&out, verb+verb+verb, key, &key, p)
	}
	out.Write(must(json.Marshal(struct{ K desfire.Key }{key})))
	fmt.Fprint(&out, key.LogValue())
	require.Contains(t, out.String(), "AES key ********")
	require.NotRegexp(t, `(?i)4b4b4b|75.75|KKK|0x4b,`, out.String())
}

func TestAnApplicationWithNoKeys(t *testing.T) {
	ctx, p, keys := t.Context(), open(newCard(tags.DESFireEV1)), desfire.Keys{Settings: desfire.FactorySettings}
	require.NoError(t, errors.Join(
		p.CreateApplication(ctx, desfire.Application{ID: 7, Keys: keys, ISOID: 0x1234}),
		p.SelectApplication(ctx, 7),
		p.CreateDataFile(ctx, desfire.DataFile{ISOID: 1, Size: 1, Rights: desfire.Rights{Read: desfire.Free}}),
	))
	require.Equal(t, keys, must(p.Keys(ctx)))
	require.ErrorIs(t, p.Authenticate(ctx, 0, desfire.Key{}), desfire.StatusNoSuchKey)
	require.EqualValues(t, 0x1234, must(p.Dump(ctx, nil)).Applications[1].ISOID, "an ISO ID is listed without a name")
}

func TestASearchForNDEFEndsAtCardLevel(t *testing.T) {
	ctx, s := t.Context(), schemes[5]
	p := open(s.issue(t, desfire.MAC))
	require.NoError(t, p.SelectApplication(ctx, 0xF51230))
	_, err := p.NDEFInfo(ctx)
	require.ErrorIs(t, err, tags.ErrNoNDEF)
	// Only the card's own key can change its cipher.
	require.NoError(t, errors.Join(p.Authenticate(ctx, 0, desfire.Key{}), p.ChangeKey(ctx, 0, desfire.Key{}, s.key())))
	require.NoError(t, errors.Join(p.SelectApplication(ctx, 0), p.Authenticate(ctx, 0, s.key())))
}
