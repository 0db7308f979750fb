package benchmarks

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags/classic"
	"github.com/tapkern/tapkern/tags/felica"
	"github.com/tapkern/tapkern/tlv"
)

// tripURI makes a message of 29 bytes, which shares no page with a built-in tag's.
const tripURI = ndef.URI("https://shop.test/taps/000000029")

// tripReaders are the models with drivers of their own, on each transport.
var tripReaders = []string{"acr1251u", "acr122l", "acr1255u", "acr1255u-ble", "acr1281u", "amr220", "amr220-ble"}

// A tripStep is a whole tap, from the wait for the card to the result.
type tripStep func(t *testing.T, r readers.Reader)

// A tripRadio is what the air adds to the bytes of a command or an answer.
type tripRadio struct {
	overhead    int // bytes
	bitsPerByte int
	kbits       float64
}

var (
	tripTypeA  = tripRadio{2, 9, 106}  // CRC; parity
	tripISODEP = tripRadio{3, 9, 106}  // and PCB
	tripFeliCa = tripRadio{10, 8, 212} // preamble, sync code and CRC
)

// A tripKind is a kind of tap, done by the library and with the fewest commands.
type tripKind struct {
	name, card   string
	polling      readers.Polling
	radio        tripRadio
	ours, fewest tripStep

	// want has, for each of tripReaders, the commands to the card and to the reader,
	// or "-" if the reader cannot serve this card.
	want, wantFewest string
}

var tripKinds = []tripKind{
	{"NTAG215 read", "ntag215", readers.PollTypeA, tripTypeA, tripRead, tripScript(fewestType2Read),
		"3/4 3/4 3/4 3/4 3/4 3/4 3/4", "3/4 3/4 3/4 3/4 3/4 3/4 3/4"},
	{"Classic 1K read", "classic1k", readers.PollTypeA, tripTypeA, tripRead, tripScript(fewestClassicRead),
		"8/10 8/9 8/10 8/10 8/10 8/10 8/10", "8/10 8/9 8/10 8/10 8/10 8/10 8/10"},
	{"FeliCa read", "felica", readers.PollFeliCa212, tripFeliCa, tripRead, tripScript(fewestType3Read),
		"3/4 3/6 3/8 3/7 - 3/4 3/4", "3/4 3/4 3/8 3/7 - 3/4 3/4"},
	{"Type 4 read", "type4", readers.PollTypeA, tripISODEP, tripRead, tripScript(fewestType4Read),
		"6/7 6/7 6/7 6/7 6/7 6/7 6/7", "6/7 6/7 6/7 6/7 6/7 6/7 6/7"},
	{"Topaz read", "topaz", readers.PollTopaz, tripTypeA, tripRead, tripScript(fewestType1Read),
		"- 1/6 - - - - -", "- 1/2 - - - - -"},
	{"NTAG215 write", "ntag215", readers.PollTypeA, tripTypeA, tripWrite, tripScript(fewestType2Write),
		"20/24 18/19 18/24 18/23 18/20 18/24 18/23", "12/13 12/13 12/13 12/13 12/13 12/13 12/13"},
	{"Visa payment", "visa", readers.PollTypeA, tripISODEP, tripPay(false, nil), tripPay(false, nil),
		"6/7 6/7 6/7 6/7 6/7 6/7 6/7", "6/7 6/7 6/7 6/7 6/7 6/7 6/7"},
	{"Mastercard payment", "mastercard", readers.PollTypeA, tripISODEP, tripPay(false, []byte{0xAE}), tripPay(false, []byte{0xAE}),
		"7/8 7/8 7/8 7/8 7/8 7/8 7/8", "7/8 7/8 7/8 7/8 7/8 7/8 7/8"},
	{"Visa, online only", "visa", readers.PollTypeA, tripISODEP, tripPay(true, nil), tripPay(true, nil),
		"3/4 3/4 3/4 3/4 3/4 3/4 3/4", "3/4 3/4 3/4 3/4 3/4 3/4 3/4"},
	{"Mastercard, online only", "mastercard", readers.PollTypeA, tripISODEP, tripPay(true, []byte{0xAE}), tripPay(true, []byte{0xAE}),
		"5/6 5/6 5/6 5/6 5/6 5/6 5/6", "5/6 5/6 5/6 5/6 5/6 5/6 5/6"},
}

