package server_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os/exec"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/relaytest"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/remote"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/readersim"
	"github.com/tapkern/tapkern/tags"
)

type bluetoothEmulator interface {
	sim.Emulator
	Bluetooth() *readersim.Pipe
}

func emulate(model string) bluetoothEmulator {
	if model == "amr220" {
		return readersim.NewAMR220()
	}
	return readersim.NewACR1255U()
}

func (c client) startRelay(model, secret string, e bluetoothEmulator, pass func(bool, []byte) bool) *relaytest.Relay {
	r := must(relaytest.Start(c.t.Context(), relaytest.Options{
		URL: c.url + "/v1/relay", Token: token, Model: model, Secret: secret, Device: e.Bluetooth(), Pass: pass,
	}))
	c.t.Cleanup(r.Cut)
	return r
}

// relay attaches an emulator, or a new one if e is nil, and returns its ID.
func (c client) relay(model, secret string, e bluetoothEmulator) (*relaytest.Relay, string) {
	if e == nil {
		e = emulate(model)
	}
	r := c.startRelay(model, secret, e, nil)
	return r, r.Ready()
}

func TestRelayedReaderKeepsItsIdentity(t *testing.T) {
	t.Parallel()
	s := (&shop{reader: "none"}).open(t)
	events := s.follow("")
	first, id := s.relay("acr1255u", "a", nil)
	terminal := s.do("GET /v1/readers", "").has(t, "readers.0.id", id, "readers.0.relayed", "true").at("readers.0.terminal_id")
	assert.Equal(t, strings.ToUpper(id[6:14]), terminal)

	read := s.begin(t.Context(), "POST /v1/ndef/read", "")
	events.state("reading")
	e := emulate("acr1255u")
	second, again := s.relay("acr1255u", "a", e)
	assert.Equal(t, id, again)
	assert.Equal(t, "replaced", first.Wait().Code)
	(<-read).has(t, "code", "reader_failed")

	sale := s.beginSale(t.Context(), "a", "1", "")
	events.state("paying")
	e.Field(readers.PICC).Place(bankCard(emvsim.Config{}))
	(<-sale).has(t, "status", "approved", "terminal_id", terminal)
	second.Cut()
	events.state("detached")
	s.do("GET /v1/readers", "").has(t, "readers", "[]")
}

func TestBlockedRelay(t *testing.T) {
	ids := make(chan string, 3)
	const timeout = 10 * time.Second // The driver waits a part of it after a wrong key.
	s := bareShop(t, server.Options{Relay: remote.Options{Timeout: timeout, Admit: func(_ context.Context, h remote.Hello) (*[16]byte, error) {
		ids <- h.ID
		return &[16]byte{9}, nil
	}}})
	e := readersim.NewACR1255U()
	for range 2 {
		assert.Equal(t, "authentication", s.startRelay("acr1255u", "", e, nil).Wait().Code)
	}
	assert.Equal(t, 1, e.WrongKeys())
	e.SetMasterKey([16]byte{9})
	assert.Equal(t, 204, s.do("DELETE /v1/relay/blocks/"+<-ids, "").status)
	_, id := s.relay("acr1255u", "", e)
	assert.Equal(t, <-ids, id)
}

func TestRelayWithNoTerminalIsRefused(t *testing.T) {
	t.Parallel()
	s := (&shop{reader: "none", options: server.Options{Terminal: func(string) (mpos.Config, error) {
		return mpos.Config{}, errors.New("row 7 is missing")
	}}}).open(t)
	assert.Equal(t, relaytest.Message{Type: "bye", Code: "refused", Message: "the server does not admit this reader"},
		s.startRelay("amr220", "", emulate("amr220"), nil).Wait())
	assert.Contains(t, s.log.String(), "row 7")
}

// A Type 2 tag is read in a transparent session, which the reader keeps over a cut.
func TestSaleAfterACutDuringATap(t *testing.T) {
	t.Parallel()
	for _, model := range []string{"amr220", "acr1255u"} {
		t.Run(model, func(t *testing.T) {
			t.Parallel()
			reached, resume := make(chan struct{}), make(chan struct{})
			s := (&shop{reader: "none", options: server.Options{Processors: []kernel.Processor{func(_ context.Context, tap kernel.Tap) error {
				if tap.Identity.Family == tags.FamilyType2 {
					close(reached)
					<-resume
				}
				return nil
			}}}}).open(t)
			e, events := emulate(model), s.follow("")
			relay, _ := s.relay(model, "", e)
			e.Field(readers.PICC).Place(newTag(1))
			<-reached
			relay.Cut()
			close(resume)
			events.state("detached")
			e.Field(readers.PICC).Remove()

			s.relay(model, "", e)
			sale := s.beginSale(t.Context(), "a", "1", "")
			events.state("paying")
			e.Field(readers.PICC).Place(bankCard(emvsim.Config{}))
			(<-sale).has(t, "status", "approved")
		})
	}
}

// A saleCut is one sale whose relay is cut at a message, counted from the card's coming.
type saleCut struct {
	model  string
	config emvsim.Config
	at     int64
}

