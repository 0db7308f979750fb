package dump_test

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

func ntag() *dump.Image { return must(tagsim.NewType2(tags.NTAG213, nil)).Image() }

func mini() *dump.Image { return must(tagsim.NewClassic(tags.ClassicMini, nil)).Image() }

func textOf(m *dump.Image, format dump.Format) string {
	data, _, err := dump.Marshal(m, dump.Options{Format: format})
	return string(must(data, err))
}

func parse(t *testing.T, text string) *dump.Image {
	t.Helper()
	m, _, err := dump.Parse([]byte(text))
	require.NoError(t, err)
	return m
}

func wide(order binary.AppendByteOrder, text string) string {
	var out []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		out = order.AppendUint16(out, unit)
	}
	return string(out)
}

func TestTextAsPeopleSaveIt(t *testing.T) {
	desfire := must(tagsim.NewDESFire(tags.DESFireEV1, nil))
	require.NoError(t, processor(desfire).FormatNDEF(t.Context()))
	for _, plain := range []string{
		textOf(ntag(), dump.Flipper), textOf(mini(), dump.Flipper), textOf(desfire.Image(), dump.Flipper),
		textOf(must(tagsim.NewFeliCa(tags.FeliCaLiteS, nil)).Image(), dump.Flipper),
		textOf(must(tagsim.NewFeliCa(tags.FeliCaStandard, nil)).Image(), dump.Flipper),
		textOf(must(tagsim.NewType4(tagsim.Type4Config{})).Image(), dump.Flipper),
		textOf(ntag(), dump.ProxmarkJSON), textOf(mini(), dump.ProxmarkJSON),
		textOf(ntag(), dump.EML), textOf(mini(), dump.EML), textOf(mini(), dump.MCT), textOf(ntag(), dump.Native),
	} {
		want, crlf := parse(t, plain), strings.ReplaceAll(plain, "\n", "\r\n")
		legacy := "# caf\xE9\n" + plain
		if plain[0] == '{' {
			legacy = "{\"Note\": \"caf\xE9\"," + plain[1:]
		}
		for name, text := range map[string]string{
			"BOM": "\uFEFF" + plain, "CRLF": crlf, "CR": strings.ReplaceAll(plain, "\n", "\r"), "a code page": legacy,
			"UTF-16LE": wide(binary.LittleEndian, "\uFEFF"+crlf), "UTF-16BE": wide(binary.BigEndian, "\uFEFF"+plain),
			"unmarked UTF-16": wide(binary.LittleEndian, plain), "lower case": strings.ToLower(plain), "upper case": strings.ToUpper(plain),
			"blank lines": "\n \n" + strings.ReplaceAll(plain, "\n", " \n\t\n"), "no last line end": strings.TrimSpace(plain),
		} {
			require.Equal(t, want, parse(t, text), "%s of %.30q", name, plain)
		}
	}
}

func TestFlipperVersions(t *testing.T) {
	v4 := textOf(ntag(), dump.Flipper)
	v3 := strings.NewReplacer("Version: 4", "Version: 3", "NTAG/Ultralight type: NTAG213\n", "", "NTAG/Ultralight", "NTAG213").Replace(v4)
	v2 := strings.NewReplacer("Version: 3", "Version: 2", "ATQA: 00 44", "ATQA: 44 00").Replace(v3)
	for _, text := range []string{v2, v3, v4} {
		require.Equal(t, ntag(), parse(t, text))
	}
}

// Memory may happen to start as text or a byte-order mark does.
func TestRawIsNotTakenForText(t *testing.T) {
	for _, uid := range []string{"\xFF\xFE\x00\x00", "\xFF\xFE\x01\x02", "\xEF\xBB\xBF\x01", "A\x00B\x00", "{\"a\"", "#\nAB", "1234"} {
		want := must(tagsim.NewClassic(tags.Classic1K, []byte(uid))).Image()
		require.Equal(t, want, roundTrip(t, want, dump.Raw))
	}
	text := "# \xE9\n" + strings.Repeat("x", 1020)
	_, _, err := dump.Parse([]byte(text))
	require.ErrorIs(t, err, dump.ErrFormat, "nor text of a tag's size for raw")
}

