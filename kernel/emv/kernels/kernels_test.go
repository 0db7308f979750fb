package kernels_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

func eachScheme(t *testing.T, test func(*testing.T, emvsim.Scheme)) {
	for _, scheme := range schemes {
		t.Run(scheme.String(), func(t *testing.T) { test(t, scheme) })
	}
}

func newEntry(t *testing.T, options emv.Options) *emv.EntryPoint {
	t.Helper()
	config := kernels.Schemes().DefaultConfig()
	config.Keys = emvsim.CAKeys()
	entry, err := emv.NewEntryPoint(config, options, kernels.Default()...)
	require.NoError(t, err)
	return entry
}

func TestTheIssuerAcceptsTheResult(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		for _, currency := range []emv.Currency{euro, {Code: 392}, {Code: 414, Exponent: 3}} {
			for amount, outcome := range map[int64]emv.Outcome{small: emv.Approved, emv.MaxAmount: emv.OnlineRequest} {
				s := scenario{amount: amount, tx: emv.Transaction{Currency: currency, Sequence: 42}}
				s.card.Exponent65537 = currency == euro
				p := s.play(t, scheme)
				require.Equal(t, outcome, p.Outcome, "%v", p.Reason)
				c := p.verify(t)
				assert.Equal(t, amount, c.Amount)
				assert.Equal(t, fmt.Sprint(currency.Code), c.Currency)
				assert.EqualValues(t, c.Type, p.CryptogramType.String())
				assert.Equal(t, "4912", p.Expiry.YYMM())
				assert.Equal(t, p.card.PAN()+"=491220100000", p.Track2.Reveal())
				assert.Equal(t, emv.ContactlessChip, p.EntryMode)
				assert.Equal(t, "en", p.UI.Language.String())
				assert.Equal(t, len(p.commands), p.Exchanges)
				has(0x9A, "300615")(t, p)
				has(0x9F41, "00000042")(t, p)
			}
		}
	})
}

func TestNoCardDataIsPrinted(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		for _, s := range []scenario{{}, {data: data{0x57: "4000000000000002D4912201"}}, {faults: emvsim.BadCardCertificate}} {
			p := s.play(t, scheme)
			var out bytes.Buffer
			hidden := struct{ r emv.Result }{*p.Result}
			fmt.Fprintf(&out, "%v %+v %#v %+v %x %v", p.Result, p.Result, p.Result, hidden, hidden.r.Record, p.Reason)
			require.NoError(t, json.NewEncoder(&out).Encode(p.Result))
			slog.New(slog.NewTextHandler(&out, nil)).Info("", "r", p.Result, "track", p.Track2, "record", p.Record)
			middle := p.card.PAN()[4:12]
			for _, secret := range []string{middle, fmt.Sprintf("%x", middle), strings.Trim(fmt.Sprintf("%d", []byte(middle)), "[]"), "CARDHOLDER"} {
				assert.NotContains(t, out.String(), secret)
			}
			assert.NotContains(t, p.Field55.String(), middle)
		}
	})
}

func TestUntrustedCard(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		inRecord := func(elements string) scenario {
			return scenario{tamper: once(insRecord, add(insRecord, elements)), reason: emv.ErrCardData}
		}
		var many string
		for i := range 129 {
			many += fmt.Sprintf("DF81%02X0100", i%128)
		}
		scenarios := map[string]scenario{
			"a repeated PAN":          inRecord("5A084000000000000002"),
			"a truncated element":     inRecord("9F4F05"),
			"a huge length":           inRecord("9C88FFFFFFFFFFFFFFFF"),
			"too many elements":       inRecord(many),
			"an oversized element":    {data: data{0x5F34: "0101"}, reason: emv.ErrCardData},
			"an undersized element":   {data: data{0x5F24: "4912"}, reason: emv.ErrCardData},
			"an impossible date":      {data: data{0x5F24: "491331"}, reason: emv.ErrCardData},
			"a PAN with a letter":     {data: data{0x5A: "4A00000000000002"}, reason: emv.ErrCardData},
			"a record that is not 70": {tamper: answer(insRecord, "7700 9000"), reason: emv.ErrCardData},
			"a length byte of 91":     {tamper: answer(insRecord, "709101 9000"), reason: emv.ErrCardData},
			"two templates":           {tamper: answer(insRecord, "7000 7000 9000"), reason: emv.ErrCardData},
			"an empty answer":         {tamper: answer(insGPO, "9000"), reason: emv.ErrCardData},
			"an answer without end":   {tamper: answer(insRecord, "70825000"+strings.Repeat("00", 0x5000)+"9000"), reason: emv.ErrCardData},
			"a greedy PDOL":           {data: data{0x9F38: "9F6604 9F4EF9"}, reason: emv.ErrCardData},
			"a malformed PDOL":        {data: data{0x9F38: "9F6604 9F"}, reason: emv.ErrCardData},
			"another application's FCI": {
				tamper: set(insSelect, 0x84, "A0000000999999"), reason: emv.ErrCardData,
			},
			"records without end": {
				tamper: func(command, old []byte) []byte {
					afl := "9408 1001FF00 1801FF00"
					return answer(insGPO, "770E 82021980"+afl+"9000")(command, answer(insRecord, "7040"+strings.Repeat("00", 64)+"9000")(command, old))
				},
				reason: emv.ErrCardData,
			},
		}
		for _, afl := range []string{"00010100", "F8010100", "10000100", "10020100", "10010102", "1001010000"} {
			scenarios["the AFL "+afl] = scenario{data: data{0x94: afl}, reason: emv.ErrCardData}
		}
		if scheme == emvsim.Discover { // Book C-6, 3.1.2 and 3.2
			for _, name := range []string{"another application's FCI", "records without end"} {
				scenarios[name] = elsewhere(scenarios[name], emv.ErrCardData)
			}
		}
		playAll(t, scheme, scenarios)
	})
}

