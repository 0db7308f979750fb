package oda

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

func TestEachMethodUnderEachExponent(t *testing.T) {
	for _, exponent := range []string{"03", "010001"} {
		c := newChain(exponent, nil, nil)
		var v Verifier
		info, err := v.RecoverIssuerKey(c.keys(t), c.date, c.card, c.issuer)
		require.NoError(t, err)
		require.Equal(t, KeyInfo{[4]byte(h("411111FF")), time.Date(2030, 6, 30, 0, 0, 0, 0, time.UTC), [3]byte{0, 1, 2}, 832}, info)

		code, err := v.VerifySDA(testIssuer().sign(c.exponent, h("03 01 DAC1"), c.static, nil), c.static)
		require.NoError(t, err)
		require.Equal(t, [2]byte{0xDA, 0xC1}, code)

		_, err = v.RecoverICCKey(c.icc, c.static)
		require.NoError(t, err)
		d, err := v.VerifyDDA(c.dynamic(nil, h("01020304"), nil), h("01020304"))
		require.NoError(t, err)
		require.Equal(t, h("ABCD"), d.Number())

		for _, in := range []CDA{c.cda(nil, nil, nil), c.cda(h("3030"), nil, nil), c.cda(nil, bytes.Repeat([]byte{9}, 14), nil)} {
			d, err = v.VerifyCDA(in)
			require.NoError(t, err)
			require.Equal(t, h("40 1122334455667788"), append([]byte{d.CID}, d.Cryptogram[:]...))
		}
	}
}

// These certificates are truly signed, and wrong in what they say.
func TestCertificateFields(t *testing.T) {
	for _, tc := range []struct {
		name        string
		issuer, icc int // the field's offset in each
		value       string
		want        error
	}{
		{"header", 0, 0, "6B", ErrFormat},
		{"trailer", -1, -1, "BD", ErrFormat},
		{"format", 1, 1, "03", ErrFormat},
		{"owner", 3, 9, "12", ErrPAN},
		{"owner cut short", 3, 9, "FFFF", ErrPAN},
		{"digit after the padding", 5, 11, "F1", ErrPAN},
		{"expired", 6, 12, "0530", ErrExpired},
		{"last century", 6, 12, "1250", ErrExpired},
		{"month 13", 6, 12, "1330", ErrFormat},
		{"not BCD", 6, 12, "0A30", ErrFormat},
		{"hash algorithm", 11, 17, "02", ErrAlgorithm},
		{"key algorithm", 12, 18, "02", ErrAlgorithm},
		{"tiny key", 13, 19, "01", ErrLength},
		{"huge key", 13, 19, "FF", ErrLength},
		{"exponent length", 14, 20, "03", ErrLength},
		{"modulus", 15, 21, "00", ErrFormat},
	} {
		t.Run(tc.name, func(t *testing.T) {
			for object, c := range map[Object]*chain{
				ObjectIssuerCertificate: newChain("03", set(tc.issuer, tc.value), nil),
				ObjectICCCertificate:    newChain("03", nil, set(tc.icc, tc.value)),
			} {
				requireFailure(t, c.recoverKeys(new(Verifier), c.keys(t)), object, tc.want)
			}
		})
	}
}

