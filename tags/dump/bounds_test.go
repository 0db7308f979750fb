package dump_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/tags/dump"
)

func TestOpeningTakesMemoryInProportion(t *testing.T) {
	const (
		flipper = "Filetype: Flipper NFC device\nVersion: 4\nUID: 04 01 02 03 04 05 06\nATQA: 03 44\nSAK: 20\n"
		native  = `{"format": "tapkern-dump", "version": 1, "family": "Type 4", `
		many    = 300_000
	)
	repeat := strings.Repeat
	desfire := flipper + "Device type: Mifare DESFire\nPICC Version:" + repeat(" 01", 28) + "\n" +
		"Application 010000 File 1:" + repeat(" AA", 3000) + "\n"
	for name, c := range map[string]struct{ text, want string }{
		"applications": {
			desfire + "Application Count: 1024\nApplication IDs:" + repeat(" 01 00 00", 1024) + "\nApplication 010000 File IDs: 01",
			"application 000001 is there twice",
		},
		"files": {
			desfire + "Application Count: 1024\nApplication IDs:" + repeat(" 01 00 00", 1024) + "\nApplication 010000 File IDs:" + repeat(" 01", 256),
			"file 1 of application 000001 is there twice",
		},
		"entries":           {flipper + "Device type: FeliCa\n" + repeat("a: b\n", many), "limit of 200000 entries"},
		"JSON applications": {native + `"applications": [` + repeat("{},", many) + "{}]}", "limit of 200000 values"},
		"JSON keys":         {native + `"applications": [{"keys": [` + repeat(`"",`, many) + `""]}]}`, "limit of 200000 values"},
		"Proxmark blocks":   {`{"FileType": "mfu", "blocks": {` + repeat(`"0":"",`, many) + `"0":""}}`, "limit of 200000 values"},
		"EML":               {repeat("00000000\n", many), "limit of 4096 bytes"},
		"MCT":               {repeat("+Sector: 39\n*\n", many), "each once"},
	} {
		var before, after runtime.MemStats
		data := []byte(c.text)
		runtime.ReadMemStats(&before)
		_, _, err := dump.Parse(data)
		runtime.ReadMemStats(&after)
		require.ErrorContains(t, err, c.want, name)
		require.Less(t, after.TotalAlloc-before.TotalAlloc, uint64(1<<20+50*len(data)), name)
	}
}
