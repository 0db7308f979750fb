package fuzz

import (
	"bytes"
	"crypto/sha1"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/emvscript"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

// odaPayments returns finished payments: fDDA, CDA, and contact over T=0.
func odaPayments(f *testing.F) []*emvscript.Terminal {
	visa := emvscript.New(f, emvsim.Must(emvsim.NewCard(emvsim.Config{})))
	visa.Start()
	mastercard := emvscript.New(f, emvsim.Must(emvsim.NewPhone(emvsim.Config{Scheme: emvsim.Mastercard, RelayResistance: true})))
	mastercard.Start()
	mastercard.Send(0x80EA0000, mastercard.Data[0x9F37])
	mastercard.GenerateAC(emvscript.TC | emvscript.CDA)
	contact := emvscript.New(f, emvsim.Must(emvsim.NewContactCard(emvsim.Config{T0: true, Exponent65537: true})))
	contact.Start()
	contact.Send(0x00200080, testenv.Hex("241234FFFFFFFFFF"))
	contact.GenerateAC(emvscript.ARQC | emvscript.CDA)
	return []*emvscript.Terminal{visa, mastercard, contact}
}

// FuzzODA replaces one input of a sound chain. Only the original may verify.
func FuzzODA(f *testing.F) {
	const static, cdol1 tlv.Tag = 1, 2
	term := odaPayments(f)[2]
	sound := maps.Clone(term.Data)
	sound[static], sound[cdol1] = slices.Concat(term.Static, sound[0x82]), term.Fill(0x8C)
	inputs := []tlv.Tag{0x8F, 0x5A, 0x90, 0x92, 0x9F32, 0x9F46, 0x9F48, 0x9F47, 0x77, 0x9F37, static, cdol1}
	for i, tag := range inputs {
		f.Add(uint8(i), sound[tag])
	}
	var v oda.Verifier
	f.Fuzz(func(t *testing.T, which uint8, value []byte) {
		tag, d := inputs[int(which)%len(inputs)], maps.Clone(sound)
		d[tag] = value
		// A failed step must fail the later ones, so only the last error is looked at.
		_, _ = v.RecoverIssuerKey(emvsim.KeyStore(), time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC),
			oda.Card{AID: d[0x84], CAIndex: d[0x8F], PAN: d[0x5A]}, oda.Certificate{Data: d[0x90], Remainder: d[0x92], Exponent: d[0x9F32]})
		_, _ = v.RecoverICCKey(oda.Certificate{Data: d[0x9F46], Remainder: d[0x9F48], Exponent: d[0x9F47]}, d[static])
		_, err := v.VerifyCDA(oda.CDA{Response: d[0x77], UnpredictableNumber: d[0x9F37], CDOL1Data: d[cdol1]})
		switch {
		case err != nil:
			require.NotEqual(t, sound[tag], value)
			require.ErrorAs(t, err, new(*oda.Error))
		case tag == 0x5A:
			require.Equal(t, sound[tag], append(bytes.Clone(value), 0xFF, 0xFF)[:len(sound[tag])])
		case tag == 0x77:
			// Padding, and the place and header of the signature, are not signed.
			require.ElementsMatch(t, odaValues(sound[tag]), odaValues(value))
		default:
			require.Equal(t, sound[tag], value)
		}
	})
}

func odaValues(data []byte) (list []string) {
	for it := (tlv.Options{FFPadding: true}).NewIterator(data); it.Next(); {
		list = append(list, fmt.Sprintf("%v %X", it.Tag(), it.Value()))
	}
	return list
}

// FuzzKeyFile checks that whatever is accepted is valid, and survives being saved.
func FuzzKeyFile(f *testing.F) {
	f.Add(emvsim.Must(json.Marshal(emvsim.CAKeys()[:2])))
	k := emvsim.CAKeys()[0]
	packed := slices.Concat(k.RID[:], []byte{k.Index, byte(len(k.Exponent)), byte(len(k.Modulus))}, k.Exponent, k.Modulus)
	sum := sha1.Sum(packed)
	f.Add(append(packed, sum[:]...))
	f.Add(fmt.Appendf(nil, "9F0605%v9F2201%02XDF050420301231DF0281%02X%XDF04%02X%XDF0314%X", k.RID, k.Index, len(k.Modulus), k.Modulus, len(k.Exponent), k.Exponent, k.Checksum))
	f.Add(fmt.Appendf(nil, "02%v%02XA%04d%X%X%XA00000000301R", k.RID, k.Index, 2*len(k.Modulus), k.Modulus, k.Exponent, k.Checksum))
	f.Add(fmt.Appendf(nil, "%v %02x 301231 rsa %x %x sha1 %x\n", k.RID, k.Index, k.Exponent, k.Modulus, k.Checksum))
	f.Add([]byte("\uFEFF" + `[{"rid": "a0 00 00 00 03", "index": "0x9", "serial": "00:01:02", "expires": "2030-01-01"}]`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if file, err := oda.ParseKeyFile(data); err == nil && len(file.Keys) > 0 {
			keys := file.Keys
			for _, key := range keys {
				require.NoError(t, key.Validate())
			}
			require.Equal(t, keys, emvsim.Must(oda.ParseKeys(emvsim.Must(json.Marshal(keys)))))
		}
		if list, err := oda.ParseRevocations(data); err == nil && list != nil {
			require.Equal(t, list, emvsim.Must(oda.ParseRevocations(emvsim.Must(json.Marshal(list)))))
		}
	})
}

