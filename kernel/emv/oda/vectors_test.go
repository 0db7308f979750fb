package oda

import (
	"encoding/json"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) error {
	*h = testenv.Hex(string(text))
	return nil
}

type vector struct {
	Name, Method string
	CA           struct{ RID, Index, Exponent, Modulus hexBytes }
	PAN          string
	Date         string   `json:"transaction_date"`
	IssuerCert   hexBytes `json:"issuer_cert"`
	IssuerRest   hexBytes `json:"issuer_remainder"`
	IssuerExp    hexBytes `json:"issuer_exponent"`
	ICCCert      hexBytes `json:"icc_cert"`
	ICCRest      hexBytes `json:"icc_remainder"`
	ICCExp       hexBytes `json:"icc_exponent"`
	Static       hexBytes `json:"static_data"`
	SSAD         hexBytes `json:"signed_static_data"`
	Signature    hexBytes `json:"dynamic_signature"`
	Terminal     hexBytes `json:"terminal_dynamic_data"`
	PDOL         hexBytes `json:"pdol_data"`
	CDOL1        hexBytes `json:"cdol1_data"`
	Response     hexBytes `json:"response_tlvs_without_9F4B"`
	Expect       map[string]json.RawMessage
}

type vectorFile struct{ Cases, Partial []vector }

func (c *vector) want(name string) string {
	var s string
	_ = json.Unmarshal(c.Expect[name], &s) // An absent fact is "".
	return s
}

