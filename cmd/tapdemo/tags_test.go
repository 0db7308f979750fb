package main

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/internal/rig/pcsctest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags/dump"
)

func TestReadFlipperDumps(t *testing.T) {
	t.Parallel()
	s, read := newShell(t), 0
	for _, d := range testenv.VectorJSON[[]struct {
		File, Format, Kind, UID string
		NDEF                    *string
		Capacity                int
		Records                 []struct{ URI string }
	}](t, "tags/dumps.json") {
		if !strings.HasPrefix(d.Format, "flipper") || d.Kind != "type2" {
			continue
		}
		const line = "read --reader sim:amr220-ble --card"
		path := testenv.VectorPath(t, "tags/dumps/"+d.File)
		got := s.json(exitDone, line, path)
		require.Equal(t, strings.ToUpper(d.UID), got.UID, d.File)
		if read++; d.NDEF == nil {
			require.Nil(t, got.NDEF, d.File)
			continue
		}
		require.Equal(t, strings.ToUpper(*d.NDEF), *got.NDEF, d.File)
		require.Equal(t, d.Capacity, got.Capacity, d.File)
		require.Len(t, got.Records, len(d.Records), d.File)
		for i, r := range d.Records {
			require.Equal(t, r.URI, got.Records[i].URI, d.File)
			require.Contains(t, s.want(exitDone, line, path).stdout, r.URI)
		}
	}
	require.Greater(t, read, 12)
}

func TestReadProtected(t *testing.T) {
	t.Parallel()
	s, path := newShell(t), testenv.VectorPath(t, "tags/dumps/flipper_unittest_ntag213_locked.nfc")
	got := s.json(exitDone, "read --card", path)
	require.True(t, got.Protected && got.NDEF == nil)
	require.Equal(t, "--password", got.OpensWith)
	require.Contains(t, s.want(exitDone, "read --card", path).stdout, "open it with --password")
	require.NotContains(t, s.want(exitFailed, "read --password 0BADC0DE --card", path).stderr, "0BADC0DE")

	image, _, err := dump.Load(path)
	require.NoError(t, err)
	s.vars[envPassword] = hexOf(image.Memory.Bytes()[43*4:][:4])
	require.False(t, s.json(exitDone, "read --card", path).Protected)
}

func TestReadsNoMoreThanNeeded(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	wrote := s.json(exitDone, "write --card ntag215 --uri https://example.com/abcdefghijkl --save", s.path("t.nfc"))
	require.Len(t, *wrote.NDEF, 2*29)
	got := s.json(exitDone, "read --card", s.path("t.nfc"))
	require.Equal(t, "NTAG215", got.Product)
	require.Equal(t, 4, got.Exchanges, "GET_VERSION and three READs")
}

func TestLifeOfEachTag(t *testing.T) {
	t.Parallel()
	for _, c := range sim.Cards() {
		if c.Kind != sim.Tag {
			continue
		}
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			formatted, written, locked := s.path("formatted.nfc"), s.path("written.nfc"), s.path("locked.nfc")
			s.want(exitDone, "format --card "+c.Name+"-blank --save", formatted)
			require.Equal(t, new(""), s.json(exitDone, "read --card", formatted).NDEF)

			before := s.read(formatted)
			s.want(exitUsage, "write --text x --card", formatted, "--save", formatted)
			s.want(exitUsage, "read --card", formatted, "--trace", formatted)
			s.want(exitUsage, "dump --card", formatted, formatted)
			s.want(exitDone, "write --text Grüezi --lang de --card", formatted, "--save", written)
			require.Equal(t, before, s.read(formatted))

			require.Contains(t, s.want(exitDone, "dump --card", written, s.path("dump.nfc")).stderr, "Reading")
			record := s.json(exitDone, "read --card", s.path("dump.nfc")).Records[0]
			require.Equal(t, []string{"T", "Grüezi", "de"}, []string{record.Type, record.Text, record.Lang})

			if c.Name != "felica-standard" { // Only its issuer's keys can lock it.
				s.want(exitDone, "lock --yes --card", written, "--save", locked)
				require.True(t, s.json(exitDone, "read --card", locked).ReadOnly)
				require.Contains(t, s.want(exitFailed, "write --text x --card", locked).stderr, "read-only")
			}
		})
	}
}

