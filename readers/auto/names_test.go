package auto

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/readers/ble"
)

func (d device) String() string {
	text := d[0].model.Name
	for _, s := range d {
		if s.known {
			text += " " + s.kind.String()
		} else {
			text += " ?"
		}
	}
	return text
}

func TestNamesOnEachSystem(t *testing.T) {
	for _, c := range []struct{ goos, names, want string }{
		{"linux", "ACS ACR1251 1S CL Reader 00 00|ACS ACR1251 1S CL Reader 00 01", "[ACR1251U-A1 PICC SAM]"},
		{"linux", "ACS ACR1251 Dual Reader [ACR1251 Dual Reader PICC] 00 00|ACS ACR1251 Dual Reader [ACR1251 Dual Reader SAM] 01 00", "[ACR1251U-A1 PICC SAM]"},
		{"linux", "ACS ACR1251 Dual Reader [ACR1251 Dual Reader SAM] 00 00|ACS ACR1251 Dual Reader [ACR1251 Dual Reader PICC] 01 00", "[ACR1251U-A1 SAM PICC]"},
		{"linux", "ACS ACR1251 Dual Reader [X PICC] (A) 00 00|ACS ACR1251 Dual Reader [X PICC] (B) 01 00|ACS ACR1251 Dual Reader [X SAM] (B) 02 00", "[ACR1251U-A1 PICC ACR1251U-A1 PICC SAM]"},
		{"linux", "ACS ACR1251 Dual Reader [X PICC] 00 00|ACS ACR1251 Dual Reader [X PICC] 01 00|ACS ACR1251 Dual Reader [X SAM] 02 00", "[ACR1251U-A1 PICC ACR1251U-A1 PICC ACR1251U-A1 SAM]"},
		{"linux", "ACS ACR1281 1S Dual Reader 00 00|ACS ACR1281 1S Dual Reader 00 01|ACS ACR1281 1S Dual Reader 00 02|ACS ACR1281 1S Dual Reader 01 00|ACS ACR1281 1S Dual Reader 01 01", "[ACR1281U-C1 ICC PICC SAM ACR1281U-C1 ICC PICC]"},
		{"linux", "ACS ACR1281U [ACR1281 1S Dual Reader] (RR171-000001) 0A 00|ACS ACR1281U [ACR1281 1S Dual Reader] (RR171-000001) 0A 01", "[ACR1281U-C1 ICC PICC]"},
		{"linux", "ACS ACR1255U-J1 PICC Reader 00 00|ACS ACR1255U-J1 [ACR1255U-J1 PICC Reader] 01 00", "[ACR1255U-J1 PICC ACR1255U-J1 PICC]"},
		{"linux", "ACS AMR220 Reader 00 00|ACS AMR220 Reader 00 01", "[AMR220-C1 PICC ICC]"},
		{"linux", "ACS ACR122U 00 00|ACS ACR122U PICC Interface 01 00|ACS ACR1222 1S PICC Reader 02 00", "[ACR122U PICC ACR122U PICC PC/SC reader PICC]"},
		{"linux", "ACS ACR1252 1S CL Reader 00 00|ACS ACR1252 1S CL Reader 00 01|ACS ACR1252 Reader 01 00", "[ACR1252U PICC SAM ACR1252U PICC]"},
		{"linux", "ACS ACR1281 2S CL Reader 00 00|ACS ACR1281 2S CL Reader 00 01", "[PC/SC reader PICC PC/SC reader ?]"},
		{"linux", "Maker Duo [Duo Contact Reader] (7) 00 00|Maker Duo [Duo Contactless Reader] (7) 01 00|Some Stick 02 00", "[PC/SC reader ICC PICC PC/SC reader ?]"},
		{"windows", "ACS ACR1251 1S CL Reader PICC 0|ACS ACR1251 1S CL Reader PICC 1|ACS ACR1251 1S CL Reader SAM 0|ACS ACR1251 1S CL Reader SAM 1", "[ACR1251U-A1 PICC SAM ACR1251U-A1 PICC SAM]"},
		{"windows", "ACS ACR1281 1S Dual Reader ICC 0|ACS ACR1281 1S Dual Reader PICC 0|ACS ACR1281 1S Dual Reader SAM 0", "[ACR1281U-C1 ICC PICC SAM]"},
		{"windows", "ACS ACR122 0|ACS ACR1255U-J1 PICC Reader 0|ACS AMR220 Reader 0", "[ACR122U PICC ACR1255U-J1 PICC AMR220-C1 PICC]"},
		{"windows", "ACS AMR220 Reader ICC 0|ACS AMR220 Reader PICC 0|Windows Hello for Business 1", "[AMR220-C1 ICC PICC PC/SC reader ?]"},
		{"darwin", "ACS ACR1281 1S Dual Reader(1)|ACS ACR1281 1S Dual Reader(2)|ACS ACR1281 1S Dual Reader(3)", "[ACR1281U-C1 ICC PICC SAM]"},
		{"darwin", "ACS ACR1251 1S CL Reader(1)|ACS ACR1251 1S CL Reader(1) 01|ACS ACR1251 1S CL Reader(2)|ACS ACR1251 1S CL Reader(2) 01", "[ACR1251U-A1 PICC SAM ACR1251U-A1 PICC SAM]"},
		{"darwin", "ACS ACR122U PICC Interface|ACS ACR1255U-J1 PICC Reader", "[ACR122U PICC ACR1255U-J1 PICC]"},
	} {
		assert.Equal(t, c.want, fmt.Sprint(groupSlots(strings.Split(c.names, "|"), c.goos)), c.names)
	}
}