func TestProxmarkBinaryHeaders(t *testing.T) {
	want := ntag()
	want.Signature = bytes.Repeat([]byte{0x5A}, 32)
	pages := want.Memory.Bytes()
	require.Equal(t, want, parse(t, string(slices.Concat(want.Version, make([]byte, 8), want.Signature, pages))))
	want.Counters[2] = dump.Counter{Value: 0x030201, Tearing: 0xBD}
	require.Equal(t, want, parse(t, string(slices.Concat(want.Version, []byte{0, 0, 0, 44}, want.Signature, make([]byte, 8), []byte{1, 2, 3, 0xBD}, pages))))
	require.Equal(t, want, roundTrip(t, want, dump.EML))
}

func TestUnknownBytesStayUnknown(t *testing.T) {
	m := mini()
	m.Memory.Forget(48, 6)
	m.Memory.Forget(128, 64)
	for _, format := range []dump.Format{dump.Flipper, dump.MCT, dump.Native} {
		require.Equal(t, m, roundTrip(t, m, format))
	}
	for _, format := range []dump.Format{dump.Raw, dump.EML} {
		_, _, err := dump.Marshal(m, dump.Options{Format: format})
		require.ErrorIs(t, err, dump.ErrUnknownBytes)
		require.ErrorContains(t, err, "70 of them")
		filled, _, err := dump.Marshal(m, dump.Options{Format: format, FillUnknown: true})
		require.NoError(t, err)
		require.Equal(t, m.Memory.Bytes(), parse(t, string(filled)).Memory.Bytes())
	}
	require.Equal(t, m, must(tagsim.FromImage(m)).Image())

	sector := "+Sector: 3\n" + strings.Repeat(strings.Repeat("1", 32)+"\n", 3) + "-1----------FF078069FFFFFFFFFFFF\n"
	require.Equal(t, 1024-64+6, parse(t, "+Sector: 0\n*No keys found or dead sector\n"+sector).Memory.Unknown())
	partly := parse(t, strings.Replace(textOf(ntag(), dump.Flipper), "Pages read: 45", "Pages read: 5", 1))
	require.Equal(t, 160, partly.Memory.Unknown())
	require.Equal(t, partly, roundTrip(t, partly, dump.Flipper))
}

func TestErrorsNameTheCause(t *testing.T) {
	flipper, proxmark, mct := textOf(ntag(), dump.Flipper), textOf(mini(), dump.ProxmarkJSON), textOf(mini(), dump.MCT)
	for want, text := range map[string]string{
		"the file is empty":                  "",
		"text of another kind":               "hello",
		"no known tag has 1000 bytes":        string(make([]byte, 1000)),
		"UTF-32":                             "\xFF\xFE\x00\x00F\x00\x00\x00",
		"Flipper SubGhz":                     "Filetype: Flipper SubGhz Key File\nVersion: 1",
		"version 5; versions 2 to 4":         strings.Replace(flipper, "Version: 4", "Version: 5", 1),
		`device type "ST25TB"`:               strings.Replace(flipper, "NTAG/Ultralight", "ST25TB", 1),
		`"Page 44" is missing`:               strings.Split(flipper, "Page 44")[0],
		`repeats "Page 4"`:                   flipper + "Page 4: 00 00 00 00",
		"only pages 0 to 44":                 flipper + "Page 45: 00 00 00 00",
		"line 23: 3 bytes where 4":           strings.Replace(flipper, "Page 4: 01 ", "Page 4: ", 1),
		"limit of 1024":                      strings.Replace(flipper, "Pages total: 45", "Pages total: 4000000000", 1),
		"the JSON breaks in line":            proxmark[:200],
		"block 1 is there twice":             strings.Replace(proxmark, `"2":`, `"01":`, 1),
		`FileType "iclass"`:                  strings.Replace(proxmark, "mfc v2", "iclass", 1),
		"the file is cut short":              mct[:len(mct)-33],
		"each once":                          mct + mct,
		"line 2 has 4 bytes":                 strings.Repeat("0", 32) + "\n00000000",
		"version 2; this release opens":      strings.Replace(textOf(ntag(), dump.Native), `"version": 1`, `"version": 2`, 1),
		"no Type 2 tag has a UID of 1 bytes": strings.Replace(flipper, "UID: 04 A1 B2 C3 D4 E7 80", "UID: 04", 1),
	} {
		m, _, err := dump.Parse([]byte(text))
		require.ErrorContains(t, err, want)
		require.Nil(t, m)
	}
}

