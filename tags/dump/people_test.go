package dump_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// This file has dumps as people have them, and reads each as a user would.

func sample(name string) *dump.Image { return must(sim.NewCard(name)).(tagsim.Tag).Image() }

// tapped returns the report of a read of the tag in a file.
func tapped(t *testing.T, file []byte, keys ...tags.Key) kernel.Report {
	t.Helper()
	m, _, err := dump.Parse(file)
	require.NoError(t, err)
	var ring kernel.Keyring
	ring.Add(keys...)
	for tap, err := range kernel.Taps(t.Context(), cardtest.New(must(tagsim.FromImage(m)))) {
		require.NoError(t, err)
		v, err := tap.Open(t.Context(), &ring)
		require.NoError(t, err)
		require.NoError(t, v.Do(t.Context(), kernel.Task{Action: kernel.Read}))
		return v.Report
	}
	return kernel.Report{}
}

func requireLink(t *testing.T, r kernel.Report, product tags.Product, want string) {
	t.Helper()
	require.Equal(t, product, r.Identity.Product)
	uri, _ := must(r.Records()).URI()
	require.Equal(t, want, uri)
}

func TestRawFilesOfOtherSizes(t *testing.T) {
	for name, sizes := range map[string][]int{
		"ultralight":   {60, 128, 1024},
		"ultralight-c": {176, 256},
		"ntag213":      {100, 160, 172, 181, 212, 256, 540, 1024, 4096},
		"ntag215":      {320, 504, 512, 520, 532, 541, 572, 924, 1024},
		"ntag216":      {888, 916, 956, 1024, 2048},
		"classic-mini": {1024, 4096},
		"classic1k":    {768, 1025, 1152, 2048, 4096, 8192},
		"classic4k":    {3072, 4100},
		"icode-slix":   {40, 112},
		"icode-slix2":  {45, 320},
		"st25dv":       {41, 512},
		"st25dv64k":    {50, 8192},
	} {
		want := sample(name)
		for _, size := range sizes {
			t.Run(fmt.Sprint(name, " in ", size), func(t *testing.T) {
				file := make([]byte, size)
				copy(file, want.Memory.Bytes())
				requireLink(t, tapped(t, file), want.Product, sim.SampleURI)
				got := parse(t, string(file)).Memory
				require.True(t, got.Len() <= size || got.Unknown() >= got.Len()-size, "what is missing is not taken for zeros")
			})
		}
	}
}

func TestBytesAfterARawFile(t *testing.T) {
	want, signature := sample("ntag215"), bytes.Repeat([]byte{0x5A}, 32)
	want.Memory.Set(12, []byte{0xF1, 0x10, 0xFF, 0xEE}) // Toys have no capability container.
	got := parse(t, string(slices.Concat(want.Memory.Bytes(), signature)))
	require.Equal(t, want.Memory, got.Memory)
	require.Equal(t, signature, got.Signature)
	require.Equal(t, want.Memory, parse(t, string(want.Memory.Bytes())+"junk\n").Memory)

	// Whatever block 0 says, sectors that hold something are kept.
	large := sample("classic4k")
	large.Memory.Set(5, []byte{0x08})
	require.Equal(t, large.Memory, parse(t, string(large.Memory.Bytes())).Memory)
	eml := textOf(sample("classic1k"), dump.EML) + strings.Repeat(strings.Repeat("0", 32)+"\n", 192)
	require.Equal(t, tags.Classic1K, parse(t, eml).Product)
}

