package doctor_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/bluetest"
	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/internal/rig/pcsctest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/auto"
	"github.com/tapkern/tapkern/readers/doctor"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
)

func examine(ctx context.Context, address string, reader readers.Reader, slot readers.Slot) *doctor.Report {
	return doctor.Run(ctx, doctor.Options{
		Address: address,
		Open:    func(context.Context) (readers.Reader, readers.Slot, error) { return reader, slot, nil },
	})
}

func find(t *testing.T, r *doctor.Report, name string) doctor.Check {
	t.Helper()
	i := slices.IndexFunc(r.Checks, func(c doctor.Check) bool { return c.Name == name })
	require.GreaterOrEqual(t, i, 0, "%s is not in %v", name, r.Checks)
	return r.Checks[i]
}

// A witness notes the first byte of each command that reaches a card.
type witness struct {
	air.Card
	heard []byte
}

func (w *witness) Exchange(dst, command []byte) ([]byte, error) {
	w.heard = append(w.heard, command[0])
	return w.Card.Exchange(dst, command)
}

func TestNothingChangesAndNoUIDShows(t *testing.T) {
	// These are GET_VERSION, alone or under a PN532's header, READ, SELECT, Polling and RID.
	harmless := map[string]string{"ntag215": "\x60\xD4", "ultralight": "\x60\xD4\x30", "classic1k": "", "visa": "\x00", "felica": "\x06", "topaz": "\x78"}
	for _, model := range sim.Readers() {
		for name, commands := range harmless {
			t.Run(model+"/"+name, func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) {
					rig := testenv.Must(sim.Open(t.Context(), model))
					defer func() { require.NoError(t, rig.Close()) }()
					card := &witness{Card: testenv.Must(sim.NewCard(name))}
					uid := fmt.Sprintf("%X", card.Activate().UID[1:])
					require.NoError(t, rig.Place(card))
					before := state(rig)

					report := examine(t.Context(), "sim:"+model, rig.Reader, rig.Reader)
					assert.False(t, report.Failed(), report.Checks)
					assert.Equal(t, doctor.OK, find(t, report, "firmware").Result)
					assert.NotContains(t, fmt.Sprint(report), uid)
					assert.Subset(t, []byte(commands), card.heard)
					assert.Equal(t, before, state(rig))
				})
			})
		}
	}
}

// state describes an emulator's settings.
func state(rig *sim.Rig) string {
	beeps, _ := rig.Emulator.Beeps()
	text := fmt.Sprint(beeps, rig.Emulator.LEDs(), rig.Emulator.AntennaOn())
	if e, ok := rig.Emulator.(interface {
		Setting(code byte) []byte
		InSession() bool
	}); ok {
		text += fmt.Sprintf("%t %X %X %X %X", e.InSession(), e.Setting(0x20), e.Setting(0x21), e.Setting(0x23), e.Setting(0x24))
	}
	return text
}

func TestADriverThatRefusesEscapesIsNamed(t *testing.T) {
	device := readersim.NewACR1252U()
	device.Field(readers.PICC).Place(testenv.Must(sim.NewCard("ntag215")))
	daemon := pcsctest.Start(t, pcscd.Device{Emulator: device, Driver: pcscd.CCIDLocked})
	reader := testenv.Must(auto.Open(t.Context(), "pcsc:"))
	report := examine(t.Context(), "pcsc:", reader, reader)
	require.NoError(t, reader.Close())
	assert.True(t, report.Failed())
	assert.Contains(t, find(t, report, "PC/SC service").Detail, "as ACR1252U PICC")
	assert.Contains(t, find(t, report, "firmware").Detail, "ifdDriverOptions")
	assert.Equal(t, doctor.OK, find(t, report, "session route").Result, "cards work all the same")

	require.NoError(t, daemon.Stop())
	service := find(t, doctor.Run(t.Context(), doctor.Options{Address: "pcsc:"}), "PC/SC service")
	assert.Equal(t, doctor.Failed, service.Result)
	assert.Contains(t, service.Detail, "pcscd.socket")
}

func TestBluetoothIsOnlyListenedTo(t *testing.T) {
	bluez := bluetest.Start(t, bluetest.Peripheral{Name: "ACR1255U-J1-000016", Service: acr1255u.ServiceUUID})
	check := func() doctor.Check {
		return find(t, doctor.Run(t.Context(), doctor.Options{Address: "ble:"}), "Bluetooth")
	}
	require.Eventually(t, func() bool { return check().Detail == "readers in range: ACR1255U-J1" }, time.Minute, time.Millisecond)
	assert.False(t, bluez.Connected(0))
	bluez.SetPowered(false)
	require.Eventually(t, func() bool { return strings.Contains(check().Detail, "power on") }, time.Minute, time.Millisecond)
}
