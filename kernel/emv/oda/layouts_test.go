package oda

import (
	"crypto/sha1"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func twoKeys() (a, b CAKey) {
	a, b = sizedKey(176), sizedKey(128)
	b.Index, b.Exponent = 0x92, h("03")
	copy(b.Modulus[9:], h("DF0314")) // a tag inside a value
	b.Checksum = b.Sum()
	return a, b
}

func tlvKey(k CAKey, expiry string) string {
	return fmt.Sprintf("9F0605%v9F2201%02X%sDF060101DF070101DF0281%02X%XDF04%02X%XDF0314%X",
		k.RID, k.Index, expiry, len(k.Modulus), k.Modulus, len(k.Exponent), k.Exponent, k.Checksum)
}

func binaryKeys(keys ...CAKey) string {
	var data []byte
	for _, k := range keys {
		data = slices.Concat(data, k.RID[:], []byte{k.Index, byte(len(k.Exponent)), byte(len(k.Modulus))}, k.Exponent, k.Modulus)
	}
	sum := sha1.Sum(data)
	return string(data) + string(sum[:])
}

func capkKey(k CAKey, expiry string) string {
	colons := func(b []byte) string { return strings.ReplaceAll(fmt.Sprintf("% x", b), " ", ":") }
	return fmt.Sprintf("%s %02x %s rsa %s %s sha1 %s\n", colons(k.RID[:]), k.Index, expiry, colons(k.Exponent), colons(k.Modulus), colons(k.Checksum[:]))
}

func porticoKey(k CAKey) string {
	return fmt.Sprintf("%v%02XA%04d%X%X%X", k.RID, k.Index, 2*len(k.Modulus), k.Modulus, k.Exponent, k.Checksum)
}

func TestKeyLayouts(t *testing.T) {
	a, b := twoKeys()
	dated := a
	dated.Expires = time.Date(2030, 12, 31, 0, 0, 0, 0, time.UTC)
	one, two := tlvKey(a, "DF050420301231"), tlvKey(b, "")
	edited := func(from, to string) string { return strings.Replace(one, from, to, 1) + "\n" + two }
	var wrapped string
	for line := range slices.Chunk([]byte(one+two), 64) {
		wrapped += string(line) + "\r\n"
	}
	for name, c := range map[string]struct {
		file string
		want []CAKey
	}{
		"TLV":                    {"# Visa\n" + one + "\n\n" + strings.ToLower(two) + "\n", nil},
		"TLV in quotes":          {`"` + one + "\",\n\"" + two + `"`, nil},
		"TLV in JSON":            {`["` + one + `", "` + two + `"]`, nil},
		"TLV, wrapped":           {wrapped, nil},
		"TLV in bytes":           {string(h(one + two)), nil},
		"TLV in another order":   {two + "\nDF050420301231" + tlvKey(a, "")[24:] + one[:24], []CAKey{b, dated}},
		"an expiry in text":      {edited("DF050420301231", "DF05083230333031323331"), nil},
		"an expiry of 3 bytes":   {edited("DF050420301231", "DF0503301231"), nil},
		"an expiry's month":      {edited("DF050420301231", "DF0503203012"), nil},
		"stray tags":             {edited("DF060101DF070101", "BF010131DF81010200009F1B00"), nil},
		"a length without 81":    {edited("DF0281B0", "DF02B0"), nil},
		"a length too long":      {edited("DF0504", "DF0508"), nil},
		"a modulus's too short":  {edited("DF0281B0", "DF028190"), nil},
		"a checksum's in digits": {edited("DF0314", "DF0320"), nil},
		"binary":                 {binaryKeys(a, b), []CAKey{a, b}},
		"binary in hex":          {fmt.Sprintf("% X\n", binaryKeys(a, b)), []CAKey{a, b}},
		"capk.txt":               {capkKey(a, "301231") + capkKey(b, "000000"), nil},
		"table 60":               {"01" + porticoKey(b) + "\n00\n01" + porticoKey(b) + "00", []CAKey{b, b}},
	} {
		if c.want == nil {
			c.want = []CAKey{dated, b}
		}
		f, err := ParseKeyFile([]byte(c.file))
		require.NoError(t, err, name)
		require.Equal(t, c.want, f.Keys, name)
		require.Empty(t, f.Warnings, name)

		// The checksum finds any damage to a modulus.
		damaged := strings.NewReplacer("C1C1C1C1C1C1C1C1C1", "C1C1C1C1C1C1C1C1C3", "c1:c1:c1", "c1:c1:c3", "C1 C1", "C1 C3", "\xC1\xC1", "\xC1\xC3").Replace(c.file)
		_, err = ParseKeyFile([]byte(damaged))
		require.ErrorIs(t, err, ErrChecksum, name)
	}
}

func TestKeyLayoutsWarnAndRefuse(t *testing.T) {
	a, b := twoKeys()
	twin := b
	twin.Index = a.Index
	twin.Checksum = twin.Sum()
	for file, want := range map[string]string{
		tlvKey(a, "DF050420309999"):                    `its expiry "20309999" is no date`,
		capkKey(a, "000000") + capkKey(twin, "000000"): "mixes test and live keys",
	} {
		f, err := ParseKeyFile([]byte(file))
		require.NoError(t, err)
		require.Equal(t, []CAKey{a}, f.Keys)
		require.Contains(t, strings.Join(f.Warnings, ""), want)
	}

	f, err := ParseKeyFile([]byte("03" + porticoKey(twin) + "A00000000309R" + "A00000000301E"))
	require.NoError(t, err)
	require.Len(t, f.Warnings, 2)
	require.Equal(t, []CAKey{b}, f.Merge([]CAKey{a, b}), "a withdrawn key goes, wherever it came from")

	sound := tlvKey(a, "")
	for file, want := range map[string]string{
		sound + "\n" + sound[:len(sound)-46]:                  `line 2: the TLV of RID A000000003 index 09: "checksum" is missing`,
		strings.Replace(sound, "DF070101", "DF070104", 1):     "only RSA with SHA-1",
		binaryKeys(a)[:100]:                                   "damaged or cut short",
		"02" + porticoKey(b):                                  "key 2: the table is cut short",
		"02" + porticoKey(b) + "A00000000301X":                `the status is "X"`,
		capkKey(a, "301231") + "a0:00:00:00:03 01 rsa\n":      "line 2: want RID",
		strings.Repeat(capkKey(sizedKey(64), "301231"), 1001): "limit of 1,000 keys",
		"rid,index,modulus\n":                                 "or TLV, binary",
	} {
		_, err := ParseKeyFile([]byte(file))
		require.ErrorContains(t, err, want)
	}
}