func TestWriteEachRecord(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	vcf := s.write("a.vcf", "\uFEFFBEGIN:VCARD\r\nVERSION:3.0\r\nFN:Zoë\r\nEND:VCARD\r\n")
	for _, c := range []struct {
		args        []string
		kind, shows string
	}{
		{[]string{"--uri", "https://a.example/x;y=1"}, "U", "https://a.example/x;y=1"},
		{[]string{"--hex", "0xD1, 0x01, 0x04, 0x55\n05:31:31:32"}, "U", "tel:112"},
		{[]string{"--poster", `https://a.example\;b=c;title=One;lang=en;title=Eins;lang=de;action=open`}, "Sp", "Eins (de)"},
		{[]string{"--wifi", "Cafe; Bar;password=espresso1"}, "application/vnd.wfa.wsc", "Cafe; Bar"},
		{[]string{"--vcard", "Ada;phone=1;phone=22;address=Main St"}, "text/vcard", "phone: 22"},
		{[]string{"--vcard", "@" + vcf}, "text/vcard", "Zoë"},
		{[]string{"--bluetooth", "01:BF:88:80:07:03;name=Box"}, "application/vnd.bluetooth.ep.oob", "Box"},
		{[]string{"--bluetooth-le", "01:BF:88:80:07:03;type=random"}, "application/vnd.bluetooth.le.oob", "01:BF"},
		{[]string{"--handover", "--bluetooth", "01BF88800703"}, "Hs", "carrier"},
		{[]string{"--device-info", "Acme;model=One;firmware=1.2"}, "Di", "1.2"},
		{[]string{"--mime", "application/json;text={}"}, "application/json", "payload: {}"},
		{[]string{"--external", "example.com:x;hex=00FF"}, "example.com:x", "payload: 00FF"},
		{[]string{"--app", "com.example.app"}, "android.com:pkg", "com.example.app"},
		{[]string{"--record", "text=a=b", "--record", "uri=tel:1"}, "T", "Record 2     tel:1"},
	} {
		s.want(exitDone, "write --card ntag216 --save", append([]string{s.path("t.nfc")}, c.args...)...)
		require.Equal(t, c.kind, s.json(exitDone, "read --card", s.path("t.nfc")).Records[0].Type)
		out := s.want(exitDone, "read --card", s.path("t.nfc")).stdout
		require.Contains(t, out, c.shows)
		require.NotContains(t, out, "espresso1")
	}
	require.Equal(t, new(""), s.json(exitDone, "write --card ntag213 --hex", "").NDEF)
	require.Contains(t, s.want(exitDone, "write --card peer --text hi").stdout, "Sent")
	require.Equal(t, sim.SampleURI, s.json(exitDone, "read --card peer").Records[0].URI)
}

func TestHostileText(t *testing.T) {
	t.Parallel()
	const hostile = "a\x1b[2J\a\r\u009b\u202e\x7fz"
	s := newShell(t)
	wrote := s.json(exitDone, "write --card ntag216 --text", hostile, "--mime", "a/b;text="+hostile, "--save", s.path("t.nfc"))
	require.Equal(t, hostile, wrote.Records[0].Text)
	for _, line := range []string{"read --card " + s.path("t.nfc"), "decode ndef " + *wrote.NDEF, "decode tlv 50051B5B324A07", "read --card a\x1b.nfc"} {
		for _, mode := range []string{"", " --json", " --reveal"} {
			o := s.try(line + mode)
			require.False(t, strings.ContainsAny(o.stdout+o.stderr, "\x1b\a\r\u009b\u202e\x7f"), "%q", o)
		}
	}
}

func TestFormatOptions(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	require.Equal(t, 126, s.json(exitDone, "format --card desfire-blank --capacity 100").Capacity)
	s.want(exitUsage, "format --card ntag213 --capacity 100")
	s.want(exitDone, "format --card classic1k-blank --key-b 0A0B0C0D0E0F --save", s.path("c.mct"))
	require.Contains(t, s.want(exitFailed, "lock --yes --card", s.path("c.mct")).stderr, "--key")
	s.vars[envTagKey] = "111111111111, 0A0B0C0D0E0F"
	s.want(exitDone, "lock --yes --card", s.path("c.mct"))
}

func TestWatch(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	require.Equal(t, 1, strings.Count(s.want(exitDone, "read --watch --json --card ntag213 --timeout 0.3").stdout, "\n"))

	var cancel context.CancelFunc
	s.ctx, cancel = context.WithCancel(t.Context())
	time.AfterFunc(50*time.Millisecond, cancel)
	s.want(exitDone, "read --watch --card ntag213")
	require.Contains(t, s.want(exitFailed, "read --reader sim:amr220 --timeout 1h").stderr, "interrupted")
}

func TestThroughPCSC(t *testing.T) {
	t.Parallel()
	emulator := readersim.NewACR1251U()
	daemon := pcsctest.Start(t, pcscd.Device{Emulator: emulator})
	s := newShell(t)
	place := func(name string) {
		card, err := sim.NewCard(name)
		require.NoError(t, err)
		emulator.Field(readers.PICC).Place(card)
	}
	require.Regexp(t, `ACR1251U\S* +PICC`, s.want(exitDone, "readers").stdout)
	place("ntag215")
	require.Equal(t, sim.SampleURI, s.json(exitDone, "read --reader pcsc:").Records[0].URI)
	s.want(exitDone, "write --text real")
	require.Equal(t, "real", s.json(exitDone, "read").Records[0].Text)
	require.Contains(t, s.want(exitDone, "device firmware").stdout, "ACR1251U")

	// On a real reader the simulator's keys are not trusted.
	require.NoError(t, daemon.Unplug(0))
	require.Contains(t, s.want(exitDone, "readers").stdout, "No reader")
	place("visa")
	require.NoError(t, daemon.Plug(0))
	paid := s.json(exitDone, "pay --amount 1 --currency EUR")
	require.True(t, paid.CryptogramType == "ARQC" && !paid.ODA.Verified)

	require.NoError(t, daemon.Unplug(0))
	place("classic1k-blank")
	require.NoError(t, daemon.Plug(0))
	require.Contains(t, s.want(exitUsage, "format").stderr, "--yes")
	s.want(exitDone, "format --yes")

	require.NoError(t, daemon.Stop())
	require.Contains(t, s.want(exitFailed, "readers").stderr, "pcscd")
}
