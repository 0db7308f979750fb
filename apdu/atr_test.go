package apdu_test

import (
	"bytes"
	"encoding/hex"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
)

var unhex = testenv.Hex

func TestATRVectors(t *testing.T) {
	type vector struct {
		Hex, Historical, TCK, Convention, Kind string
		Protocols                              []int
		T15                                    bool
		Standard                               byte
		StandardName                           string `json:"standard_name"`
		Code                                   string `json:"card_name_code"`
		CardName                               string `json:"card_name"`
		SAK                                    *byte
	}
	faults := map[string]error{
		"extra bytes": apdu.ErrATRTrailing, "truncated": apdu.ErrATRTruncated,
		"wrong": apdu.ErrATRChecksum, "missing": apdu.ErrATRNoChecksum,
	}
	vectors := testenv.VectorJSON[[]vector](t, "tags/atr.json")
	require.NotEmpty(t, vectors)
	for _, v := range vectors {
		a, err := apdu.ParseATR(unhex(v.Hex))
		assert.Equal(t, faults[v.TCK], err, v.Hex)
		assert.Equal(t, v.Protocols, a.Protocols.Numbers(), v.Hex)
		assert.Equal(t, v.Historical, hex.EncodeToString(a.Historical), v.Hex)
		assert.Equal(t, v.Convention == "inverse", a.Inverse, v.Hex)
		assert.Equal(t, v.T15, a.Global, v.Hex)
		assert.Equal(t, v.Kind != "contact", a.Contactless(), v.Hex)
		standard, name, ok := a.Storage()
		require.Equal(t, v.Kind == "contactless-storage", ok, v.Hex)
		if !ok {
			continue
		}
		assert.Equal(t, apdu.Standard(v.Standard), standard, v.Hex)
		assert.Equal(t, v.StandardName, standard.Name(), v.Hex)
		assert.Equal(t, unhex(v.Code), []byte{byte(name >> 8), byte(name)}, v.Hex)
		assert.Equal(t, v.CardName, name.Name(), v.Hex)
		if sak, ok := name.SAK(); assert.Equal(t, v.SAK != nil, ok, v.Hex) && ok {
			assert.Equal(t, *v.SAK, sak, v.Hex)
		}
	}
}

func TestPart3NameVectors(t *testing.T) {
	v := testenv.VectorJSON[struct {
		Standard map[string]string
		CardName map[string]string `json:"card_name"`
	}](t, "tags/pcsc_part3_names.json")
	require.NotEmpty(t, v.CardName)
	for code, want := range v.Standard {
		assert.Equal(t, want, apdu.Standard(unhex(code)[0]).Name())
	}
	for code, want := range v.CardName {
		n, err := strconv.ParseUint(code, 16, 16)
		require.NoError(t, err)
		assert.Equal(t, strings.Replace(want, "Mifare", "MIFARE", 1), apdu.CardName(n).Name())
	}
}

func TestATRFaults(t *testing.T) {
	for text, want := range map[string]error{
		"":                                     apdu.ErrATRTruncated,
		"3B":                                   apdu.ErrATRTruncated,
		"3C 00":                                apdu.ErrATRConvention,
		"3B 00":                                nil,
		"3B 80":                                apdu.ErrATRTruncated,
		"3B F0 11":                             apdu.ErrATRTruncated,
		"3B 02 41":                             apdu.ErrATRTruncated,
		"3B 00 00":                             apdu.ErrATRTrailing,
		"3B 80 80 01":                          apdu.ErrATRNoChecksum,
		"3B 80 80 01 01":                       nil,
		"3B 80 80 01 02":                       apdu.ErrATRChecksum,
		"3B" + strings.Repeat("80", 31) + "00": nil,
		"3B" + strings.Repeat("80", 32) + "00": apdu.ErrATRTooLong,
	} {
		_, err := apdu.ParseATR(unhex(text))
		assert.Equal(t, want, err, text)
	}
}

func TestATRParameters(t *testing.T) {
	a, err := apdu.ParseATR(unhex("3B 00"))
	require.NoError(t, err)
	assert.Equal(t, apdu.Parameters{Fi: 372, Di: 1, MaxClockHz: 5e6, WI: 10, IFSC: 32, BWI: 4, CWI: 13, Classes: 1}, a.Parameters())

	a, _ = apdu.ParseATR(unhex("3B D0 A8 FF D1 81 20 F1 FE 75 01 91 20 1F C3"))
	assert.Equal(t, apdu.Parameters{
		Fi: 768, Di: 12, MaxClockHz: 7_500_000, GuardTime: 255, Protocol: 1, Specific: true, WI: 32,
		IFSC: 254, BWI: 7, CWI: 5, CRC: true, Classes: 3, ClockStop: 3,
	}, a.Parameters())
	var names []string
	var values []byte
	for b := range a.InterfaceBytes() {
		names, values = append(names, b.Name()), append(values, b.Value)
	}
	assert.Equal(t, "TA1 TC1 TD1 TA2 TC2 TD2 TA3 TB3 TC3 TD3 TA4 TD4 TA5", strings.Join(names, " "))
	assert.True(t, bytes.Equal(a.Raw[2:], values))
}

func TestATRDoesNotAllocate(t *testing.T) {
	raw := unhex("3B 8F 80 01 80 4F 0C A0 00 00 03 06 03 00 01 00 00 00 00 6A")
	var name apdu.CardName
	assert.Zero(t, testing.AllocsPerRun(10, func() {
		a, _ := apdu.ParseATR(raw)
		_, name, _ = a.Storage()
		_ = a.Parameters()
		_, _ = apdu.ParseATR(raw[:7])
	}))
	assert.Equal(t, apdu.CardClassic1K, name)
	assert.Equal(t, "unknown card with SAK 28", apdu.CardName(0xFF28).String())
	assert.Equal(t, "standard 77", apdu.Standard(0x77).String())
}