// Book 3, 7.5.
func TestElementsThatArePassedOver(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		configure := func(c *emv.Config, _ *emv.Combination) { c.Terminal.Data = emv.Elements{0xDF77: {0x02}} }
		good := scenario{setup: configure}.play(t, scheme)
		last := good.sent(insRecord)[len(good.sent(insRecord))-1]
		scenarios := map[string]scenario{}
		for _, element := range []string{
			"9F0206000000000001", "95058000000000", "9F370400000000", "5F2A020840", "9F34031E0300", "9A03200101", "9F4C021122", "8A023030",
			"DF770101", "DF81010100DF81010100", "840101",
		} {
			unharmed := scenario{setup: configure, outcome: emv.Approved, tvr: good.TVR.String(), check: func(t *testing.T, p *tap) {
				assert.EqualValues(t, small, p.verify(t).Amount)
				for _, tag := range []tlv.Tag{0x9F02, 0x5F2A, 0x9A, 0x9F34, 0x8A, 0x84} {
					assert.Equal(t, good.Record.Find(tag), p.Record.Find(tag), "%s", tag)
				}
			}}
			unharmed.tamper = func(command, old []byte) []byte {
				if !bytes.Equal(command, last) { // The last record is not signed.
					return old
				}
				return add(insRecord, element)(command, old)
			}
			scenarios[element+" in a record"] = unharmed
			if unharmed.tamper = add(insSelect, element); element != "840101" {
				scenarios[element+" in the FCI"] = unharmed
			}
		}
		playAll(t, scheme, scenarios)
	})
}

func TestHarmlessOddities(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		inProprietary := func(elements string) tamper {
			return edit(insSelect, func(content []byte) []byte {
				if bytes.Contains(content, []byte("2PAY")) {
					return content
				}
				name, _ := tlv.Find(content, 0x84)
				proprietary, _ := tlv.Find(content, 0xA5)
				return tlv.Append(tlv.Append(nil, 0x84, name), 0xA5, append(proprietary, hex(elements)...))
			})
		}
		withFile11 := func(signed string) tamper {
			return func(command, old []byte) []byte {
				if command[1] == insRecord && command[3]>>3 == 11 {
					return hex("DEADBEEF 9000")
				}
				if afl, err := tlv.Find(old, 0x94); command[1] == insGPO && err == nil {
					return set(insGPO, 0x94, fmt.Sprintf("%X580101%s", afl, signed))(command, old)
				}
				return add(insGPO, "580101"+signed)(command, old)
			}
		}
		forged := emv.Declined
		if other, ok := map[emvsim.Scheme]emv.Outcome{emvsim.Mastercard: emv.EndApplication, emvsim.Amex: emv.TryAnotherInterface}[scheme]; ok {
			forged = other
		}
		proprietary := scenario{tamper: withFile11("00"), outcome: emv.Approved}
		if scheme == emvsim.Discover { // It signs its AFL.
			proprietary.data = data{0x94: "10010101 18010200 58010100"}
			proprietary.tamper = func(command, old []byte) []byte {
				if command[1] == insGPO {
					return old
				}
				return withFile11("00")(command, old)
			}
		}
		playAll(t, scheme, map[string]scenario{
			"an amount and an expiry among the issuer's own data": {
				tamper: inProprietary("BF0C0F 9F0206000000000001 5F2403010101"), outcome: emv.Approved, check: has(0x9F02, "000000001234"),
			},
			"a proprietary file":  proprietary,
			"the same, if signed": {tamper: withFile11("01"), outcome: forged, reason: oda.ErrFormat},
			"an overlong label":   {data: data{0x50: strings.Repeat("41", 17)}, outcome: emv.Approved},
			"a label that would clear the screen": {data: data{0x50: "1B5B324A"}, outcome: emv.Approved, check: func(t *testing.T, p *tap) {
				assert.Equal(t, `\x1b[2J`, p.Label.String())
			}},
		})
	})
}

