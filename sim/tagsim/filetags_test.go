package tagsim_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// converse activates tag and plays lines of "command > answer", where no answer
// is silence and a trailing * stands for any further bytes.
func converse(t *testing.T, tag tagsim.Tag, lines ...string) {
	t.Helper()
	tag.Activate()
	for _, line := range lines {
		command, want, _ := strings.Cut(line, ">")
		answer, _ := tag.Exchange(nil, testenv.Hex(command))
		pattern := strings.NewReplacer(" ", "", "*", ".*").Replace(want)
		require.Regexp(t, "^"+pattern+"$", fmt.Sprintf("%X", answer), line)
	}
}

func TestFeliCaLiteOnTheAir(t *testing.T) {
	tag, err := tagsim.NewFeliCa(tags.FeliCaLite, nil)
	require.NoError(t, err)
	const idm, data = " 012E4CD35A1760F0 ", " 000102030405060708090A0B0C0D0E0F"
	converse(t, tag,
		"06 00 FFFF 0100 > 14 01"+idm+"00F0000000014300 88B4",
		"06 00 12FC 0000 >",
		"07 00 FFFF 0000 >",
		"0A 0C"+idm+">",
		"10 06 0000000000000000 01 0B00 01 8000 >",
		"20 08"+idm+"01 0B00 01 8001"+data+"> 0C 09"+idm+"01 A5",
		"20 08"+idm+"01 0900 01 8083"+data+"> 0C 09"+idm+"01 A8",
		"20 08"+idm+"01 0900 01 8001"+data+"> 0C 09"+idm+"0000",
		"11 06"+idm+"01 0B00 01 000100 > 1D 07"+idm+"0000 01"+data,
		"18 06"+idm+"01 0B00 05 8000 8001 8002 8003 8004 > 0C 07"+idm+"FF A2",
		"12 06"+idm+"01 0B00 02 8000 8090 > 0C 07"+idm+"02 A8",
	)
}

func TestType4OnTheAir(t *testing.T) {
	tag, err := tagsim.NewType4(tagsim.Type4Config{Capacity: 30, MaxRead: 15, MaxWrite: 2})
	require.NoError(t, err)
	converse(t, tag,
		"00A4000C02 E103 > 6A82",
		"00A4040007 D2760000850101 00 > 9000",
		"00B000000F > 6986",
		"00A4000C02 E103 > 9000",
		"00B0000010 > 6700",
		"00D6000D01 FF > 6982",
		"00A4000C02 E104 > 9000",
		"00D6000003 000000 > 6700",
		"00D6001F02 0000 > 6A84",
		"00B0001E04 > 0000 6282",
		"00B1000005 5403000000 04 > 6D00",
		"00A4000C02 E103 > 9000",
		"00D6000E01 FF > 9000",
		"00D6000E01 00 > 6982",
		"00A4000C02 E104 > 9000",
		"00D6000002 0000 > 6982",
	)
}

func TestDESFireKeepsToItsFirstDialect(t *testing.T) {
	tag, err := tagsim.NewDESFire(tags.DESFireEV1, nil)
	require.NoError(t, err)
	converse(t, tag,
		"60 > AF 04010101001805", "AF > AF 04010101041805", "AF > 00 0452DF6A910180*",
		"9060000000 > 1C",
		"60 > AF*", "6A > CA", "6A > 00",
		"AA00 > AE", "710000 > 1C", "FC > AE",
		"CA 010000 0F 01 > 00", "CA 010000 0F 01 > DE", "5A 010000 > 00",
		"CD 01 00 EEEE 100000 > 00", "BD 01 0F0000 020000 > BE",
		"3D 01 000000 030000 AA > AF", "AF BBCC > 00", "BD 01 010000 020000 > 00 BBCC",
		"3D 01 000000 010000"+strings.Repeat("00", 53)+" > 7E",
	)
	converse(t, tag, "906A000000 > 010000 9100", "6A > 6700", "906A0000 > 6700")
}

func TestNTAG424OnTheAir(t *testing.T) {
	tag, err := tagsim.NewNTAG424(nil)
	require.NoError(t, err)
	require.ErrorContains(t, tag.EnableSUN(strings.Repeat("x", 200)), "does not fit")
	require.NoError(t, tag.EnableSUN("https://a.b/"))
	converse(t, tag,
		"905A000003 010000 00 > 911C",
		"00A4040C07 D2760000850101 > 9000",
		"00A4000C02 E105 > 9000", "00B0000002 > 6982",
		"00A4000C02 E104 > 9000", "00B0000002 > 0052 9000", "00B0000252 > D1*9000",
	)
	require.EqualValues(t, 1, tag.Image().Counters[2].Value, "a run of reads counts once")
}

func TestFromDumpRefusesWhatNoChipIs(t *testing.T) {
	huge := dump.File{Settings: testenv.Hex("00 00 EEEE FFFFFF")}
	for want, img := range map[string]*dump.Image{
		"no family":      {},
		"28 bytes":       {Family: tags.FamilyISODEP, Product: tags.DESFireEV1},
		"past the limit": {Family: tags.FamilyISODEP, Product: tags.DESFireEV1, Version: make([]byte, 28), Applications: []dump.Application{{ID: 1, Files: []dump.File{huge}}}},
		"of 48 bytes":    {Family: tags.FamilyClassic, Memory: dump.NewMemory(48)},
	} {
		tag, err := tagsim.FromImage(img)
		require.ErrorContains(t, err, want)
		require.True(t, tag == nil)
	}
}

func TestDESFireDoesAsRealCardsDo(t *testing.T) {
	tag, err := tagsim.NewDESFire(tags.DESFireEV1, nil)
	require.NoError(t, err)
	converse(t, tag,
		"CA 010000 0F 00 > 00",      // no keys
		"CA 020000 0F 21 1F11 > 00", // an ISO ID and no name
		"CA 030000 0F 21 2F22 41 > 00",
		"6D > AF 020000 1F11", "AF > 00 030000 2F22 41",
		"5A 010000 > 00", "45 > 00 0F00", "0A 00 > 40",
		"CC 04 00 EEEE 00000000 E8030000 F4010000 00 > 00",
		"DC 04 61000000 > 00", "C7 > 00",
		"F5 04 > 00 02 00 EEEE 00000000 E8030000 61000000 00", // The debit shows, though limited credit is off.
		"1C 04 01000000 > 9D",
	)
	converse(t, tag, "905A000003 010000 00 > 9100", "906A000000 > 919D", "00A4040007 D2760000850100 > 9000", "906A000000 > *9100")
}
