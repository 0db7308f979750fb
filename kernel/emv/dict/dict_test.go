package dict_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/tlv"
)

var h = testenv.Hex

func decode(t *testing.T, o dict.Options, hex string) dict.Tree {
	tree, err := o.Decode(h(hex))
	require.NoError(t, err)
	return tree
}

func words(n dict.Node) string { return strings.Trim(n.Text+"|"+strings.Join(n.Details, "|"), "|") }

func TestMeanings(t *testing.T) {
	for element, want := range map[string]string{
		"95 05 0440808042": "CDA failed|application expired|cardholder verification failed|floor limit exceeded|issuer authentication failed|relay resistance performed",
		"95 05 0100000000": "byte 1 bit 1, reserved or the scheme's own",
		"95 05 0000000000": "no bit set",
		"95 01 00":         "wrong length: 1 byte, want 5",
		"9B 02 8400":       "offline data authentication performed|script processing performed",
		"82 02 2100":       "DDA supported|CDA supported",
		"9F07 02 0240":     "at ATMs|international cashback",
		"9F33 03 204008":   "contact chip|online PIN|CDA",
		"9F66 04 20C04000": "EMV mode supported|online cryptogram required|CVM required|on-device cardholder verification supported",
		"9F27 01 0A":       "AAC, declined|advice required|PIN try limit exceeded",
		"9F27 01 80":       "ARQC, go online",
		"9F34 03 440302":   "enciphered offline PIN, successful|the rule applies if the terminal supports it",
		"9F34 03 3F0001":   "no CVM performed, failed",
		"9F35 01 14":       "financial institution's, unattended, online only",
		"DF8118 01 60":     "online PIN|signature",
		"9A 03 491231":     "2049-12-31",
		"9A 03 500101":     "1950-01-01",
		"9A 03 260230":     "not a date",
		"9F21 03 235901":   "23:59:01",
		"9F36 02 0100":     "256",
		"5F2A 02 0978":     "EUR",
		"8A 02 5A33":       "Z3, unable to go online, declined",
		"87 01 82":         "priority 2, needs the cardholder's confirmation",
		"9F2A 01 04":       "kernel 4, American Express",
		"50 03 411B42":     `A\x1bB`,
		"9F38 03 9F3704":   "asks for 4 bytes|9F37 Unpredictable Number, 4 bytes",
		"9F38 02 9F37":     "malformed list",
		"8E 01 00":         "malformed: not two amounts and whole rules",

		"9F02 06 000000001200":               "1200",
		"9F02 06 00000000120A":               "not decimal",
		"94 08 10010302 08020100":            "file 2, records 1 to 3, 2 signed|file 1, records 2 to 1 (invalid)",
		"8E 0C 00000064000000004206 2A77":    "amount X 100, amount Y 0|online PIN, under amount X; if it fails, the next|method 2A, on condition 77",
		"57 0E 4111111111111111D2512206789F": "PAN 4111111111111111|expires 12/25|service code 206, international, has a chip, PIN where possible|discretionary data 789",
	} {
		require.Equal(t, want, words(decode(t, dict.Options{Reveal: true}, element)[0]), element)
	}
}

func TestClashingTags(t *testing.T) {
	require.Equal(t, "online PIN required", words(decode(t, dict.Options{Kernel: dict.Visa}, "9F6C028000")[0]))
	for data, want := range map[string]string{
		"9F6C020001 8405A000000004": "Mag-stripe Application Version Number, Card",
		"9F6C020001 9F6502000E":     "Mag-stripe Application Version Number, Card",
		"9F6C020001 4F05A000000003": "Card Transaction Qualifiers (CTQ)",
		"9F6C020001":                "Mag-stripe Application Version Number, Card (Mastercard) or Card Transaction Qualifiers (CTQ) (Visa)",
		"9F66020E70":                "UN and ATC Bitmap, Track 2 (PUNATC)",
		"9F6E00 8405A000000025":     "Enhanced Contactless Reader Capabilities",
		"DF7F00":                    "Unknown",
	} {
		require.Equal(t, want, decode(t, dict.Options{}, data)[0].Name)
	}
	_, ok := dict.Lookup(0xDF8129, dict.Visa)
	require.False(t, ok)
	d, _ := dict.Lookup(0x9F6B, dict.Visa)
	require.Equal(t, dict.Definition{Tag: 0x9F6B, Name: "Card CVM Limit", Format: dict.Numeric, Kernel: dict.Visa, Sensitive: true}, d)
}