func (c *vector) start(t *testing.T) (*KeyStore, time.Time, Card) {
	key := CAKey{RID: RID(c.CA.RID), Index: c.CA.Index[0], Modulus: c.CA.Modulus, Exponent: c.CA.Exponent}
	key.Checksum = key.Sum()
	keys, err := NewKeyStore([]CAKey{key}, nil)
	require.NoError(t, err)
	date, err := time.Parse("060102", c.Date)
	if err != nil {
		date = time.Date(2014, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	pan := c.PAN
	if pan == "" {
		pan = c.want("issuer_id")
	}
	if len(pan)%2 == 1 {
		pan += "F"
	}
	return keys, date, Card{AID: c.CA.RID, CAIndex: c.CA.Index, PAN: testenv.Hex(pan)}
}

type findings struct {
	issuer, icc KeyInfo
	dac         [2]byte
	dynamic     Dynamic
}

func (c *vector) run(v *Verifier, keys *KeyStore, date time.Time, card Card, response []byte) (f findings, err error) {
	if f.issuer, err = v.RecoverIssuerKey(keys, date, card, Certificate{c.IssuerCert, c.IssuerRest, c.IssuerExp}); err != nil {
		return f, err
	}
	if c.Method == "SDA" {
		f.dac, err = v.VerifySDA(c.SSAD, c.Static)
		return f, err
	}
	if f.icc, err = v.RecoverICCKey(Certificate{c.ICCCert, c.ICCRest, c.ICCExp}, c.Static); err != nil {
		return f, err
	}
	switch d := c.Terminal; {
	case c.Method == "DDA":
		f.dynamic, err = v.VerifyDDA(c.Signature, d)
	case c.Method == "fDDA" && d != nil:
		f.dynamic, err = v.VerifyFDDA(FDDA{Signature: c.Signature, UnpredictableNumber: d[:4], Amount: d[4:10], Currency: d[10:12], CardData: d[12:]})
	case c.Method == "CDA":
		f.dynamic, err = v.VerifyCDA(CDA{Response: response, UnpredictableNumber: d, PDOLData: c.PDOL, CDOL1Data: c.CDOL1})
	}
	return f, err
}

func (c *vector) response() []byte {
	return tlv.Append(slices.Clone(c.Response), element.DynamicSignature, c.Signature)
}

func (c *vector) checkKey(t *testing.T, who string, info KeyInfo, key *publicKey) {
	require.Equal(t, c.want(who+"_cert_expiry_mmyy"), info.Expires.Format("0106"))
	require.Equal(t, c.want(who+"_cert_serial"), fmt.Sprintf("%X", info.Serial))
	require.Equal(t, c.want(who+"_modulus"), fmt.Sprintf("%X", key.modulus.Bytes()))
}

func TestVectors(t *testing.T) {
	cases := testenv.VectorJSON[vectorFile](t, "emv/oda.json").Cases
	require.NotEmpty(t, cases)
	for _, c := range cases {
		t.Run(c.Name, func(t *testing.T) {
			var v Verifier
			keys, date, card := c.start(t)
			response := c.response()
			f, err := c.run(&v, keys, date, card, response)
			require.NoError(t, err)
			require.Equal(t, c.want("issuer_id"), fmt.Sprintf("%X", f.issuer.IssuerID))
			c.checkKey(t, "issuer", f.issuer, &v.issuer)
			if c.Method == "SDA" {
				require.Equal(t, c.want("dac"), fmt.Sprintf("%X", f.dac))
			} else {
				c.checkKey(t, "icc", f.icc, &v.icc)
				require.Equal(t, c.want("icc_dynamic_number"), fmt.Sprintf("%X", f.dynamic.Number()))
			}
			if c.Method == "CDA" {
				require.Equal(t, c.want("cid")+c.want("cryptogram"), fmt.Sprintf("%02X%X", f.dynamic.CID, f.dynamic.Cryptogram))
			}

			for _, part := range [][]byte{
				card.PAN[:2], c.IssuerCert, c.IssuerRest, c.IssuerExp, c.ICCCert, c.ICCRest, c.ICCExp,
				c.Static, c.SSAD, c.Signature, c.Terminal, c.PDOL, c.CDOL1, c.Response,
			} {
				for i := range part {
					part[i] ^= 0x10
					_, err := c.run(&v, keys, date, card, c.response())
					require.Error(t, err, "byte %d of %X", i, part)
					part[i] ^= 0x10
				}
			}
		})
	}
}

// The sources of these cases omit an input. Each step that needs it must fail at
// its hash and no sooner; the next then starts from the published key.
func TestPartialVectors(t *testing.T) {
	cases := testenv.VectorJSON[vectorFile](t, "emv/oda.json").Partial
	require.NotEmpty(t, cases)
	for _, c := range cases {
		t.Run(c.Name, func(t *testing.T) {
			var v Verifier
			keys, date, card := c.start(t)
			f, err := c.run(&v, keys, date, card, nil)
			c.checkKey(t, "issuer", f.issuer, &v.issuer)
			if c.Static == nil {
				require.ErrorIs(t, err, ErrHash)
			} else {
				require.NoError(t, err)
				c.checkKey(t, "icc", f.icc, &v.icc)
			}
			if c.Method == "SDA" {
				require.Equal(t, c.want("dac"), fmt.Sprintf("%X", v.plain[3:5]))
				return
			}
			v.icc.set(testenv.Hex(c.want("icc_modulus")), c.ICCExp)
			d, rest, err := v.openDynamic(c.Signature, true, c.Terminal)
			require.Equal(t, c.want("signed_data_format"), fmt.Sprintf("%X", v.plain[1:2]))
			if c.Terminal == nil {
				require.ErrorIs(t, err, ErrHash)
				return
			}
			require.NoError(t, err)
			require.Equal(t, c.want("icc_dynamic_number"), fmt.Sprintf("%X", d.Number()))
			if c.Method == "CDA" {
				require.Equal(t, c.want("cid")+c.want("cryptogram")+c.want("transaction_data_hash"), fmt.Sprintf("%X", rest))
			}
		})
	}
}

func TestSchemeTestKeys(t *testing.T) {
	list, err := LoadKeys(testenv.VectorPath(t, "emv/test-capk.json"))
	require.NoError(t, err)
	keys, err := NewKeyStore(list, nil)
	require.NoError(t, err)
	require.Len(t, list, keys.Len())
	require.True(t, keys.Has(RID{0xA0, 0, 0, 0, 3}, 0x92))
}