func TestABrokenChainLeavesNoKey(t *testing.T) {
	good := newChain("03", nil, nil)
	signature := good.dynamic(nil, h("01020304"), nil)
	for name, tc := range map[string]struct {
		change func(*chain)
		object Object
		want   error
	}{
		"other index":    {func(c *chain) { c.card.CAIndex[0] = 2 }, ObjectCAKey, ErrUnknownKey},
		"other scheme":   {func(c *chain) { c.card.AID[4] = 4 }, ObjectCAKey, ErrUnknownKey},
		"no index":       {func(c *chain) { c.card.CAIndex = nil }, ObjectCAKey, ErrMissing},
		"long index":     {func(c *chain) { c.card.CAIndex = h("0101") }, ObjectCAKey, ErrLength},
		"short AID":      {func(c *chain) { c.card.AID = h("A0") }, ObjectCAKey, ErrMissing},
		"no date":        {func(c *chain) { c.date = time.Time{} }, ObjectCAKey, ErrExpired},
		"key expired":    {func(c *chain) { c.key.Expires = c.date.AddDate(0, 0, -1) }, ObjectCAKey, ErrExpired},
		"a minute later": {func(c *chain) { c.date = c.date.Add(time.Minute) }, ObjectIssuerCertificate, ErrExpired},
		"revoked":        {func(c *chain) { c.revoked = []Revocation{{c.key.RID, 1, [3]byte{0, 1, 2}}} }, ObjectIssuerCertificate, ErrRevoked},
		"no PAN":         {func(c *chain) { c.card.PAN = nil }, ObjectIssuerCertificate, ErrMissing},
		"long PAN":       {func(c *chain) { c.card.PAN = h(testPAN + "FF") }, ObjectIssuerCertificate, ErrLength},
		"no certificate": {func(c *chain) { c.issuer.Data = nil }, ObjectIssuerCertificate, ErrMissing},
		"no remainder":   {func(c *chain) { c.issuer.Remainder = nil }, ObjectIssuerCertificate, ErrMissing},
		"no exponent":    {func(c *chain) { c.issuer.Exponent = nil }, ObjectIssuerCertificate, ErrMissing},
		"short":          {func(c *chain) { c.issuer.Data = c.issuer.Data[1:] }, ObjectIssuerCertificate, ErrLength},
		"not below n":    {func(c *chain) { c.issuer.Data = c.key.Modulus }, ObjectIssuerCertificate, ErrFormat},
		"remainder":      {func(c *chain) { c.issuer.Remainder[0]++ }, ObjectIssuerCertificate, ErrHash},
		"other card":     {func(c *chain) { c.card.PAN[7]++ }, ObjectICCCertificate, ErrPAN},
		"static data":    {func(c *chain) { c.static[0]++ }, ObjectICCCertificate, ErrHash},
		"records moved into the exponent": {func(c *chain) {
			c.icc.Exponent, c.static = slices.Concat(c.icc.Exponent, c.static[:2]), c.static[2:]
		}, ObjectICCCertificate, ErrLength},
		"records moved into the remainder": {func(c *chain) {
			c.icc.Remainder, c.icc.Exponent, c.static = slices.Concat(c.icc.Remainder, c.icc.Exponent), c.static[:1], c.static[1:]
		}, ObjectICCCertificate, ErrLength},
	} {
		t.Run(name, func(t *testing.T) {
			v, c := good.verifier(t), newChain("03", nil, nil)
			tc.change(c)
			requireFailure(t, c.recoverKeys(v, c.keys(t)), tc.object, tc.want)
			_, err := v.VerifyDDA(signature, h("01020304"))
			require.ErrorIs(t, err, ErrNoKey)
		})
	}
	requireFailure(t, good.recoverKeys(new(Verifier), nil), ObjectCAKey, ErrUnknownKey)

	good.key.Expires, good.revoked = good.date, []Revocation{{good.key.RID, 2, [3]byte{0, 1, 2}}, {good.key.RID, 1, [3]byte{0, 1, 3}}}
	good.verifier(t)
}

func TestSignatureFields(t *testing.T) {
	c := newChain("03", nil, nil)
	v, un := c.verifier(t), h("01020304")
	for _, tc := range []struct {
		change edit
		want   error
	}{
		{set(1, "95"), ErrFormat}, {set(2, "02"), ErrAlgorithm}, {set(3, "FF"), ErrLength}, {set(3, "00"), ErrLength},
		{set(4, "01"), ErrLength}, {set(3, "20 09"), ErrLength},
	} {
		_, err := v.VerifyDDA(c.dynamic(nil, un, tc.change), un)
		requireFailure(t, err, ObjectDynamicSignature, tc.want)
	}
	_, err := v.VerifyDDA(c.dynamic(nil, nil, nil), nil)
	require.ErrorIs(t, err, ErrMissing, "a signature over nothing proves nothing")

	_, err = v.VerifySDA(c.icc.Data, slices.Concat(c.icc.Remainder, c.exponent, c.static))
	requireFailure(t, err, ObjectStaticSignature, ErrFormat)
	_, err = v.VerifySDA(testIssuer().sign(c.exponent, h("03 01 DAC1"), c.static, nil), c.static[1:])
	requireFailure(t, err, ObjectStaticSignature, ErrHash)
}