func odaRequireSafe(t *testing.T, text string) {
	for line := range strings.SplitSeq(text, "\n") {
		if safetext.Escape(line) != line {
			t.Fatalf("unsafe text %q", line)
		}
	}
}

// FuzzDictionary checks the tree against the TLV parser's, and what masking hides.
func FuzzDictionary(f *testing.F) {
	for _, term := range odaPayments(f) {
		for _, step := range term.Trace.Steps {
			f.Add(step.Response[:len(step.Response)-2], uint8(len(step.Command)))
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, kernel uint8) {
		options := dict.Options{Kernel: dict.Kernel(kernel % 6)}
		masked, err := options.Decode(data)
		options.Reveal = true
		revealed, _ := options.Decode(data)
		odaRequireSafe(t, masked.String()+revealed.String())
		emvsim.Must(json.Marshal(revealed))
		parsed, parseErr := tlv.Parse(data)
		if parseErr != nil {
			return
		}
		require.NoError(t, err)
		var compare func(parsed tlv.Tree, masked, revealed dict.Tree)
		compare = func(parsed tlv.Tree, masked, revealed dict.Tree) {
			require.Equal(t, []int{len(parsed), len(parsed)}, []int{len(masked), len(revealed)})
			for i, e := range parsed {
				require.Equal(t, e.Tag, revealed[i].Tag)
				if e.Tag.Constructed() {
					compare(e.Children, masked[i].Children, revealed[i].Children)
					continue
				}
				require.Equal(t, fmt.Sprintf("%X", e.Value), revealed[i].Value)
				require.Len(t, masked[i].Value, 2*len(e.Value))
				if d, _ := dict.Lookup(e.Tag, options.Kernel); d.Sensitive && len(e.Value) > 0 {
					require.Contains(t, masked[i].Value, "*")
				}
			}
		}
		compare(parsed, masked, revealed)
	})
}

// FuzzAnalyze replaces one exchange of a payment. The report must be safe to print,
// must not show the PAN, and may call verified only the card that really signed.
func FuzzAnalyze(f *testing.F) {
	payments := odaPayments(f)
	for i, term := range payments {
		for j, step := range term.Trace.Steps {
			f.Add(uint8(i), uint8(j), step.Command, step.Response)
		}
	}
	f.Fuzz(func(t *testing.T, payment, index uint8, command, response []byte) {
		term := payments[int(payment)%len(payments)]
		trace := &apdu.Trace{Steps: slices.Clone(term.Trace.Steps)}
		trace.Steps[int(index)%len(trace.Steps)] = apdu.Step{Command: command, Response: response, Masked: index >= 200}
		masked := emvsim.Must(analyze.Trace(trace, analyze.Options{Keys: emvsim.KeyStore()}))
		revealed := emvsim.Must(analyze.Trace(trace, analyze.Options{Keys: emvsim.KeyStore(), Reveal: true}))
		odaRequireSafe(t, masked.String()+revealed.String())
		require.NotEmpty(t, masked.Conclusion)
		require.Equal(t, revealed.ODA.Verified, masked.ODA.Verified)
		pan := fmt.Sprintf("%X", term.Data[0x5A])
		if revealed.PAN == pan {
			require.NotContains(t, string(emvsim.Must(json.Marshal(masked))), pan)
		}
		if revealed.ODA.Verified {
			require.Equal(t, []string{pan, "4912"}, []string{revealed.PAN, revealed.Expiry})
			if revealed.ODA.Method == analyze.SDA { // It signs no amount, and the report must say so.
				require.Contains(t, revealed.ODA.Summary, "not the amount")
			} else {
				require.Contains(t, []string{"000000001234", ""}, revealed.Amount, revealed.ODA.Summary)
			}
		}
	})
}

// FuzzIssuer checks that the issuer vouches only for what the card computed.
func FuzzIssuer(f *testing.F) {
	f.Add("4111111111111111", "01", odaPayments(f)[0].Field55())
	var issuer emvsim.Issuer
	f.Fuzz(func(t *testing.T, pan, sequence string, field55 []byte) {
		require.Error(t, issuer.VerifyTrack2(pan+"D"))
		if c, err := issuer.Verify(pan, sequence, field55); err == nil {
			require.Equal(t, "TC 1 for 1234 in currency 978", c.String())
			require.NoError(t, tlv.Validate(emvsim.Must(c.Answer("00"))))
		}
	})
}