// run returns the sale's status, and whether it had as many messages.
func (c saleCut) run(s *shop, key string) (status string, reached bool) {
	var counting atomic.Bool
	var messages atomic.Int64
	e := emulate(c.model)
	relay := s.startRelay(c.model, key, e, func(bool, []byte) bool { return !counting.Load() || messages.Add(1) <= c.at })
	id := relay.Ready()
	events := s.follow("?reader=" + id)
	sale := s.beginSale(s.t.Context(), key, "1", `,"reader":"`+id+`"`)
	events.state("paying")
	counting.Store(true)
	if c.config.T0 {
		e.Field(readers.ICC).Place(must(emvsim.NewContactCard(c.config)))
	} else {
		e.Field(readers.PICC).Place(bankCard(c.config))
	}
	status = (<-sale).at("status")
	relay.Cut()
	s.sale(key, "1", "").has(s.t, "status", status)
	return status, messages.Load() > c.at
}

func TestRelayCutAtEachMessageOfASale(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]saleCut{
		"amr220 online":    {model: "amr220", config: emvsim.Config{Faults: emvsim.GoesOnline}},
		"amr220 offline":   {model: "amr220"},
		"amr220 contact":   {model: "amr220", config: emvsim.Config{Faults: emvsim.GoesOnline, T0: true}},
		"acr1255u online":  {model: "acr1255u", config: emvsim.Config{Faults: emvsim.GoesOnline}},
		"acr1255u offline": {model: "acr1255u"},
	} {
		t.Run(name, func(t *testing.T) {
			if testing.Short() && !strings.HasSuffix(name, "online") {
				t.Skip("it has many messages")
			}
			t.Parallel()
			s := (&shop{reader: "none"}).open(t)
			var mu sync.Mutex
			endings := map[string]int{}
			const batch = 48
			for from, more := int64(0), true; more; from += batch {
				var all sync.WaitGroup
				for at := from; at < from+batch; at++ {
					all.Go(func() {
						status, reached := saleCut{c.model, c.config, at}.run(s, fmt.Sprint(at))
						assert.True(t, reached || status == "approved", "uncut, and %s", status)
						mu.Lock()
						defer mu.Unlock()
						if endings[status]++; at == from+batch-1 {
							more = reached
						}
					})
				}
				all.Wait()
			}
			t.Log(endings)
			assert.EqualValues(t, 100*endings["approved"], s.checkBooks())
			assert.Greater(t, endings["failed"], 10)
			if c.config.T0 {
				assert.Positive(t, endings["reversed"], "the card was lost after the issuer had approved")
			}
		})
	}
}

// fakeBluetooth joins navigator.bluetooth to standard input and output.
const fakeBluetooth = `
const notify = { startNotifications: async () => {} };
const write = { writeValue: async (data) => (data.byteLength > 20 ? process.exit(1) : process.stdout.write(Buffer.from(data))) };
process.stdin.on("data", (data) => notify.oncharacteristicvaluechanged({ target: { value: new Uint8Array(data) } }));
const service = { uuid: "0000fff0-0000-1000-8000-00805f9b34fb", getCharacteristic: async (uuid) => (uuid.startsWith("0000fff1") ? write : notify) };
const gatt = { connect: async () => gatt, getPrimaryServices: async () => [service], disconnect() {} };
const navigator = { bluetooth: { requestDevice: async () => ({ id: "1", name: "Till", gatt }) } };
const localStorage = {};
relay(process.argv[1], process.argv[2], console.error).then((bye) => { console.error(bye.code); process.exit(0); });
`

func TestTheManualsRelay(t *testing.T) {
	node, err := exec.LookPath("node")
	if err != nil || exec.Command(node, "--experimental-websocket", "-e", "WebSocket").Run() != nil {
		t.Skip("it needs Node.js 20.10 or later")
	}
	s := bareShop(t, server.Options{})
	script := regexp.MustCompile("(?s)```js\n(.*?)```").FindStringSubmatch(readManual(t))[1]
	assert.LessOrEqual(t, strings.Count(script, "\n"), 50)

	e := readersim.NewACR1255U()
	device := e.Bluetooth()
	defer func() { _ = device.Close() }()
	cmd := exec.CommandContext(t.Context(), node, "--no-warnings", "--experimental-websocket", "-e", "{"+script+fakeBluetooth+"}", s.url+"/", token)
	cmd.Stdout, cmd.WaitDelay = device, time.Second
	stdin, said := must(cmd.StdinPipe()), bufio.NewScanner(must(cmd.StderrPipe()))
	require.NoError(t, cmd.Start())
	go func() { _, _ = io.Copy(stdin, device) }()
	said.Scan()
	require.Regexp(t, "^relay-", said.Text())

	events := s.follow("")
	e.Field(readers.PICC).Place(newTag(7))
	events.next("tap", "").has(t, "reader", said.Text(), "records.0.text", "tag 7")
	require.NoError(t, s.Shutdown(t.Context()))
	said.Scan()
	assert.Equal(t, "closed", said.Text())
	assert.NoError(t, cmd.Wait())
}