func TestFDDA(t *testing.T) {
	c := newChain("03", nil, nil)
	v, signed := c.verifier(t), h("01020304 000000001234 0978 01AABBCCDD0080")
	online, version0 := c.dynamic(nil, signed, set(1, "95")), c.dynamic(nil, signed[:4], nil)
	for name, tc := range map[string]struct {
		change func(*FDDA)
		want   error
	}{
		"offline":            {func(*FDDA) {}, nil},
		"05 online":          {func(in *FDDA) { in.Online = true }, nil},
		"95 online":          {func(in *FDDA) { in.Signature, in.Online = online, true }, nil},
		"95 offline":         {func(in *FDDA) { in.Signature = online }, ErrFormat},
		"other amount":       {func(in *FDDA) { in.Amount = h("000000001235") }, ErrHash},
		"other CTQ":          {func(in *FDDA) { in.CardData = h("01AABBCCDD0000") }, ErrHash},
		"version 2":          {func(in *FDDA) { in.CardData = h("02AABBCCDD0080") }, ErrAlgorithm},
		"version 0":          {func(in *FDDA) { in.Signature, in.CardData = version0, nil }, ErrMissing},
		"version 0, allowed": {func(in *FDDA) { in.Signature, in.CardData, in.AllowVersion0 = version0, nil, true }, nil},
		"no number":          {func(in *FDDA) { in.UnpredictableNumber = nil }, ErrLength},
		"no currency":        {func(in *FDDA) { in.Currency = nil }, ErrLength},
	} {
		in := FDDA{Signature: c.dynamic(nil, signed, nil), UnpredictableNumber: signed[:4], Amount: signed[4:10], Currency: signed[10:12], CardData: signed[12:]}
		tc.change(&in)
		_, err := v.VerifyFDDA(in)
		require.ErrorIs(t, err, tc.want, name)
	}
}

func TestCDA(t *testing.T) {
	c := newChain("03", nil, nil)
	v := c.verifier(t)
	for name, tc := range map[string]struct {
		change func(*CDA)
		want   error
	}{
		"padding":       {func(in *CDA) { in.Response = append(in.Response, 0) }, nil},
		"other number":  {func(in *CDA) { in.UnpredictableNumber[0]++ }, ErrHash},
		"no number":     {func(in *CDA) { in.UnpredictableNumber = nil }, ErrLength},
		"other PDOL":    {func(in *CDA) { in.PDOLData[0]++ }, ErrTransactionHash},
		"other CDOL1":   {func(in *CDA) { in.CDOL1Data[0]++ }, ErrTransactionHash},
		"as the first":  {func(in *CDA) { in.CDOL2Data = nil }, ErrTransactionHash},
		"added element": {func(in *CDA) { in.Response = append(in.Response, h("DF4B0100")...) }, ErrTransactionHash},
		"other CID":     {func(in *CDA) { in.Response[3] = 0x80 }, ErrCID},
		"no CID":        {func(in *CDA) { in.Response = in.Response[4:] }, ErrMissing},
		"long CID":      {func(in *CDA) { in.Response = append(h("9F27024000"), in.Response[4:]...) }, ErrLength},
		"two CIDs":      {func(in *CDA) { in.Response = append(in.Response, h("9F270140")...) }, ErrFormat},
		"no signature":  {func(in *CDA) { in.Response = in.Response[:10] }, ErrMissing},
		"cut short":     {func(in *CDA) { in.Response = in.Response[:20] }, ErrFormat},
		"unsigned RRP":  {func(in *CDA) { in.RelayData = bytes.Repeat([]byte{0xBB}, 14) }, ErrRelayData},
		"short RRP":     {func(in *CDA) { in.RelayData = h("01") }, ErrLength},
		"no cryptogram": {func(in *CDA) { *in = c.cda(nil, nil, set(3, "1F")) }, ErrLength},
	} {
		in := c.cda(h("3030"), nil, nil)
		tc.change(&in)
		d, err := v.VerifyCDA(in)
		require.ErrorIs(t, err, tc.want, name)
		require.Equal(t, err != nil, d == Dynamic{}, name)
	}
}