func TestMasking(t *testing.T) {
	const pan = "4111111111111111"
	for element, want := range map[string]string{
		"5A08" + pan:                             "411111******1111",
		"5A08 378282246310005F":                  "378282*****0005F",
		"5A06 411111111111":                      "********1111",
		"5A02 4111":                              "****",
		"570E" + pan + "D2512206789F":            "411111******1111D2512206****",
		"9F6B09" + pan + "D2":                    strings.Repeat("*", 18),
		"5F2002 4142":                            "****",
		"5B08 4111111111111112":                  strings.Repeat("*", 16), // under damaged tags
		"5509" + pan + "D2":                      strings.Repeat("*", 18),
		"8708" + pan:                             strings.Repeat("*", 16),
		"5008" + pan:                             strings.Repeat("*", 16),
		fmt.Sprintf("5412 42 %X 5E", pan):        strings.Repeat("*", 36),
		"9902 2412":                              "****",
		"500A 5A08" + pan:                        strings.Repeat("*", 20),
		"DF0109 0" + pan + "0 5A08" + pan:        strings.Repeat("*", 18),
		fmt.Sprintf("5010 %X 5A08 %s", pan, pan): strings.Repeat("*", 32),
	} {
		n := decode(t, dict.Options{}, element)[0]
		require.Equal(t, want, n.Value)
		require.True(t, n.Masked)
		require.NotContains(t, words(n), pan)
		require.NotContains(t, words(n), "789")
		require.NotContains(t, decode(t, dict.Options{Reveal: true}, element)[0].Value, "*")
	}
	require.True(t, dict.Options{PANs: []string{pan}}.Describe(0x9F26, h(pan)).Masked)
	require.True(t, dict.Options{PANs: []string{"4761739001010119"}}.Describe(0x9F02, h("739001010119")).Masked, "a part of one")
	require.False(t, dict.Options{PANs: []string{"4761730000000011"}}.Describe(0x9F02, h("000000001100")).Masked)
	for tag, value := range map[tlv.Tag]string{0x9F26: pan, 0x9F10: "1234567890123456", 0xDF01: "000000001234"} {
		require.False(t, dict.Options{}.Describe(tag, h(value)).Masked, tag)
	}
	require.True(t, dict.Options{}.Describe(0x70, h("5F200141")).Masked)
}

func TestMalformedDataGivesWhatCameBefore(t *testing.T) {
	tree, err := dict.Decode(h("9C0100 7005 9C0120 5A08 9C0101"))
	require.ErrorIs(t, err, tlv.ErrTruncated)
	require.Equal(t, "9C Transaction Type: 00 (purchase)\n70 Record Template\n  9C Transaction Type: 20 (refund)\n", tree.String())

	require.Len(t, decode(t, dict.Options{}, "700C5F340101FFFFFF9F57020840")[0].Children, 2)

	nested := []byte{}
	for range tlv.MaxDepth {
		nested = tlv.Append(nil, 0x70, nested)
	}
	_, err = dict.Decode(nested)
	require.NoError(t, err)
	_, err = dict.Decode(tlv.Append(nil, 0x70, nested))
	require.ErrorIs(t, err, tlv.ErrTooDeep)

	_, err = dict.Options{}.DecodeDOL(h("9F3704"), h("01"))
	require.Error(t, err)
}

func TestJSONHasValueOrChildren(t *testing.T) {
	encoded, err := json.Marshal(decode(t, dict.Options{}, "7004 7300 8300"))
	require.NoError(t, err)
	require.JSONEq(t, `[{"tag": "70", "name": "Record Template", "length": 4, "children": [
		{"tag": "73", "name": "Directory Discretionary Template", "length": 0, "children": []},
		{"tag": "83", "name": "Command Template", "length": 0, "value": ""}]}]`, string(encoded))
}

func TestEveryDefinitionTakesAnyValue(t *testing.T) {
	for _, kernel := range []dict.Kernel{dict.AnyKernel, dict.Mastercard, dict.Visa, dict.Amex} {
		list := dict.Definitions(kernel)
		require.Greater(t, len(list), 120)
		for _, d := range list {
			require.True(t, d.Tag.Valid() && d.Name != "" && d.Tag.Constructed() == (d.Format == dict.Template), d)
			for size := range 12 {
				for _, fill := range []byte{0x00, 0x99, 0xFF} {
					if n := (dict.Options{Kernel: kernel, Reveal: true}).Describe(d.Tag, bytes.Repeat([]byte{fill}, size)); len(n.Value) != 2*size {
						t.Fatal(n)
					}
				}
			}
		}
	}
}

func TestVectors(t *testing.T) {
	var flatten func(prefix string, tree dict.Tree) [][2]string
	flatten = func(prefix string, tree dict.Tree) (list [][2]string) {
		for _, n := range tree {
			if n.Children == nil {
				list = append(list, [2]string{prefix + n.Tag.String(), n.Value})
			}
			list = append(list, flatten(prefix+n.Tag.String()+"/", n.Children)...)
		}
		return list
	}
	type vector struct {
		Name, Hex string
		Expect    [][2]string
	}
	cases := testenv.VectorJSON[struct{ Cases []vector }](t, "emv/tlv.json").Cases
	require.NotEmpty(t, cases)
	for _, c := range cases {
		require.Equal(t, fmt.Sprint(c.Expect), fmt.Sprint(flatten("", decode(t, dict.Options{Reveal: true}, c.Hex))), c.Name)
	}
}
