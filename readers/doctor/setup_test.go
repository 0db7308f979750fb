package doctor

import (
	"fmt"
	"testing"
	"testing/fstest"
	"time"

	"github.com/stretchr/testify/assert"
)

func init() { scanTime = 300 * time.Millisecond }

func TestDriversAndModules(t *testing.T) {
	const ccid, acs = "usr/lib/pcsc/drivers/ifd-ccid.bundle/Contents/Info.plist", "usr/lib64/pcsc/drivers/ifd-acsccid.bundle/Contents/Info.plist"
	plist := func(options string) *fstest.MapFile {
		return &fstest.MapFile{Data: []byte("<key>ifdDriverOptions</key>\n\t<string>" + options + "</string>")}
	}
	for _, c := range []struct {
		root   fstest.MapFS
		want   []Result
		advice string
	}{
		{fstest.MapFS{}, []Result{Warning, Skipped}, "libacsccid1"},
		{fstest.MapFS{ccid: plist("0x0000"), "proc/modules": {}}, []Result{Warning, Warning, OK}, "0x0001 in /" + ccid},
		{fstest.MapFS{ccid: plist("0x0011"), acs: {}, "proc/modules": {Data: []byte("nfc 1\npn533_usb 2\n")}}, []Result{OK, OK, Warning}, "blacklist"},
	} {
		var r Report
		r.checkDrivers(c.root)
		r.checkModule(c.root)
		var got []Result
		for _, check := range r.Checks {
			got = append(got, check.Result)
		}
		assert.Equal(t, c.want, got)
		assert.Contains(t, fmt.Sprint(r.Checks), c.advice)
	}
}

func TestIdentifiersAreMasked(t *testing.T) {
	for text, want := range map[string]string{
		"ACS ACR1252 Reader [PICC] (RR464-01) 00 00 as ACR1252U":    "ACS ACR1252 Reader [PICC] (****) 00 00 as ACR1252U",
		`ble:A0:E6:F8:01:02:03 ("ACR1255U-J1-000016")`:              `ble:**** ("ACR1255U-J1-****")`,
		"connect to 6f1c2a10-aaaa-4bbb-8ccc-0123456789ab: it slept": "connect to ****: it slept",
	} {
		var r Report
		r.add("", OK, text, "")
		assert.Equal(t, want, r.Checks[0].Detail)
	}
}