func TestChoice(t *testing.T) {
	devices := groupSlots([]string{
		"Some Stick 0", "Maker NFC 0",
		"ACS ACR1281 1S Dual Reader ICC 0", "ACS ACR1281 1S Dual Reader PICC 0", "ACS ACR1281 1S Dual Reader SAM 0",
		"ACS ACR1251 1S CL Reader SAM 0", "ACS ACR1251 1S CL Reader PICC 0",
	}, "windows")
	for part, want := range map[string]string{
		"":             "ACR1281U-C1 PICC ICC SAM",
		"acr1251":      "ACR1251U-A1 PICC SAM",
		"ACR1251U-A1":  "ACR1251U-A1 PICC SAM",
		"icc":          "ACR1281U-C1 ICC SAM",
		"Reader ICC 0": "ACR1281U-C1 ICC SAM",
		"sam":          "ACR1281U-C1 SAM",
		"maker":        "PC/SC reader PICC",
		"stick":        "PC/SC reader ?",
	} {
		assert.Equal(t, want, choose(devices, part).String(), part)
	}
	assert.Equal(t, "Maker NFC 0", choose(devices[:2], "")[0].name)
	assert.Nil(t, choose(devices, "acr1255"))
	assert.Nil(t, choose(devices[3:], "icc"))
}

func TestBluetoothChoice(t *testing.T) {
	j1 := ble.Device{Address: "A0:E6:F8:00:00:01", Name: "ACR1255U-J1-000016"}
	nameless := ble.Device{Address: "A0:E6:F8:00:00:02", Services: []string{amr220.ServiceUUID}}
	lamp := ble.Device{Address: "A0:E6:F8:00:00:03", Name: "Lamp 000016", Services: []string{acr1255u.ServiceUUID}}
	for target, want := range map[string][3]bool{
		"":                  {true, true, false},
		"000016":            {true, false, false},
		"amr220":            {false, true, false},
		"a0-e6-f8-00-00-02": {false, true, false},
		"lamp 000016":       {false, false, true},
		"1255U-J1-9":        {},
	} {
		assert.Equal(t, want, [3]bool{wanted(j1, target), wanted(nameless, target), wanted(lamp, target)}, target)
	}
}

// Whatever the names, each lands in one device, whose slots a driver accepts,
// and each slot can be chosen by its own name.
func FuzzNames(f *testing.F) {
	f.Add("ACS ACR1251 Dual Reader [X PICC] (1) 00 00|ACS ACR1251 Dual Reader [X SAM] (1) 01 00")
	f.Add("ACS ACR1281U(1)|ACS ACR1281U(9) 01|ACS AMR220 SAM 0|\xff\n|ACS ACR122U 00 FF")
	f.Fuzz(func(t *testing.T, list string) {
		names := strings.SplitN(list, "|", 16)
		for _, goos := range []string{"linux", "windows", "darwin"} {
			devices := groupSlots(names, goos)
			var got []string
			for _, d := range devices {
				for i, s := range d {
					got = append(got, s.name)
					require.True(t, d[:i].fits(device{s}))
					require.True(t, strings.EqualFold(s.name, choose(devices, s.name)[0].name))
					if s.model != otherModel {
						require.Contains(t, s.model.Slots, s.kind)
					}
				}
			}
			require.ElementsMatch(t, names, got)
		}
	})
}