func TestWithdrawnKeys(t *testing.T) {
	good := scenario{}.play(t, emvsim.Visa)
	find := func(tag tlv.Tag) []byte {
		for _, answer := range good.answers {
			if value, err := tlv.Find(answer[:len(answer)-2], tag); err == nil {
				return value
			}
		}
		return nil
	}
	info, err := new(oda.Verifier).RecoverIssuerKey(emvsim.KeyStore(), today,
		oda.Card{AID: good.AID, CAIndex: find(0x8F), PAN: find(0x5A)}, oda.Certificate{Data: find(0x90), Remainder: find(0x92), Exponent: find(0x9F32)})
	require.NoError(t, err)
	playAll(t, emvsim.Visa, map[string]scenario{
		"a revoked certificate": {outcome: emv.Declined, reason: oda.ErrRevoked, setup: func(c *emv.Config, _ *emv.Combination) {
			c.Revoked = []oda.Revocation{{RID: oda.RID(good.AID), Index: find(0x8F)[0], Serial: info.Serial}}
		}},
		"an expired CA key": {outcome: emv.Declined, reason: oda.ErrExpired, setup: func(c *emv.Config, _ *emv.Combination) {
			for i := range c.Keys {
				if c.Keys[i].Index == find(0x8F)[0] {
					c.Keys[i].Expires = today.AddDate(0, 0, -1)
				}
			}
		}},
		"all keys have expired": {outcome: emv.OnlineRequest, setup: func(c *emv.Config, _ *emv.Combination) {
			for i := range c.Keys {
				c.Keys[i].Expires = today.AddDate(0, 0, -1)
			}
		}},
	})
}

func TestDataObjectLists(t *testing.T) {
	playAll(t, emvsim.Mastercard, map[string]scenario{
		"no PDOL": {outcome: emv.Approved, check: starts(insGPO, "8300")},
		"cut, padded, repeated, unknown and constructed": {
			data:    data{0x9F38: "9F0202 9F0207 9F1C02 9F1C09 9A03 9A03 DF7702 BF0C01 9F2103 8104 9F1D02"},
			outcome: emv.Approved,
			setup: func(c *emv.Config, x *emv.Combination) {
				c.Terminal.ID, c.Terminal.Data, x.Data = "T1", emv.Elements{0x9F1D: {1}}, emv.Elements{0x9F1D: {2}}
			},
			check: starts(insGPO, "8326"+"1234"+"00000000001234"+"5431"+"543120202020202000"+"300615300615"+"0000"+"00"+"123045"+"000004D2"+"0200"),
		},
		"a compressed number": {
			data: data{0x8C: "5A0A DF7701 9F3704", 0xDF77: "55"}, card: emvsim.Config{PAN: "5413330089600010"}, outcome: emv.Approved,
			check: starts(insGenerateAC, "5413330089600010FFFF"+"00"),
		},
	})
}

func TestEachAnswerByteFlipped(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		good := scenario{}.play(t, scheme)
		entry := newEntry(t, emv.Options{Now: func() time.Time { return today }, Random: repeat(good.Record.Find(0x9F37))})
		var result emv.Result
		next := 0
		card := emv.OneCard(apdu.TransmitterFunc(func(_ context.Context, dst, _ []byte) ([]byte, error) {
			next++
			return append(dst, good.answers[min(next, len(good.answers))-1]...), nil
		}))
		approved := func() bool {
			next = 0
			require.NoError(t, entry.Run(t.Context(), emv.Transaction{Amount: small, Currency: euro}, card, &result))
			return result.Outcome == emv.Approved
		}
		require.True(t, approved())
		for i, answer := range good.answers {
			signed := [][]byte{}
			if command := good.commands[i]; command[1] == insRecord && command[3]>>3 == 2 || command[1] == insGenerateAC ||
				command[1] == insGPO && scheme == emvsim.Discover {
				signed = append(signed, answer[:len(answer)-2])
			}
			for _, tag := range []tlv.Tag{0x82, 0x8F, 0x90, 0x92, 0x9F32, 0x9F46, 0x9F47, 0x9F48, 0x9F4B, 0x9F69} {
				value, _ := tlv.Find(answer[:len(answer)-2], tag)
				signed = append(signed, value)
			}
			for _, part := range signed {
				for j := range part {
					part[j] ^= 1 << (j % 8)
					require.False(t, approved(), "answer %d, byte %d of %d", i, j, len(part))
					part[j] ^= 1 << (j % 8)
				}
			}
		}
	})
}

