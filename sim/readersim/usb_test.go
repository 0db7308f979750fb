package readersim_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

func TestUSBModelsRejectEscapesOutsideTheirManuals(t *testing.T) {
	common := []string{
		"E0", "E0 00 00 18 01 00", "E0 00 00 29 01", "E0 00 00 29 01 04", "E0 01 00 29 00", "E0 00 00 23 01 40",
		"E0 00 00 25 01 02", "E0 00 00 48 00", "FF C2 00 00 02 81 00",
	}
	for name, c := range map[string]struct {
		ports    readers.Ports
		commands []string
	}{
		"ACR1251U": {readersim.NewACR1251U().Ports(), []string{
			"E0 00 00 21 01 10", "E0 00 00 24 01 00", "E0 00 00 2E 01 00", "E0 00 00 32 02 00 00", "E0 00 00 32 01 01",
			"E0 00 00 09 00", "E0 00 00 50 00", "E0 00 00 40 03 06 01 01", "E0 00 00 40 03 00 03 01",
			"E0 00 00 99 06 98 01 05 1A 01 00", fmt.Sprintf("E0 00 00 50 65 %X", make([]byte, 101)),
		}},
		"ACR1281U": {readersim.NewACR1281U().Ports(), []string{
			"E0 00 00 20 01 04", "E0 00 00 24 02 00 00", "E0 00 00 24 01 FF", "E0 00 00 28 00", "E0 00 00 28 01 00",
			"E0 00 00 2E 01 00", "E0 00 00 2D 01 03", "E0 00 00 2B 01 02", "E0 00 00 22 00", "FF 00 48 00 00",
		}},
		"ACR122U": {readersim.NewACR122U().Ports(), []string{"E0 00 00 18 00", "E0 00 00 20 00", "E0 00 00 23 00"}},
	} {
		for _, command := range append(c.commands, common...) {
			_, err := c.ports.PICC.Escape(t.Context(), nil, testenv.Hex(command))
			assert.ErrorIs(t, err, readersim.ErrRejected, name+": "+command)
		}
	}
}

func TestUSBModelsDifferInTheirStorageCommands(t *testing.T) {
	a, b, c := readersim.NewACR1251U(), readersim.NewACR1281U(), readersim.NewACR122U()
	ports := []readers.Port{a.Ports().PICC, b.Ports().PICC, c.Ports().PICC}
	for i, place := range []func(*tagsim.Classic){
		func(tag *tagsim.Classic) { a.Field(readers.PICC).Place(tag) },
		func(tag *tagsim.Classic) { b.Field(readers.PICC).Place(tag) },
		func(tag *tagsim.Classic) { c.Field(readers.PICC).Place(tag) },
	} {
		tag, err := tagsim.NewClassic(tags.Classic1K, nil)
		require.NoError(t, err)
		place(tag)
		_, err = ports[i].Connect(t.Context(), nil)
		require.NoError(t, err)
	}
	for _, step := range []struct{ command, accepted string }{ // by the ACR1251U, ACR1281U and ACR122U
		{"FF 82 00 00 06 FF FF FF FF FF FF", "y-y"},
		{"FF 82 00 20 06 FF FF FF FF FF FF", "-y-"},
		{"FF 82 20 01 06 FF FF FF FF FF FF", "-y-"},
		{"FF 86 00 00 05 01 00 04 60 00", "yyy"},
		{"FF D7 00 05 05 00 00 00 00 01", "yyy"},
		{"FF B1 00 05 04", "y-y"},
		{"FF B1 00 05 00", "-y-"},
		{"FF B0 00 04 30", "yy-"},
		{"FF B0 00 05 30", "---"},
		{"FF B0 00 04 04", "---"},
		{"00 A4 04 00 00", "---"},
	} {
		for i, port := range ports {
			reply, err := port.Transmit(t.Context(), nil, testenv.Hex(step.command))
			require.NoError(t, err)
			assert.Equal(t, step.accepted[i] == 'y', reply[len(reply)-2] == 0x90, "model %d: %s", i, step.command)
		}
	}
	assert.Equal(t, readersim.Traffic{Commands: 11, KeyLoads: 1, BytesIn: 83, BytesOut: 74}, a.Traffic())
}
