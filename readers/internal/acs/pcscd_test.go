package acs_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pcscd"
	"github.com/tapkern/tapkern/internal/rig/pcsctest"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/readers/acr1281u"
	"github.com/tapkern/tapkern/readers/generic"
	"github.com/tapkern/tapkern/readers/pcsc"
	"github.com/tapkern/tapkern/sim/memsim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags/memcard"
)

// What only one model does must also survive PC/SC: escapes with no card, replies
// with no status word, and frames shorter than an APDU.

// viaDaemon starts a real pcscd on the emulator, and opens one slot through it.
func viaDaemon(t *testing.T, device pcscd.Emulator, slot readers.Port) readers.Port {
	pcsctest.Start(t, pcscd.Device{Emulator: device})
	port := must(pcsc.Open(t.Context(), slot.Name(), pcsc.Options{}))
	t.Cleanup(func() { assert.NoError(t, port.Close()) })
	return port
}

func TestPeerToPeerThroughPCSCD(t *testing.T) {
	device, message := readersim.NewACR1251U(), hex("D0 00 00")
	reader := must(acr1251u.New(readers.Ports{PICC: viaDaemon(t, device, device.Ports().PICC)}))
	ctx, phone := within(t, time.Minute), readersim.NewPeer(message)
	device.Field(readers.PICC).Place(phone)
	peer := must(reader.Target(acr1251u.PeerOptions{}).WaitCard(ctx)).(readers.Peer)
	assert.Equal(t, message, must(peer.ReceiveNDEF(ctx, nil)))
	require.NoError(t, peer.SendNDEF(ctx, message))
	assert.Equal(t, [][]byte{message}, phone.Received())
	assert.Equal(t, "ACR1251U_V204.0", must(reader.LegacyFirmware(ctx)))
}

func TestNativeDESFireThroughPCSCD(t *testing.T) {
	device := readersim.NewACR1281U()
	device.Field(readers.PICC).Place(desfire("AF 04 01"))
	reader := must(acr1281u.New(readers.Ports{PICC: viaDaemon(t, device, device.Ports().PICC)}))
	ctx := within(t, time.Minute)
	assert.Equal(t, hex("AF 04 01"), must(must(reader.WaitCard(ctx)).Transceive(ctx, nil, []byte{0x60})))
}

func TestMemoryCardThroughPCSCD(t *testing.T) {
	device := readersim.NewACR1281U()
	device.Field(readers.ICC).Place(must(memsim.New(memcard.SLE4442)))
	reader := must(acr1281u.New(readers.Ports{ICC: viaDaemon(t, device, device.Ports().ICC)}))
	ctx := within(t, time.Minute)
	card := must(memcard.Open(ctx, must(reader.WaitCard(ctx)), memcard.SLE4442))
	require.NoError(t, card.PresentCode(ctx, hex("FF FF FF")))
	require.NoError(t, card.Write(ctx, 32, []byte("hello")))
}

func TestNativeType2ThroughPCSCD(t *testing.T) {
	for _, m := range []model{acr122, acr1252} {
		t.Run(m.name, func(t *testing.T) {
			device := m.emulate()
			device.Field(readers.PICC).Place(ntag(1))
			reader := must(generic.New(readers.Ports{PICC: viaDaemon(t, device, device.Ports().PICC)}))
			ctx := within(t, time.Minute)
			assert.Len(t, must(must(reader.WaitCard(ctx)).Transceive(ctx, nil, []byte{0x60})), 8)
			require.NoError(t, reader.Close())
			assert.False(t, device.InSession())
		})
	}
}
