package main

import (
	"bytes"
	"image"
	"image/png"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/acr1281u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/readers/generic"
	"github.com/tapkern/tapkern/readers/transparent"
	"github.com/tapkern/tapkern/tags/memcard"
)

// The compiler holds the table to the drivers. This holds the drivers to the table.
func TestOperationsReachEachCommand(t *testing.T) {
	t.Parallel()
	source := string(testenv.Must(os.ReadFile("device_table.go"))) + string(testenv.Must(os.ReadFile("device_own.go")))
	indirect := strings.Fields("Close Observe Slot SAM WaitCard WaitRemoval Transparent WatchBattery Chip")
	for _, target := range []any{
		&acr122l.Reader{}, &acr1251u.Reader{}, &acr1255u.Reader{}, &acr1281u.Reader{}, &amr220.Reader{}, &generic.Reader{},
		&acr122l.SAM{}, &transparent.Session{}, &memcard.Card{},
	} {
		for m := range reflect.TypeOf(target).Methods() {
			called := regexp.MustCompile(`\.` + m.Name + `\b`).MatchString(source)
			assert.True(t, called || slices.Contains(indirect, m.Name), "no operation calls %T.%s", target, m.Name)
		}
	}
}

func TestDevice(t *testing.T) {
	t.Parallel()
	var picture bytes.Buffer
	require.NoError(t, png.Encode(&picture, image.NewGray(image.Rect(0, 0, 128, 32))))
	logo := newShell(t).write("logo.png", picture.String())
	const key, sector = "FFFFFFFFFFFF", "value store 4 10 then value increment 4 5 then copy-value 4 5 then read-value 5"
	block := strings.Repeat("AB", 16)
	cases := []struct{ flags, calls, shows string }{
		{"acr1251u", "leds green then leds", "green"},
		{"acr1251u", "polling a,topaz then polling", "a, topaz"},
		{"acr1251u", "indicators beep-on-card=off then indicators", "beep-on-card     off\nblink-on-access  on"},
		{"acr1251u", "auto-polling interval=1s then auto-polling", "1s"},
		{"acr1251u", "auto-pps 424 212 then auto-616c on then guard-time then buzzer-status then field off then antenna", "424 kbit/s"},
		{"acr1251u", "escape E0 00 00 18 00", "E1"},
		{"acr1251u --card classic1k-blank", "legacy-polling fast=on then legacy-firmware then signal change=red final=red", "red"},
		{"acr1251u --card classic1k-blank", "load-key 1 " + key + " then authenticate-legacy 4 a 1 then " + sector, "15"},
		{"acr1251u --card peer", "peer-receive", "D1011455"},
		{"acr1251u --card peer", "peer-send D101045505313132 speed=212", "done"},
		{"acr1251u --card peer", "target-mode 0 then peer-message then card-mode then peer-timeout 1s then peer-message D00000", "D1011455"},
		{"acr1251u --card contact --slot sam", "card", "3B"},
		{"acr1281u", "exclusive-mode off then guard-time sam=2 then auto-616c icc=on then auto-pps 848 then guard-time", "sam  2"},
		{"acr1281u --yes", "counters picc=7 then update-counters then refresh icc then poll", "picc  7"},
		{"acr1281u --yes --card classic1k-blank", "store-key 3 " + key + " then authenticate-slot 4 a 3 then write-blocks 4 " + block + " then read-blocks 4 1", block},
		{"acr1281u --card sle4442", "memory-code FFFFFF then memory-write 32 CAFE then memory-read 0x20 2 then memory-tries", "CAFE\n3"},
		{"acr1281u --card sle4442 --yes", "memory-code FFFFFF then memory-write 8 AA then memory-protect 8 AA then memory-protected 8 2", "on, off"},
		{"acr1281u --card at24c16", "memory-page-size 16 then memory-write 2000 01 then memory-read 2000 1", "01"},
		{"acr1281u --card contact", "apdu 00A4040007A000000003101000", "VISA CREDIT"},
		{"acr122l", "lcd Hello world then lcd-text Hi row=1 font=b bold=on then lcd-codes 41 then lcd-pixels 0 FF then lcd-image " + logo, "lcd-image: done"},
		{"acr122l", "lcd-scroll left 1 1 then lcd-pause then lcd-stop then lcd-backlight on then lcd-contrast 7 then lcd-clear", "lcd-clear: done"},
		{"acr122l", "baud-rate 115200 then led-control on then buzz 100ms 100ms 1 then baud-rate", "115200"},
		{"acr122l --card desfire", "poll kind=a then direct D432 0101", "0452DF"},
		{"acr122l --card desfire", "speed 212 212 then deselect then reselect", "reselect: done"},
		{"acr122l --card contact --slot sam2", "sam-power-on 3v then sam-firmware then sam-power-off", "SAM2"},
		{"acr1255u-ble", "battery then device-info then serial-number then asleep then sleep-time 90s then bluetooth-polling off", "manufacturer"},
		{"acr1255u-ble", "-- tx-power -6 then tx-power", "-6"},
		{"acr1255u-ble --card ntag215", "power-on then slot-status then power-off", "present  on"},
		{"acr1255u --card ntag215", "session-version then session-field on then session-parameter fwti 04 then session-flags no-prologue=on " +
			"then session-protocol a 3 then session-transceive 3004 then session-parameter fwti", "0318D101"},
		{"acr1255u --card ntag215", "session-reset 10ms then session-protocol a 3 then session-transmit 3004 then session-receive", "0318D101"},
		{"acr1251u --card peer", "peer-message D00000 then initiator-mode on 212", "initiator-mode: done"},
		{"acr1281u --card sle4442 --yes", "memory-code-last-try FFFFFF then memory-change-code 010203 then memory-tries", "done\n3"},
		{"acr122l --card classic1k-blank --yes", "authenticate 4 a " + key + " then write-block 5 " + block + " then read-blocks 5 1", block},
		{"amr220-ble --card contact", "power-on-icc then icc-parameters fi-di=0x11 protocol=1", "FF1111FF"},
		{"amr220 --card ntag215", "frame 60", "0004040201001103"},
		{"amr220", "leds 1,3 then leds then tone on=50ms repeat=2 hertz=750 then sleep-time 30s then sleep-time", "1, 3"},
		{"amr220-ble --card contact", "power-on-icc then slot-apdu icc 00A4040007A000000003101000 then power-off icc", "9000"},
		{"amr220-ble --card visa", "power-on kinds=a", "3B8"},
	}
	for _, reader := range emulators() {
		antenna := "antenna on then "
		if strings.HasSuffix(reader, "52u") { // No source gives the command for these models.
			antenna = ""
		}
		cases = append(cases, struct{ flags, calls, shows string }{
			reader[len(simScheme):], "firmware then beep then leds all then " + antenna + "polling all then info", "operations",
		})
	}
	for _, c := range cases {
		t.Run(c.flags, func(t *testing.T) {
			t.Parallel()
			require.Contains(t, newShell(t).want(exitDone, "device --reader sim:"+c.flags+" "+c.calls).stdout, c.shows)
		})
	}
}