func tripMessage(tb testing.TB) []byte {
	tb.Helper()
	message, err := ndef.Marshal(tripURI)
	require.NoError(tb, err)
	require.Len(tb, message, 29)
	return message
}

// tripTag returns a built-in tag that holds the message.
func tripTag(tb testing.TB, name string) air.Card {
	tb.Helper()
	card, err := sim.NewCard(name)
	require.NoError(tb, err)
	tripOnce(tb, cardtest.New(card), func(tap kernel.Tap) error { return tap.WriteNDEF(tb.Context(), tripURI) })
	return card
}

func tripOnce(tb testing.TB, slot readers.Slot, f func(kernel.Tap) error) {
	tb.Helper()
	for tap, err := range kernel.Taps(tb.Context(), slot) {
		require.NoError(tb, err)
		require.NoError(tb, f(tap))
		break
	}
}

func tripRead(t *testing.T, r readers.Reader) {
	tripOnce(t, r, func(tap kernel.Tap) error {
		message, err := tap.AppendNDEF(t.Context(), nil)
		require.Equal(t, tripMessage(t), message)
		return err
	})
}

func tripWrite(t *testing.T, r readers.Reader) {
	tripOnce(t, r, func(tap kernel.Tap) error { return tap.WriteNDEF(t.Context(), tripURI) })
}

// tripPay is its own floor, for it checks that nothing is sent but what EMV
// prescribes: two SELECTs, GET PROCESSING OPTIONS, the records that the card
// lists, and the kernel's last commands. A terminal that is online only verifies
// no signature, and so needs no record past the first.
func tripPay(onlineOnly bool, last []byte) tripStep {
	return func(t *testing.T, r readers.Reader) {
		var sent []byte
		want := []byte{0xA4, 0xA4, 0xA8}
		r.Observe(func(command, response []byte) {
			if sent = append(sent, command[1]); command[1] == 0xA8 {
				afl, err := tlv.Find(response[:len(response)-2], 0x94)
				require.True(t, err == nil || onlineOnly, err)
				magStripe := []byte{0x08, 1, 1, 0} // a record that EMV mode does without
				for entry := range slices.Chunk(bytes.TrimPrefix(afl, magStripe), 4) {
					want = append(want, bytes.Repeat([]byte{0xB2}, int(entry[2]-entry[1]+1))...)
				}
			}
		})
		config := emv.DefaultConfig()
		outcome, transaction := emv.Approved, paymentAmount
		if config.Keys = emvsim.CAKeys(); onlineOnly {
			config.Keys, outcome, transaction.ForceOnline = nil, emv.OnlineRequest, true // As mpos does without keys.
		}
		entry, err := emv.NewEntryPoint(config, emv.Options{}, kernels.Default()...)
		require.NoError(t, err)
		result, err := entry.Pay(t.Context(), transaction, kernel.Cards(r))
		require.NoError(t, err)
		require.Equal(t, outcome, result.Outcome)
		if onlineOnly {
			want = want[:min(len(want), 4)]
		}
		require.Equal(t, append(want, last...), sent)
	}
}

// A tripCard fails the test at the first error, and keeps all that was read.
type tripCard struct {
	readers.Card
	t    *testing.T
	read []byte
}

func (c *tripCard) got(data []byte, err error) {
	require.NoError(c.t, err)
	c.read = append(c.read, data...)
}

// tripScript runs bare commands, which must bring the message to light.
func tripScript(script func(context.Context, *tripCard)) tripStep {
	return func(t *testing.T, r readers.Reader) {
		card, err := r.WaitCard(t.Context())
		require.NoError(t, err)
		c := &tripCard{Card: card, t: t}
		script(t.Context(), c)
		require.True(t, bytes.Contains(c.read, tripMessage(t)))
	}
}

