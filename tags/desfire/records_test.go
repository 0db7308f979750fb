package desfire_test

import (
	"errors"
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
)

func TestCyclicRecords(t *testing.T) {
	eachSchemeAndMode(t, func(t *testing.T, s scheme, mode desfire.Mode, card *tagsim.DESFire) {
		ctx, p := t.Context(), open(card)
		require.NoError(t, s.enter(ctx, p))
		var kept []byte
		for n := range byte(4) {
			record := ndefsuite.Message(n, 70)
			clear(record[68:]) // What is not written is zero.
			require.NoError(t, errors.Join(p.WriteRecord(ctx, recordFile, 2, record[2:68], mode), p.WriteRecord(ctx, recordFile, 0, record[:2], mode)))
			require.Equal(t, kept, must(p.ReadRecords(ctx, nil, recordFile, 0, len(kept)/70, 70, mode)), "nothing shows before Commit")
			require.NoError(t, p.Commit(ctx))
			kept = append(kept[max(0, len(kept)-70):], record...)
		}
		want := desfire.FileSettings{Type: desfire.CyclicRecordFile, Mode: mode, Rights: keyOne, Size: 70, Records: 2, MaxRecords: 3}
		require.Equal(t, want, must(p.FileSettings(ctx, recordFile)))
		require.Equal(t, kept, must(p.ReadRecords(ctx, nil, recordFile, 0, 2, 70, mode)))
		require.Equal(t, kept[:70], must(p.ReadRecords(ctx, nil, recordFile, 1, 1, 70, mode)))

		if err := p.UpdateRecord(ctx, recordFile, 1, 5, []byte{1, 2}, mode); s.product == tags.DESFireEV2 {
			require.NoError(t, errors.Join(err, p.Commit(ctx)))
			copy(kept[5:], []byte{1, 2})
			require.Equal(t, kept, must(p.ReadRecords(ctx, nil, recordFile, 0, 2, 70, mode)))
		} else {
			require.ErrorIs(t, err, errors.ErrUnsupported)
		}

		require.NoError(t, errors.Join(s.enter(ctx, p), p.ClearRecords(ctx, recordFile)))
		require.ErrorIs(t, p.WriteRecord(ctx, recordFile, 0, []byte{1}, mode), desfire.StatusPermissionDenied)
		require.NoError(t, s.enter(ctx, p))
		require.Equal(t, 2, must(p.FileSettings(ctx, recordFile)).Records, "the refusal has aborted the clearing")
		require.NoError(t, errors.Join(p.ClearRecords(ctx, recordFile), p.Commit(ctx)))
		_, err := p.ReadRecords(ctx, nil, recordFile, 0, 1, 70, mode)
		require.ErrorIs(t, err, desfire.StatusBoundary)
	})
}

func TestAFullLinearFileRefuses(t *testing.T) {
	ctx, tag := t.Context(), newCard(tags.DESFireEV1)
	card := cardtest.New(tag)
	var last []byte
	card.OnCommand = func(c []byte) { last = append(last[:0], c...) }
	p, anyone := desfire.New(card), desfire.Rights{Read: desfire.Free, Write: desfire.Free, ReadWrite: desfire.Free}
	require.NoError(t, errors.Join(
		p.CreateApplication(ctx, desfire.Application{ID: 1, Keys: desfire.Keys{Settings: desfire.FactorySettings}, ISOID: 0x1000}),
		p.SelectApplication(ctx, 1),
		p.CreateRecordFile(ctx, desfire.RecordFile{Number: 3, ISOID: 0x3456, Rights: anyone, Size: 3, MaxRecords: 2}),
	))
	require.Equal(t, testenv.Hex("90C10000 0C 03 5634 00 E0EE 030000 020000 00"), last)
	for _, record := range []string{"one", "two"} {
		require.NoError(t, errors.Join(p.WriteRecord(ctx, 3, 0, []byte(record), desfire.Plain), p.Commit(ctx)))
	}
	require.ErrorIs(t, p.WriteRecord(ctx, 3, 0, []byte("six"), desfire.Plain), desfire.StatusBoundary)
	require.Equal(t, "onetwo", string(must(p.Dump(ctx, nil)).Applications[1].Files[0].Data.Bytes()))

	sent := card.Exchanges()
	require.ErrorContains(t, p.CreateRecordFile(ctx, desfire.RecordFile{Cyclic: true, Size: 1, MaxRecords: 1}), "2 or more records")
	require.ErrorContains(t, p.WriteRecord(ctx, 3, -1, []byte{1}, desfire.Plain), "outside any record")
	require.ErrorContains(t, p.UpdateRecord(ctx, 3, -1, 0, []byte{1}, desfire.Plain), "no file has a record -1")
	_, err := p.ReadRecords(ctx, nil, 3, 0, 1<<20, 1<<20, desfire.Plain)
	require.ErrorContains(t, err, "outside any file")
	require.Equal(t, sent, card.Exchanges())
}

// These are the examples of NXP's AN10922, with the version put back into the keys.
func TestDiversify3DES(t *testing.T) {
	input := append(testenv.Hex("04782E21801D80 3042F5"), "NXP A"...)
	for _, c := range []struct {
		cipher       desfire.Cipher
		master, want string
		input        int
	}{
		{desfire.DES, "00112233445566778899AABBCCDDEEFF", "16F9587D9E8910C96B9648D006107DD7", 15},
		{desfire.ThreeKey3DES, "00112233445566778899AABBCCDDEEFF0102030405060708", "2E0DD03774D3FA9B5705AB0BDA91CA0B55B8E07FCDBF10EC", 13},
	} {
		master := must(desfire.NewKey(c.cipher, testenv.Hex(c.master)))
		require.True(t, must(desfire.NewKey(c.cipher, testenv.Hex(c.want))) == must(master.Diversify(input[:c.input])), fmt.Sprint(c.cipher))
		_, err := master.Diversify(make([]byte, 16))
		require.ErrorContains(t, err, "1 to 15 bytes")
	}
}