func TestDeviceRefusals(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	key := strings.Repeat("11", 16)
	for line, says := range map[string]string{
		"--reader sim:acr1255u rewrite-master-key " + key + " " + key:      "--yes",
		"--reader sim:acr1281u store-key 0 FFFFFFFFFFFF":                   "--yes",
		"--card sle4442 memory-code FFFFFF then memory-change-code 000000": "--yes",
		"--card sle4442 --chip sle4406 memory-code FFFFFF":                 "--yes",
		"--card ntag213 write-block 2 FFFFFFFF":                            "--yes",
		"--card ntag213 frame A202FFFFFFFF":                                "--yes",
		"--card ntag213 apdu FFD6000204FFFFFFFF":                           "--yes",
		"--card contact memory-read 0 1":                                   "--chip",
		"--reader sim:acr1251u beep then leds pink":                        "red, green",
		"--reader sim:acr1251u beep 100":                                   "100ms",
		"--reader sim:acr1251u indicators sound=on":                        "beep-on-card=",
		"--reader sim:acr1251u firmware 1":                                 "too many",
		"--reader sim:acr1251u escape":                                     "missing",
		"--reader sim:acr1251u load-key 256 FFFFFFFFFFFF":                  "fits",
		"--reader sim:acr1251u beep then":                                  "each side",
		"--card visa beep then card --slot left":                           "picc",
		"--reader sim:acr1251u dance":                                      "no operation",
	} {
		o := s.want(exitUsage, "device "+line)
		require.Contains(t, o.stderr, says, line)
		require.Empty(t, o.stdout, "nothing is done before all is checked")
	}
	require.Contains(t, s.want(exitFailed, "device battery --reader sim:acr1251u").stderr, "ACR1251U")
	require.Contains(t, s.want(exitFailed, "device emv-exchange 00 --reader sim:amr220-ble").stderr, "refused")
	require.Contains(t, s.want(exitFailed, "device rewrite-master-key --yes --reader sim:acr1255u", key, key).stderr, "firmware before")
	require.JSONEq(t, `{"operation":"guard-time","result":{"icc":0,"sam":0}}`, s.want(exitDone, "device guard-time --json --reader sim:acr1281u").stdout)

	require.Contains(t, s.want(exitFailed, "device --json --card ntag213 firmware then read-blocks 200 1").stdout, `{"results":[{"operation":"firmware"`)

	const card = "device --card visa apdu 00A4040007A000000003101000 then apdu 80A80000238321 26804000 000000001234 000000000000 0276 0000000000 0978 261221 00 01020304 00"
	require.Contains(t, s.want(exitDone, card+" --reveal").stdout, "4111111111111111")
	require.NotContains(t, s.want(exitDone, card).stdout+s.want(exitDone, card+" --json").stdout, "4111111111111111")
}