func TestEveryType2ProductThatFlipperNames(t *testing.T) {
	for _, c := range []struct {
		name, version string
		pages         int
		want          tags.Product
	}{
		{"Mifare Ultralight", "", 16, tags.Ultralight},
		{"Mifare Ultralight C", "", 48, tags.UltralightC},
		{"Mifare Ultralight 11", "0004030101000B03", 20, tags.UltralightUL11},
		{"Mifare Ultralight 21", "0004030101000E03", 41, tags.UltralightUL21},
		{"NTAG203", "", 42, tags.NTAG203},
		{"NTAG213", "0004040201000F03", 45, tags.NTAG213},
		{"NTAG215", "0004040201001103", 135, tags.NTAG215},
		{"NTAG216", "0004040201001303", 231, tags.NTAG216},
		{"NTAG I2C 1K", "0004040502011303", 231, tags.NTAGI2C1K},
		{"NTAG I2C 2K", "0004040502011503", 485, tags.NTAGI2C2K},
		{"NTAG I2C Plus 1K", "0004040502021303", 236, tags.NTAGI2CPlus1K},
		{"NTAG I2C Plus 2K", "0004040502021503", 492, tags.NTAGI2CPlus2K},
		{"NTAG224", "0004040205001003", 76, tags.NTAG224DNA},
	} {
		t.Run(c.name, func(t *testing.T) {
			memory := make([]byte, 4*c.pages)
			copy(memory, sample("ultralight").Memory.Bytes())
			text := fmt.Sprintf("Filetype: Flipper NFC device\nVersion: 4\nDevice type: NTAG/Ultralight\nUID: 04 A1 B2 C3 D4 E0 80\n"+
				"ATQA: 00 44\nSAK: 00\nNTAG/Ultralight type: %s\nMifare version: %016s\nPages total: %d\n", c.name, c.version, c.pages)
			for page := range c.pages {
				text += fmt.Sprintf("Page %d: % X\n", page, memory[4*page:][:4])
			}
			requireLink(t, tapped(t, []byte(text)), c.want, sim.SampleURI)
			saved := must(tagsim.FromImage(parse(t, text))).Image()
			require.Equal(t, memory, parse(t, textOf(saved, 0)).Memory.Bytes(), "a second sector is kept")
		})
	}
}

func TestFlipperLinesOfNoUseArePassedOver(t *testing.T) {
	extra := "System 00 Key: 00 11\nService 000 Key: 00\nBlock count note: x\nPage size: 4\na line with no colon\nNote: 1\nNote: 2\n"
	for _, name := range []string{"felica-standard", "felica", "ntag213", "classic1k", "icode-slix"} {
		text := textOf(sample(name), dump.Flipper)
		require.Equal(t, parse(t, text), parse(t, text+extra), name)
	}
}

func TestAFileWithOnlyAUID(t *testing.T) {
	const head = "Filetype: Flipper NFC device\nVersion: 4\nUID: 04 0A 0B 0C\nDevice type: "
	for _, device := range []string{
		"ISO14443-3A\nATQA: 00 44\nSAK: 00", "UID\nATQA: 00 04\nSAK: 02", "ISO14443-4A\nATQA: 03 44\nSAK: 20\nT0: 00",
		"Bank card\nATQA: 00 04\nSAK: 20", "ISO14443-4B\nApplication data: 00 00 00 00\nProtocol info: 00 81 71",
		"ISO14443-3A\nATQA: 00 04\nSAK: 08", "UID\nATQA: 00 02\nSAK: 18",
	} {
		r := tapped(t, []byte(head+device))
		require.Equal(t, testenv.Hex("040A0B0C"), r.UID, device)
		require.False(t, r.HasMessage || r.Protected, device)
	}
	r := tapped(t, []byte(strings.Replace(head, "04 0A 0B 0C", "E0 04 01 50 01 02 03 04", 1)+"ISO15693-3"))
	require.Equal(t, tags.ICODESLIX, r.Identity.Product)
	require.False(t, r.HasMessage || r.Protected)
}

func listed(m *dump.Image, width int, row func(number int, bytes string) string) (text string) {
	for n := range m.Memory.Len() / width {
		text += row(n, fmt.Sprintf("% X", m.Memory.Bytes()[n*width:][:width])) + "\n"
	}
	return text
}

func TestOtherAppsListings(t *testing.T) {
	tagInfo := func(n int, b string) string {
		return fmt.Sprintf("[%02X] %-3s %s |....|", n, []string{".", "*", "rwi", "?p"}[n%4], b)
	}
	nfcTools := func(n int, b string) string {
		return fmt.Sprintf("[ %s ] Addr. %02X : DATA", strings.ReplaceAll(b, " ", ":"), n)
	}
	const head = "** TagInfo scan (version 4.25) **\n-- NDEF ----\n# NDEF message:\n[00] D1 01 14 55 04 65 78 61 |...U.exa|\n# Memory content:\n"
	const tail = "\n  *:locked & blocked, x:locked,\n# Technologies:\n[a list]\n"
	for name, width := range map[string]int{"ntag215": 4, "classic1k": 16, "icode-slix": 4} {
		want := sample(name)
		for _, text := range []string{head + listed(want, width, tagInfo) + tail, listed(want, width, tagInfo), listed(want, width, nfcTools)} {
			requireLink(t, tapped(t, []byte(text)), want.Product, sim.SampleURI)
			require.Equal(t, want.Memory, parse(t, text).Memory)
		}
	}
	hidden := head + "[00] *  04:A1:B2 9F (UID0-UID2, BCC0)\n[01] *  C3:D4:E7:80 (UID3-UID6)\n[02] .  70 48 00 00\n[03] .  E1:10:12:00\n" +
		"[2B] +P XX XX XX XX (PWD0-PWD3)\n[2C] +P XX XX -- -- (PACK0-PACK1)\n"
	m := parse(t, hidden)
	require.Equal(t, tags.NTAG213, m.Product)
	require.Equal(t, 180-16, m.Memory.Unknown())
	for want, text := range map[string]string{
		"row 3 is there twice": hidden + "[03] .  00 00 00 00\n",
		"after the first 180":  hidden + "[2D] .  00 0G 00 00\n",
		"past the limit":       hidden + "[FFFF] .  00 00 00 00\n",
		"lists no memory":      "** TagInfo scan **\n",
	} {
		_, _, err := dump.Parse([]byte(text))
		require.ErrorContains(t, err, want)
	}
}