func TestSizeLimit(t *testing.T) {
	if testenv.Race {
		t.Skip("16 MiB take too long under the race detector, and nothing here is concurrent")
	}
	text := textOf(mini(), dump.EML) + "#"
	data := append([]byte(text), bytes.Repeat([]byte{'x'}, 16<<20-len(text))...)
	path := filepath.Join(t.TempDir(), "large")
	require.NoError(t, os.WriteFile(path, data, 0o600))
	m, _, err := dump.Load(path)
	require.NoError(t, err)
	require.Equal(t, mini(), m)

	require.NoError(t, os.Truncate(path, 16<<20+1))
	_, _, err = dump.Load(path)
	require.ErrorContains(t, err, "limit of 16 MiB")
	_, _, err = dump.Parse(append(data, 'x'))
	require.ErrorIs(t, err, textfile.ErrTooLarge)

	large := &dump.Image{Family: tags.FamilyISODEP, Applications: []dump.Application{{Files: []dump.File{{Data: dump.NewMemory(8 << 20)}}}}}
	_, _, err = dump.Marshal(large, dump.Options{})
	require.ErrorIs(t, err, textfile.ErrTooLarge, "what could not be opened is not saved")
}

func TestSave(t *testing.T) {
	dir := t.TempDir()
	keyed := must(tagsim.NewDESFire(tags.DESFireEV1, nil)).Image()
	named := keyed.Clone()
	keyed.Applications[0].Keys = []dump.Memory{dump.MemoryOf(bytes.Repeat([]byte{1}, 16))}
	named.Applications = append(named.Applications, dump.Application{ID: 1, ISOID: 0x1234, Name: []byte("ticket")})
	for name, c := range map[string]struct {
		image *dump.Image
		want  dump.Format
	}{
		"a": {ntag(), dump.Flipper}, "a.NFC": {mini(), dump.Flipper}, "a.mfd": {mini(), dump.Raw}, "a.eml": {mini(), dump.EML},
		"a.mct": {mini(), dump.MCT}, "a.json": {ntag(), dump.ProxmarkJSON},
		"keyed.nfc": {keyed, dump.Native}, "named": {named, dump.Native}, "named.nfc": {named, dump.Flipper},
	} {
		require.Equal(t, c.want, must(dump.Save(filepath.Join(dir, name), c.image, dump.Options{})), name)
		_, format, err := dump.Load(filepath.Join(dir, name))
		require.NoError(t, err)
		require.Equal(t, c.want, format)
	}
	path := filepath.Join(dir, "a")
	require.True(t, runtime.GOOS == "windows" || must(os.Stat(path)).Mode().Perm() == 0o600)

	before := must(os.ReadFile(path))
	_, err := dump.Save(path, keyed, dump.Options{Format: dump.Raw})
	require.ErrorIs(t, err, errors.ErrUnsupported)
	_, err = dump.Save(filepath.Join(dir, "missing", "a"), ntag(), dump.Options{})
	require.ErrorIs(t, err, os.ErrNotExist)
	require.Equal(t, before, must(os.ReadFile(path)))
	require.Len(t, must(os.ReadDir(dir)), 9, "nothing is left behind")
}

func TestFlipperKeepsEveryDESFireFileType(t *testing.T) {
	m := must(tagsim.NewDESFire(tags.DESFireEV1, nil)).Image()
	file := func(number byte, settings, data string) dump.File {
		return dump.File{Number: number, Settings: testenv.Hex(settings), Data: dump.MemoryOf(testenv.Hex(data))}
	}
	m.Applications = append(m.Applications, dump.Application{ID: 0xF21190, KeySettings: 0xEB, KeyCount: 2, KeyFlags: 0x80, KeyVersions: []byte{1, 2},
		Files: []dump.File{
			file(0, "01 03 30E1 020000", "0102"), file(31, "04 00 00E0 020000 050000 020000", "01020304"),
			file(2, "02 01 3012 F6FFFFFF E8030000 05000000 01", "64000000"), file(3, "00 00 0000 200000", ""),
		}})
	require.Equal(t, m, roundTrip(t, m, dump.Flipper))
}

func TestImagesPrintNoMemory(t *testing.T) {
	m := mini()
	text := fmt.Sprintf("%v %+v %x %#v %s", m, m, m.Memory, m.Memory, must(json.Marshal(m)))
	require.Contains(t, text, "320 bytes")
	require.NotRegexp(t, `(?i)ffff|255 255|////`, text)
}
