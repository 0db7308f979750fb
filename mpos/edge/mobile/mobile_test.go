package mobile_test

import (
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/edgetest"
	"github.com/tapkern/tapkern/mpos/edge/mobile"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/readersim"
)

// An app holds the link to an emulator, and has a PIN pad.
type app struct {
	*mobile.Edge
	device *readersim.ACR1255U
	pipe   *readersim.Pipe
	pump   sync.WaitGroup
	block  *mobile.PINBlock
}

func (a *app) Connect() error {
	pipe := a.device.Bluetooth()
	a.pipe = pipe
	a.pump.Go(func() {
		for buffer := make([]byte, 20); ; {
			n, err := pipe.Read(buffer)
			if err != nil {
				a.LinkLost()
				return
			}
			a.Notification(buffer[:n])
		}
	})
	return nil
}

func (a *app) Write(data []byte) error {
	_, err := a.pipe.Write(data)
	return err
}

func (a *app) Disconnect() {
	_ = a.pipe.Close()
	a.pump.Wait()
}

func (a *app) ReadPIN(string) (*mobile.PINBlock, error) { return a.block, nil }

func TestABluetoothReaderAndAPad(t *testing.T) {
	s := new(edgetest.Shop).Open(t)
	web := httptest.NewServer(s.Service)
	defer web.Close()
	a, ready, ended := &app{device: readersim.NewACR1255U()}, make(chan string, 2), make(chan error)
	a.Edge = must(mobile.NewEdge(web.URL, edgetest.Token, mobile.NewSecret(), "", listener(func(event, detail string) {
		switch event {
		case "ready":
			ready <- detail
		case "waiting":
			a.device.Field(readers.PICC).Place(must(emvsim.NewCard(emvsim.Config{CVMs: []emvsim.CVM{emvsim.OnlinePIN}})))
		}
	})))
	a.SetPINPad(a)
	go func() { ended <- a.RunBluetooth("acr1255u", a) }()
	id := <-ready
	assert.Equal(t, "canceled", s.Sell("no PIN", "500").Status)

	a.block = &mobile.PINBlock{Data: []byte("8 bytes.")}
	a.device.Field(readers.PICC).Remove()
	require.NoError(t, a.pipe.Close())
	assert.Equal(t, id, <-ready)
	assert.Equal(t, edgetest.Answer{Status: "approved", Entry: "contactless", CVM: "online_pin"}, s.Sell("PIN", "500"))

	assert.ErrorContains(t, a.RunNFC(), "runs once")
	a.Stop()
	assert.NoError(t, <-ended)

	other := must(mobile.NewEdge(web.URL, edgetest.Token, mobile.NewSecret(), "", nil))
	assert.ErrorContains(t, other.RunBluetooth("acr122l", a), `must be "amr220" or "acr1255u"`)
}
