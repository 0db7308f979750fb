package emvsim

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tlv"
)

type vector struct {
	Name, Option, PAN, PSN, Key, KCV, R, Data, Cryptogram string
	ARQC, ARC, ARPC, CSU, Proprietary, Trace, CVN         string

	Method        int
	Fields        [][2]string
	IssuerKey     string  `json:"issuer_mk"`
	CardKey       string  `json:"icc_mk"`
	KeyOption     string  `json:"mk_option"`
	SessionKey    string  `json:"session_key"`
	SessionMethod string  `json:"session_key_method"`
	ARPCKey       string  `json:"arpc_key"`
	Padding       padding `json:"iso9797_padding"`
}

type vectorFile struct {
	MasterKeys  []vector `json:"icc_master_key"`
	SessionKeys []vector `json:"common_session_key"`
	Cryptograms []vector `json:"application_cryptogram"`
	ARPCs       []vector `json:"arpc"`
	Schemes     []vector `json:"scheme_cvn"`
	Traces      []vector `json:"trace_cryptograms"`
}

func keyOf(s string) desKey { return desKey(testenv.Hex(s)) }

func TestPrimitivesAgainstVectors(t *testing.T) {
	f, h := testenv.VectorJSON[vectorFile](t, "emv/crypto.json"), testenv.Hex
	for _, list := range [][]vector{f.MasterKeys, f.SessionKeys, f.Cryptograms, f.ARPCs, f.Schemes, f.Traces} {
		require.NotEmpty(t, list)
	}
	checkKey := func(v vector, key desKey) {
		require.Equal(t, v.Key, hexOf(key[:]))
		require.Equal(t, v.KCV, hexOf(key.encrypt(make([]byte, 8))[:2]))
	}
	for _, v := range f.MasterKeys {
		checkKey(v, keyOf(v.IssuerKey).cardKey(v.PAN, v.PSN, v.Option == "B"))
	}
	for _, v := range f.SessionKeys {
		checkKey(v, keyOf(v.CardKey).sessionKey(h(v.R)))
	}
	for _, v := range f.Cryptograms {
		require.Equal(t, v.Cryptogram, hexOf(keyOf(v.Key).mac(h(v.Data), v.Padding)))
	}
	for _, v := range f.ARPCs {
		got := keyOf(v.Key).arpc1(h(v.ARQC), h(v.ARC))
		if v.Method == 2 {
			got = keyOf(v.Key).arpc2(h(v.ARQC), h(v.CSU+v.Proprietary))
		}
		require.Equal(t, v.ARPC, hexOf(got))
	}
}

// field55Of rebuilds a request from the signed data of a vector.
func field55Of(t *testing.T, name string, data []byte, cryptogram string) []byte {
	size := Must(cryptogramInput.Size())
	var field []byte
	require.NoError(t, cryptogramInput.Split(data[:size], func(tag tlv.Tag, v []byte) { field = tlv.Append(field, tag, v) }))
	iad := data[size:]
	var number byte
	if name == "visa_cvn10" {
		iad = slices.Concat([]byte{6, 1, 10}, iad)
	} else if _, err := fmt.Sscanf(name, "mastercard_cvn%d", &number); err == nil {
		iad = slices.Concat([]byte{1, number}, iad[:6], []byte{0, 0}, iad[6:], make([]byte, 8))[:18]
	}
	return tlv.Append(tlv.Append(field, tagIAD, iad), tagCryptogram, testenv.Hex(cryptogram))
}

func TestIssuerAgainstVectors(t *testing.T) {
	f, h := testenv.VectorJSON[vectorFile](t, "emv/crypto.json"), testenv.Hex
	for _, v := range f.Schemes {
		t.Run(v.Name, func(t *testing.T) {
			issuer := Issuer{MasterKey: keyOf(v.IssuerKey)}
			got, err := issuer.Verify(v.PAN, v.PSN, field55Of(t, v.Name, h(v.Data), v.ARQC))
			s := got.session
			if strings.HasPrefix(v.Name, "interac") {
				// No card here is Interac's, but its version is made of the same parts.
				require.ErrorIs(t, err, ErrRequest)
				data := elements{}
				for _, field := range v.Fields {
					data[Must(tlv.ParseTag(field[0]))] = h(field[1])
				}
				interac := version{session: sessionMastercard, padding: pad80, arpcSession: true}
				s = interac.compute(keyOf(v.IssuerKey).cardKey(v.PAN, v.PSN, false), data, data[tagIAD])
			} else {
				require.NoError(t, err)
			}
			require.Equal(t, []string{v.CardKey, v.SessionKey, v.ARQC}, []string{hexOf(s.master[:]), hexOf(s.key[:]), hexOf(s.cryptogram)})
			require.Equal(t, v.ARPC+v.ARC+v.CSU, hexOf(s.authenticationData(h(v.ARC+v.CSU))))
			if v.ARC == "3030" || v.ARC == "0010" {
				require.Equal(t, "910A"+v.ARPC+v.ARC, hexOf(Must(got.Answer("00"))))
			}
		})
	}
	for _, v := range f.Traces {
		issuer := Issuer{MasterKey: keyOf(v.IssuerKey)}
		_, err := issuer.Verify(v.PAN, v.PSN, field55Of(t, v.CVN, h(v.Data), v.Cryptogram))
		require.NoError(t, err, v.Trace)
	}
}