type repeat []byte

func (r repeat) Read(b []byte) (int, error) { return copy(b, r), nil }

func TestCardRemovedAtEachAPDU(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		for n := range (scenario{}).play(t, scheme).commands {
			count := 0
			leaves := func(returns bool) tamper {
				count = 0
				return func(_, response []byte) []byte {
					if count++; count == n+1 || count > n && !returns {
						return nil
					}
					return response
				}
			}
			p := scenario{tamper: leaves(false)}.play(t, scheme)
			assert.Equal(t, emv.EndApplication, p.Outcome)
			require.ErrorIs(t, p.Reason, emv.ErrCommunication)
			assert.True(t, p.PAN.IsZero() && p.Record.IsZero())
			assert.NotContains(t, p.messages(), emv.MessageCardReadOK)

			p = scenario{tamper: leaves(true)}.play(t, scheme)
			assert.Equal(t, emv.Approved, p.Outcome, "a second tap is a new transaction")
			assert.Equal(t, p.commands[0], p.commands[n+1])
			assert.Len(t, p.requests, 2)
		}
	})
}

// A forged certificate cannot show before the card is let go, or it was checked
// while the card was waiting.
func TestSignaturesWaitForTheCardToLeave(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		var result emv.Result
		released := false
		entry := newEntry(t, emv.Options{UI: func(r emv.UIRequest) {
			if r.Status == emv.StatusCardRead {
				released = true
				assert.NoError(t, result.ODA.Err)
			}
		}})
		card := emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: scheme, Faults: emvsim.BadIssuerCertificate, Tamper: func(_, response []byte) []byte {
			assert.False(t, released, "a command after the card was let go")
			return response
		}}))
		require.NoError(t, entry.Run(t.Context(), emv.Transaction{Amount: small, Currency: euro}, emv.OneCard(card), &result))
		assert.True(t, released)
		assert.ErrorIs(t, result.Reason, emv.ErrODA)
	})
}

func TestBuffersAreWiped(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		card := emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: scheme}))
		var lent [][]byte
		spy := apdu.TransmitterFunc(func(ctx context.Context, dst, command []byte) ([]byte, error) {
			lent = append(lent, dst[:cap(dst)])
			return card.Transmit(ctx, dst, command)
		})
		result, err := newEntry(t, emv.Options{}).Pay(t.Context(), emv.Transaction{Amount: small, Currency: euro}, emv.OneCard(spy))
		require.NoError(t, err)
		require.Equal(t, emv.Approved, result.Outcome)
		lent = append(lent, result.Record.Reveal(), result.Field55)
		result.Reset()
		for _, b := range lent {
			assert.False(t, slices.ContainsFunc(b, func(c byte) bool { return c != 0 }))
		}
	})
}

func TestTerminalFailures(t *testing.T) {
	eachScheme(t, func(t *testing.T, scheme emvsim.Scheme) {
		tx := emv.Transaction{Amount: small, Currency: euro}
		card := emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: scheme}))
		_, err := newEntry(t, emv.Options{Random: iotest.ErrReader(assert.AnError)}).Pay(t.Context(), tx, emv.OneCard(card))
		require.ErrorIs(t, err, assert.AnError)
		assert.Zero(t, card.State().ATC)

		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		card = emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: scheme, Tamper: edit(insGPO, func(b []byte) []byte { cancel(); return b })}))
		var result emv.Result
		require.ErrorIs(t, newEntry(t, emv.Options{}).Run(ctx, tx, emv.OneCard(card), &result), context.Canceled)
		assert.Equal(t, emv.EndApplication, result.Outcome)
	})
}

func TestOneEntryPointServesManyCards(t *testing.T) {
	entry := newEntry(t, emv.Options{})
	var group sync.WaitGroup
	for i := range 12 {
		group.Go(func() {
			scheme := schemes[i%len(schemes)]
			card := emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: scheme, PAN: scheme.PAN(i)}))
			result, err := entry.Pay(t.Context(), emv.Transaction{Amount: int64(i + 1), Currency: euro}, emv.OneCard(card))
			if assert.NoError(t, err) {
				assert.Equal(t, emv.Approved, result.Outcome)
				assert.Equal(t, card.PAN(), result.PAN.Reveal())
			}
		})
	}
	group.Wait()
}