func TestStaticData(t *testing.T) {
	for sfi, want := range map[byte]string{10: "EE 005A810141", 11: "EE 708105005A810141"} {
		got, err := AppendRecord(h("EE"), sfi, h("708105 00 5A810141"))
		require.NoError(t, err)
		require.Equal(t, h(want), got)
	}
	for _, record := range []string{"", "7700", "7002", "7000 5A0141", "7000 5A"} {
		_, err := AppendRecord(nil, 1, h(record))
		requireFailure(t, err, ObjectStaticData, ErrFormat)
	}
	for list, want := range map[string]string{"": "EE", "82": "EE3900"} {
		got, err := AppendTagList(h("EE"), h(list), h("3900"))
		require.NoError(t, err)
		require.Equal(t, h(want), got)
	}
	_, err := AppendTagList(nil, h("825A"), h("3900"))
	require.ErrorIs(t, err, ErrFormat)
	_, err = AppendTagList(nil, h("82"), h("39"))
	require.ErrorIs(t, err, ErrLength)
}

func TestPIN(t *testing.T) {
	for pin, want := range map[string]string{"1234": "241234FFFFFFFFFF", "123456789012": "2C123456789012FF"} {
		block, err := AppendPINBlock(nil, []byte(pin))
		require.NoError(t, err)
		require.Equal(t, h(want), block)
	}
	for _, pin := range []string{"123", "1234567890123", "12a4"} {
		_, err := AppendPINBlock(nil, []byte(pin))
		require.Error(t, err)
	}

	c := newChain("03", nil, nil)
	v, pin, challenge := c.verifier(t), []byte("1234"), h("0102030405060708")
	padding := strings.Repeat("p", 63)
	block, err := v.EncipherPIN(nil, pin, challenge, strings.NewReader(padding))
	require.NoError(t, err)
	require.Equal(t, slices.Concat(h("7F 241234FFFFFFFFFF"), challenge, []byte(padding)), testICC().raw(block, c.exponent))
	require.Zero(t, v.plain)

	_, err = v.EncipherPIN(nil, pin, challenge, strings.NewReader("short"))
	require.ErrorIs(t, err, io.ErrUnexpectedEOF)
	_, err = v.EncipherPIN(nil, pin, challenge[1:], nil)
	require.ErrorIs(t, err, ErrLength)

	_, err = v.RecoverPINKey(c.icc)
	requireFailure(t, err, ObjectPINCertificate, ErrHash)
	_, err = v.EncipherPIN(nil, pin, challenge, nil)
	require.ErrorIs(t, err, ErrNoKey, "the ICC key must not stand in for a bad PIN key")
}

func TestNoCardDataStaysOrShows(t *testing.T) {
	c := newChain("03", nil, nil)
	v := c.verifier(t)
	encoded, err := json.Marshal(c.card)
	require.NoError(t, err)
	require.NotRegexp(t, `4111|17 17|0x11`, fmt.Sprintf("%v %+v %#v %x %v %#v %s", c.card, c.card, c.card, c.card, v, v, encoded))

	v.Wipe()
	require.Zero(t, v.pan)
	require.Zero(t, v.plain)
	require.Empty(t, bytes.Trim(v.input[:cap(v.input)], "\x00"))
	_, err = v.RecoverICCKey(c.icc, c.static)
	require.ErrorIs(t, err, ErrNoKey)
}

func TestNoAllocationOnceWarm(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector empties math/big's pools")
	}
	for _, exponent := range []string{"03", "010001"} {
		c := newChain(exponent, nil, nil)
		keys, cda, record := c.keys(t), c.cda(nil, nil, nil), h("70035A0141")
		signed := h("01020304 000000001234 0978 01AABBCCDD")
		fdda := FDDA{Signature: c.dynamic(nil, signed, nil), UnpredictableNumber: signed[:4], Amount: signed[4:10], Currency: signed[10:12], CardData: signed[12:]}
		sda := testIssuer().sign(c.exponent, h("03 01 DAC1"), c.static, nil)
		var v Verifier
		var errs [6]error
		static := make([]byte, 0, 16)
		require.Zero(t, testing.AllocsPerRun(20, func() {
			_, errs[0] = AppendRecord(static, 1, record)
			errs[1] = c.recoverKeys(&v, keys)
			_, errs[2] = v.VerifySDA(sda, c.static)
			_, errs[3] = v.VerifyDDA(fdda.Signature, signed)
			_, errs[4] = v.VerifyFDDA(fdda)
			_, errs[5] = v.VerifyCDA(cda)
			v.Wipe()
		}))
		require.Zero(t, errs)
	}
}
