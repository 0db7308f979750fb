package replay_test

import (
	"bytes"
	"cmp"
	"context"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/kernel/emv/replay"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

type build = func(emvsim.Config) (*emvsim.Card, error)

// record takes a payment from a virtual card, with the issuer's approval if asked.
func record(t *testing.T, card *emvsim.Card, inserted bool, tx emv.Transaction, reveal bool) (*apdu.Trace, *emv.Result) {
	t.Helper()
	var file bytes.Buffer
	recorded := apdu.NewRecorder(&file, apdu.RecorderOptions{Reveal: reveal}).Wrap(card)
	config := kernels.Schemes().DefaultConfig()
	config.Keys, config.Terminal.Country, config.Terminal.ID = emvsim.CAKeys(), 276, "TILL 7"
	config.Terminal.Data = emv.Elements{0x9F1D: {0x6C, 0x7A}}
	config.Contactless[3].Mastercard.RelayResistance.Enabled = true
	options, result := emv.Options{Now: func() time.Time { return time.Date(2031, 2, 3, 4, 5, 6, 0, time.UTC) }}, new(emv.Result)
	if inserted {
		kernel, err := contact.New(config, contact.Options{
			Options: options, PIN: func(context.Context, contact.PINRequest) (emv.PIN, error) { return emv.ParsePIN(card.PIN()) },
		})
		require.NoError(t, err)
		require.NoError(t, kernel.Run(t.Context(), tx, recorded, result))
		if result.Outcome == emv.OnlineRequest {
			request, err := new(emvsim.Issuer).Verify(result.PAN.Reveal(), "", result.Field55)
			require.NoError(t, err)
			answer, err := request.Answer("00", emvsim.Script{Before: true, Commands: []emvsim.ScriptCommand{emvsim.UnblockPIN}})
			require.NoError(t, err)
			require.NoError(t, kernel.Complete(t.Context(), emv.OnlineResponse{Approved: true, IssuerData: answer}, result))
		}
	} else {
		entry, err := emv.NewEntryPoint(config, options, kernels.Default()...)
		require.NoError(t, err)
		require.NoError(t, entry.Run(t.Context(), tx, func(context.Context, emv.CardRequest) (apdu.Transmitter, error) {
			card.Activate()
			return recorded, nil
		}, result))
	}
	trace, err := apdu.ParseTrace(file.Bytes())
	require.NoError(t, err)
	return trace, result
}

var euro = emv.Currency{Code: 978, Exponent: 2}

func TestOurOwnRecordingsReplay(t *testing.T) {
	inquisitive := map[tlv.Tag][]byte{0x9F38: testenv.Hex("9F6604 9F3303 9F1C08 9F1D02 9F2103 9F4005 9F1B04 9F3501 9F0206 9F0306 9F1A02 9505 5F2A02 9A03 9C01 9F3704")}
	for name, c := range map[string]struct {
		build    build
		card     emvsim.Config
		inserted bool
		kind     emv.TransactionType
	}{
		"a card":           {},
		"many questions":   {card: emvsim.Config{Data: inquisitive}},
		"a refund":         {kind: emv.Refund},
		"a decline":        {card: emvsim.Config{Faults: emvsim.Declines}},
		"expired":          {card: emvsim.Config{Faults: emvsim.Expired}},
		"relay resistance": {card: emvsim.Config{RelayResistance: true}},
		"mag-stripe mode":  {card: emvsim.Config{MagStripe: true}},
		"a phone":          {build: emvsim.NewPhone},
		"a second tap":     {build: emvsim.NewPhone, card: emvsim.Config{SeePhone: 1}},
		"contact":          {build: emvsim.NewContactCard, inserted: true, card: emvsim.Config{CVMs: []emvsim.CVM{emvsim.PlainPIN}, T0: true}},
		"contact with DDA": {build: emvsim.NewContactCard, inserted: true, card: emvsim.Config{CVMs: []emvsim.CVM{emvsim.OnlinePIN}, Authentication: emvsim.DDA, NoDirectory: true}},
		"contact with SDA": {build: emvsim.NewContactCard, inserted: true, card: emvsim.Config{CVMs: []emvsim.CVM{emvsim.Signature}, Authentication: emvsim.SDA}},
	} {
		for _, c.card.Scheme = range []emvsim.Scheme{emvsim.Visa, emvsim.Mastercard, emvsim.Amex, emvsim.JCB, emvsim.Discover, emvsim.UnionPay} {
			if (c.card.MagStripe || c.card.RelayResistance) && c.card.Scheme != emvsim.Mastercard {
				continue
			}
			if c.kind == emv.Refund && c.card.Scheme == emvsim.JCB {
				continue // No command tells the card that it is a refund.
			}
			if c.build == nil {
				c.build = emvsim.NewCard
			}
			t.Run(name+"/"+c.card.Scheme.String(), func(t *testing.T) {
				for _, amount := range []int64{1234, 9000} {
					tx := emv.Transaction{Amount: amount, Currency: euro, Type: c.kind}
					trace, want := record(t, emvsim.Must(c.build(c.card)), c.inserted, tx, true)
					report := run(t, trace, replay.Options{Keys: emvsim.CAKeys(), Complete: true})
					got := report.Result
					assert.Empty(t, report.Differences)
					assert.Equal(t, c.inserted, report.Contact)
					explained := emvsim.Must(analyze.Trace(trace, analyze.Options{Keys: emvsim.KeyStore()}))
					assert.Equal(t, want.Cryptogram.String(), explained.Cryptogram)
					assert.True(t, explained.ODA.Verified || !want.ODA.Verified, explained.ODA.Summary)
					assert.Equal(t, want.Outcome.String(), got.Outcome.String(), "%v", cmp.Or(got.Reason, want.Reason))
					assert.Equal(t, []any{want.Cryptogram, want.ODA, want.TVR, want.Track2}, []any{got.Cryptogram, got.ODA, got.TVR, got.Track2})
					if !c.card.MagStripe { // whose commands need not tell the amount
						assert.Equal(t, want.CVM, got.CVM)
					}
				}
			})
		}
	}
}

func TestTheDate(t *testing.T) {
	tx, keys := emv.Transaction{Amount: 1, Currency: euro}, emvsim.CAKeys()
	late := replay.Options{Keys: keys, Date: time.Date(2049, 1, 1, 0, 0, 0, 0, time.UTC)}
	card := emvsim.Config{Expiry: time.Date(2040, 1, 31, 0, 0, 0, 0, time.UTC)}
	trace, _ := record(t, emvsim.Must(emvsim.NewCard(card)), false, tx, true)
	report := run(t, trace, late)
	assert.True(t, report.DateRecorded)
	assert.Equal(t, emv.Approved, report.Result.Outcome)

	card.Data = map[tlv.Tag][]byte{0x9F38: testenv.Hex("9F6604 9F0206 5F2A02 9F3704")}
	trace, _ = record(t, emvsim.Must(emvsim.NewCard(card)), false, tx, true)
	report = run(t, trace, replay.Options{Keys: keys})
	assert.False(t, report.DateRecorded)
	assert.Equal(t, emv.Approved, report.Result.Outcome)
	assert.ErrorIs(t, run(t, trace, late).Result.Reason, emv.ErrExpired)
}

func TestBadTraces(t *testing.T) {
	masked, _ := record(t, emvsim.Must(emvsim.NewCard(emvsim.Config{})), false, emv.Transaction{Amount: 1, Currency: euro}, false)
	_, err := replay.Run(t.Context(), masked, replay.Options{})
	require.ErrorIs(t, err, apdu.ErrMasked)

	const start = "> 00A4040007A000000003101000\n< 6F08A5069F38039F0201 9000\n"
	for text, want := range map[string]string{
		"> 00B2010C00\n< 9000":                   "no SELECT",
		start + "> 80A8000003 8301AA 00\n< 6985": "9F02 is not a number",
		start + "> 00A404000501\n< 9000":         "line 3",
		strings.Repeat(start, 4097):              "limit of 4096",
	} {
		trace, err := apdu.ParseTrace([]byte(text))
		if err == nil {
			_, err = replay.Run(t.Context(), trace, replay.Options{})
		}
		require.ErrorContains(t, err, want)
	}
	trace, err := apdu.ParseTrace([]byte(strings.Repeat(start, 4096)))
	require.NoError(t, err)
	assert.Equal(t, emv.EndApplication, run(t, trace, replay.Options{}).Result.Outcome)
}

func TestJCBReplays(t *testing.T) {
	torn := false
	for name, c := range map[string]struct {
		card    emvsim.Config
		outcome emv.Outcome
		says    string
	}{
		"legacy mode":    {emvsim.Config{Data: map[tlv.Tag][]byte{0x9F38: {0x9F, 0x37, 0x04}}}, emv.OnlineRequest, "legacy mode"},
		"no GENERATE AC": {emvsim.Config{Faults: emvsim.UnknownCA}, emv.Declined, "Kernel 5 sends no GENERATE AC"},
		"insert it":      {emvsim.Config{Faults: emvsim.WantsOtherInterface}, emv.TryAnotherInterface, "wants to be inserted"},
		"a torn tap": {emvsim.Config{Tamper: func(command, response []byte) []byte {
			if command[1] == 0xAE && !torn {
				torn = true
				return nil
			}
			return response
		}}, emv.Approved, "repeat its last answer to GENERATE AC"},
	} {
		c.card.Scheme = emvsim.JCB
		trace, want := record(t, emvsim.Must(emvsim.NewCard(c.card)), false, emv.Transaction{Amount: 1234, Currency: euro}, true)
		require.Equal(t, c.outcome, want.Outcome, name)
		report := run(t, trace, replay.Options{Keys: emvsim.CAKeys()})
		assert.Equal(t, c.outcome, report.Result.Outcome, "%s: %v", name, report.Result.Reason)
		assert.Empty(t, report.Differences, name)
		assert.Contains(t, emvsim.Must(analyze.Trace(trace, analyze.Options{})).String(), c.says, name)
		assert.NotContains(t, emvsim.Must(analyze.Trace(trace, analyze.Options{})).Conclusion[0], "Ended", name)
	}
}