func fewestType1Read(ctx context.Context, c *tripCard) { c.got(c.Transceive(ctx, nil, []byte{0x00})) }

// The capability container, the TLV's header and the message lie in pages 3 to 11.
func fewestType2Read(ctx context.Context, c *tripCard) { c.got(c.ReadBlocks(ctx, nil, 3, 9)) }

// A write that can be torn anywhere clears the length first, and sets it last.
func fewestType2Write(ctx context.Context, c *tripCard) {
	area := slices.Concat([]byte{0x03, 29}, tripMessage(c.t), []byte{0xFE})
	c.got(c.ReadBlocks(ctx, nil, 3, 4))
	c.got(nil, c.WriteBlock(ctx, 4, []byte{0x03, 0, 0xFE, 0}))
	for _, i := range []int{1, 2, 3, 4, 5, 6, 7, 0} {
		c.got(nil, c.WriteBlock(ctx, 4+i, area[4*i:4*i+4]))
	}
	c.got(c.ReadBlocks(ctx, nil, 4, 8))
}

// Each trailer has the version of what its sector holds, and block 4 the length.
func fewestClassicRead(ctx context.Context, c *tripCard) {
	c.got(nil, c.Authenticate(ctx, 0, readers.KeyA, classic.DirectoryKey()))
	c.got(c.ReadBlocks(ctx, nil, 1, 3))
	c.got(nil, c.Authenticate(ctx, 4, readers.KeyA, classic.NDEFKey()))
	for _, block := range []int{7, 4, 5} {
		c.got(c.ReadBlocks(ctx, nil, block, 1))
	}
}

func fewestType3Read(ctx context.Context, c *tripCard) {
	const system, service = 0x12FC, 0x000B
	tag := felica.New(c.Card)
	_, err := tag.Poll(ctx, system)
	c.got(nil, err)
	c.got(tag.Read(ctx, nil, service, 0, 1))
	c.got(tag.Read(ctx, nil, service, 1, 2))
}

func fewestType4Read(ctx context.Context, c *tripCard) {
	for _, command := range []string{
		"\x00\xA4\x04\x00\x07\xD2\x76\x00\x00\x85\x01\x01\x00",
		"\x00\xA4\x00\x0C\x02\xE1\x03", "\x00\xB0\x00\x00\x0F",
		"\x00\xA4\x00\x0C\x02\xE1\x04", "\x00\xB0\x00\x00\x02", "\x00\xB0\x00\x02\x1D",
	} {
		c.got(c.Transmit(ctx, nil, []byte(command)))
	}
}

// A tripCost is what has crossed the air and the reader's link.
type tripCost struct {
	card, airBytes            int
	reader, frames, linkBytes int
	linkMicros                float64
}

// tripMeter returns a rig's totals so far.
func tripMeter(name string, rig *sim.Rig) tripCost {
	field, host := rig.Emulator.Field(readers.PICC).Traffic(), rig.Emulator.Traffic()
	c := tripCost{card: field.Commands, airBytes: field.BytesIn + field.BytesOut}
	if e, serial := rig.Emulator.(*readersim.ACR122L); serial {
		line := e.SerialTraffic()
		c.reader, c.frames, c.linkBytes = line.FramesIn, line.FramesIn+line.FramesOut, line.BytesIn+line.BytesOut
		c.linkMicros = float64(c.linkBytes) * 10 / 115200 * 1e6
	} else if strings.HasSuffix(name, "-ble") {
		link := rig.Emulator.(interface{ LinkTraffic() readersim.LinkTraffic }).LinkTraffic()
		c.reader, c.frames, c.linkBytes = link.FramesIn, link.FramesIn+link.FramesOut, link.BytesIn+link.BytesOut
		c.linkMicros = float64(link.Pieces) * 7500
	} else {
		const ccidHeader = 10
		c.reader = host.Commands + field.Activations
		c.frames = 2 * c.reader
		c.linkBytes = host.BytesIn + host.BytesOut + ccidHeader*c.frames
		c.linkMicros = float64(c.reader)*1000 + float64(c.linkBytes)*8/12
	}
	return c
}

