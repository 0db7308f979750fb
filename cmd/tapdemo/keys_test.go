package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"io"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/mpos/pin"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/hostsim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// prepared returns the dump file of a built-in tag, once change has worked on it.
func (s *shell) prepared(name string, change func(tags.NDEF)) string {
	card, err := sim.NewCard(name)
	require.NoError(s, err)
	for tap, err := range kernel.Taps(s.ctx, cardtest.New(card)) {
		require.NoError(s, err)
		_, err := tap.Identify(s.ctx)
		require.NoError(s, err)
		tag, err := tap.NDEF()
		require.NoError(s, err)
		change(tag)
		break
	}
	path := s.path(name + ".json")
	_, err = dump.Save(path, card.(tagsim.Tag).Image(), dump.Options{Format: dump.Native})
	require.NoError(s, err)
	return path
}

func TestUltralightCKey(t *testing.T) {
	t.Parallel()
	s, key := newShell(t), ultralight.Key([]byte("0123456789abcdef"))
	path := s.prepared("ultralight-c", func(tag tags.NDEF) {
		require.NoError(t, tag.(*ultralight.Tag).SetKey(s.ctx, key))
		require.NoError(t, tag.(*ultralight.Tag).Protect(s.ctx, ultralight.Protection{FirstPage: 4, Reads: true}))
	})
	for _, reader := range []string{"sim:amr220", "sim:acr122l", "sim:acr1255u-ble"} {
		on := " --reader " + reader + " --card " + path
		require.Equal(t, "--key", s.json(exitDone, "read"+on).OpensWith, reader)
		require.Contains(t, s.want(exitFailed, "read"+on+" --key", strings.Repeat("42", 16)).stderr, "--key")
		require.Equal(t, sim.SampleURI, s.json(exitDone, "read"+on+" --key", hexOf(key[:])).Records[0].URI)
		s.want(exitDone, "write --text x"+on+" --key", hexOf(key[:]))
	}
}

func TestDESFireKey(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		prefix string
		cipher desfire.Cipher
		size   int
	}{{"AES:", desfire.AES, 16}, {"des:", desfire.DES, 16}, {"des:", desfire.ThreeKey3DES, 24}} {
		s, raw := newShell(t), []byte("02468bdfhjlnprtvxzBDFHJL")[:c.size]
		key, err := desfire.NewKey(c.cipher, raw)
		require.NoError(t, err)
		path := s.prepared("desfire-blank", func(tag tags.NDEF) {
			card, factory := tag.(*desfire.Tag), desfire.FactoryKey(desfire.DES)
			require.NoError(t, card.Authenticate(s.ctx, 0, factory))
			require.NoError(t, card.ChangeKeySettings(s.ctx, 0x09)) // Nothing is free.
			require.NoError(t, card.ChangeKey(s.ctx, 0, factory, key))
		})
		require.Contains(t, s.want(exitFailed, "format --card", path).stderr, "aes:HEX")
		s.vars[envTagKey] = "FFFFFFFFFFFF; " + c.prefix + hexOf(raw) + ";"
		s.want(exitDone, "write --format --text x --card", path, "--save", s.path("w.json"))
		require.Equal(t, "x", s.json(exitDone, "read --card", s.path("w.json")).Records[0].Text)
	}
}

func TestPINKey(t *testing.T) {
	t.Parallel()
	seed := sha256.Sum256([]byte("tapkern hostsim: for tests only"))
	tdes, err := pin.NewTDESKey(seed[:16])
	require.NoError(t, err)
	aes, err := pin.NewAESKey(seed[16:])
	require.NoError(t, err)
	for ksn, base := range map[string]pin.Key{"tapkern\x00\x00\x00": tdes, "tapkern1\x00\x00\x00\x00": aes} {
		initial, err := pin.InitialKey(base, []byte(ksn))
		require.NoError(t, err)
		s, key := newShell(t), hexOf(initial.Reveal())
		line := "pay --card visa" + euros + "100 --acquirer " + startHost(t, hostsim.Options{}).Addr()
		require.Contains(t, s.want(exitUsage, line, "--pin-key", key).stderr, "--pin-ksn")
		line += " --pin-ksn " + hexOf([]byte(ksn))
		require.NotContains(t, s.want(exitUsage, line, "--pin-key", key[2:]).stderr, key[2:])
		require.Equal(t, "online_pin", s.json(exitDone, line, "--pin-key", key).CVM)
		s.vars[envPINKey] = key
		require.Equal(t, "declined", s.json(exitNotApproved, line+" --pin 9999").Outcome)
	}
}

func TestAskApplication(t *testing.T) {
	t.Parallel()
	candidates := []contact.Candidate{
		{AID: emv.Bytes{0xA0, 1}, Label: emv.Text("CREDIT\x1b[2J")},
		{AID: emv.Bytes{0xA0, 2}, Label: emv.Text("DEBIT"), PreferredName: emv.Text("Everyday"), CodeTable: 1},
		{AID: emv.Bytes{0xA0, 3}, Label: emv.Text("SAVINGS"), PreferredName: emv.Text("\xc9pargne"), CodeTable: 1},
	}
	var shown bytes.Buffer
	a := &app{log: newPrinter(&shown, func(string) string { return "" })}
	i, err := a.askApplication(t.Context(), strings.NewReader("0\n4\nx\n 2 \r\n"), candidates)
	require.NoError(t, err)
	require.Equal(t, 1, i)
	require.Contains(t, shown.String(), " 2  Everyday  A002\n 3  SAVINGS  A003\n")
	require.Equal(t, 3, strings.Count(shown.String(), "not in the list"))
	require.NotContains(t, shown.String(), "\x1b")

	ended, cancel := context.WithCancel(t.Context())
	cancel()
	silent, keyboard := io.Pipe()
	defer func() { require.NoError(t, keyboard.Close()) }()
	for in, ctx := range map[io.Reader]context.Context{strings.NewReader("\n1\n"): t.Context(), strings.NewReader(""): t.Context(), silent: ended} {
		_, err = a.askApplication(ctx, in, candidates)
		require.ErrorIs(t, err, emv.ErrCanceled)
	}
}
