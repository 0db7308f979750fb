package auto_test

import (
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/internal/rig/pcsctest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/auto"
	"github.com/tapkern/tapkern/readers/generic"
	"github.com/tapkern/tapkern/sim/readersim"
)

func TestARegisteredModelIsListedAndOpened(t *testing.T) {
	type own struct{ readers.Reader }
	model := auto.Model{
		Name: "Outsider 1", Product: regexp.MustCompile(`^Outside Reader$`), Slots: []readers.SlotKind{readers.PICC, readers.SAM},
		New: func(ports readers.Ports) (readers.Reader, error) {
			r, err := generic.New(ports)
			return own{r}, err
		},
	}
	require.NoError(t, auto.Register(model))
	pcsctest.Start(t, pcscd.Device{Emulator: readersim.NewACR1252U(), Name: "Outside Reader"})

	entries := testenv.Must(auto.List(t.Context()))
	require.Len(t, entries, 2)
	assert.Equal(t, "Outsider 1", entries[0].Model)
	assert.Equal(t, readers.SAM, entries[1].Slot)

	reader := testenv.Must(auto.Open(t.Context(), "pcsc:outsider"))
	assert.IsType(t, own{}, reader)
	assert.Equal(t, model.Slots, reader.Info().Slots)
	require.NoError(t, reader.Close())

	model.Slots = []readers.SlotKind{7}
	require.ErrorContains(t, auto.Register(model), "unknown kind")
	require.ErrorContains(t, auto.Register(auto.Model{Name: "half"}), "needs a Name, a Product, Slots and New")
}