func (c tripCost) since(start tripCost) tripCost {
	return tripCost{
		c.card - start.card, c.airBytes - start.airBytes,
		c.reader - start.reader, c.frames - start.frames, c.linkBytes - start.linkBytes, c.linkMicros - start.linkMicros,
	}
}

func (c tripCost) millis(r tripRadio) float64 {
	return float64((c.airBytes+2*c.card*r.overhead)*r.bitsPerByte)/r.kbits + c.linkMicros/1000
}

// measure returns the cost of a tap on a reader that has served one before, so that
// what a driver does once is left out.
func (k *tripKind) measure(t *testing.T, name string, step tripStep, polling readers.Polling) (cost tripCost) {
	synctest.Test(t, func(t *testing.T) {
		rig, err := sim.Open(t.Context(), name)
		require.NoError(t, err)
		defer func() { require.NoError(t, rig.Close()) }()
		require.NoError(t, rig.Reader.SetPolling(t.Context(), polling))
		for range 2 {
			card, err := sim.NewCard(k.card)
			require.NoError(t, err)
			if strings.HasSuffix(k.name, "read") {
				card = tripTag(t, k.card)
			}
			synctest.Wait()
			start := tripMeter(name, rig)
			require.NoError(t, rig.Place(card))
			synctest.Wait()
			step(t, rig.Reader)
			cost = tripMeter(name, rig).since(start)
			rig.Remove()
			synctest.Wait()
			require.NoError(t, rig.Reader.WaitRemoval(t.Context()))
		}
	})
	return cost
}

// rows checks the counts on each reader, and returns a line of the table for each
// set of readers that have the same.
func (k *tripKind) rows(t *testing.T) string {
	var got, gotFewest, cells []string
	sharing := map[string][]string{}
	for i, name := range tripReaders {
		if strings.Fields(k.want)[i] == "-" {
			got, gotFewest = append(got, "-"), append(gotFewest, "-")
			continue
		}
		c, least := k.measure(t, name, k.ours, readers.PollAll), k.measure(t, name, k.fewest, k.polling)
		got = append(got, fmt.Sprintf("%d/%d", c.card, c.reader))
		gotFewest = append(gotFewest, fmt.Sprintf("%d/%d", least.card, least.reader))
		cell := fmt.Sprintf("%d (%d) | %d | %d (%d) | %d | %d | %.0f (%.0f)",
			c.card, least.card, c.airBytes, c.reader, least.reader, c.frames, c.linkBytes, c.millis(k.radio), least.millis(k.radio))
		if sharing[cell] = append(sharing[cell], name); len(sharing[cell]) == 1 {
			cells = append(cells, cell)
		}
	}
	assert.Equal(t, k.want, strings.Join(got, " "), k.name)
	assert.Equal(t, k.wantFewest, strings.Join(gotFewest, " "), k.name)

	var rows strings.Builder
	label := k.name + " "
	for _, cell := range cells {
		names := strings.Replace(strings.Join(sharing[cell], ", "), "acr1251u, acr1255u, acr1281u, amr220", "USB", 1)
		fmt.Fprintf(&rows, "| %s| %s | %s |\n", label, names, cell)
		label = ""
	}
	return rows.String()
}

// TestRoundTrips prints the table with -v.
func TestRoundTrips(t *testing.T) {
	table := "| Tap | Reader | Card commands | Air bytes | Reader commands | Link frames | Link bytes | Modelled ms |\n" +
		"|---|---|--:|--:|--:|--:|--:|--:|\n"
	for _, kind := range tripKinds {
		table += kind.rows(t)
	}
	t.Log("\n" + table)

	page, err := os.ReadFile("../docs/performance.md")
	if errors.Is(err, fs.ErrNotExist) {
		return
	}
	require.NoError(t, err)
	page = bytes.ReplaceAll(page, []byte("\r\n"), []byte("\n"))
	require.True(t, bytes.Contains(page, []byte(table)), "docs/performance.md must have the table above")
}