func TestChameleonUltraGUI(t *testing.T) {
	numbers := func(b []byte) (list []int) {
		for _, v := range b {
			list = append(list, int(v))
		}
		return list
	}
	for name, width := range map[string]int{"ntag213": 4, "classic1k": 16} {
		want, data := sample(name), make([][]int, 256)
		for n := range want.Memory.Len() / width {
			data[n] = numbers(want.Memory.Bytes()[n*width:][:width])
		}
		extra := map[string][]int{}
		if width == 4 {
			extra["ultralightVersion"], extra["ultralightCounters"], want.Counters[2].Value = numbers(want.Version), []int{7}, 7
		}
		got, format, err := dump.Parse(must(json.Marshal(map[string]any{
			"uid": fmt.Sprintf("% X", want.UID), "sak": want.SAK, "atqa": []int{0, int(want.ATQA)}, "tag": 1001, "data": data, "extra": extra,
		})))
		require.NoError(t, err)
		require.Equal(t, dump.Chameleon, format)
		require.Equal(t, want, got)
	}
}

// The reported cases lie beside the reference vectors.
func TestReportedCases(t *testing.T) {
	const link = "https://example.com/a"
	dir := filepath.Join(testenv.VectorPath(t, "."), "..", "cases", "tags")
	if _, err := os.Stat(dir); err != nil {
		t.Skip("the reported cases are absent")
	}
	file := func(name string) []byte { return must(os.ReadFile(filepath.Join(dir, name))) }
	for name, product := range map[string]tags.Product{
		"classic1k-padded-4096.mfd": tags.Classic1K, "ntag215-572.bin": tags.NTAG215, "ntag-i2c-plus-2k.nfc": tags.NTAGI2CPlus2K,
		"slix.nfc": tags.ICODESLIX, "taginfo.txt": tags.NTAG213, "nfctools.txt": tags.NTAG213, "chameleon-ultra-gui.json": tags.NTAG213,
	} {
		t.Run(name, func(t *testing.T) { requireLink(t, tapped(t, file(name)), product, link) })
	}
	require.True(t, tapped(t, file("mad-key.mct")).Protected)
	requireLink(t, tapped(t, file("mad-key.mct"), readers.Key{0x1A, 0x2B, 0x3C, 0x4D, 0x5E, 0x6F}), tags.Classic1K, link)
	requireLink(t, tapped(t, file("uri-nul-padded.nfc")), tags.NTAG213, "https://www.example.com")
	for _, name := range []string{"felica-key-lines.nfc", "uid-only.nfc"} {
		r := tapped(t, file(name))
		require.NotEmpty(t, r.UID)
		require.False(t, r.HasMessage || r.Protected)
	}
	decoded := func(name string, record int) ndef.Content {
		data, _ := ndef.Unwrap(testenv.Hex(string(file(name))))
		return must(must(ndef.Parse(data))[record].Decode())
	}
	require.Equal(t, ndef.URI(link), decoded("tlv-wrapped.hex", 0))
	require.True(t, decoded("sig-v1.hex", 1).(ndef.Signature).Version1)
	wifi := decoded("wifi-zero-padded.hex", 0).(ndef.WiFi)
	require.Equal(t, [2]string{"Guest", "espresso1"}, [2]string{wifi.SSID, string(wifi.Key)})
}

func TestTheExtensionSuitsTheFormat(t *testing.T) {
	for name, want := range map[string]string{"ntag213": ".nfc", "felica": ".nfc", "icode-slix": ".nfc", "st25dv64k": ".json", "topaz": ".json", "desfire": ".json"} {
		require.Equal(t, want, sample(name).Extension(), name)
	}
}
