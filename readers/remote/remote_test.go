package remote_test

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/coder/websocket"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tapkern/tapkern/internal/rig/relaytest"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/remote"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/readersim"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

type service struct {
	*remote.Hub
	t        *testing.T
	url      string
	client   *http.Client
	accepted chan *remote.Reader
	ended    chan error // of Accept or Serve
}

func newService(t *testing.T, options remote.Options) *service {
	return &service{Hub: must(remote.NewHub(options)), t: t, accepted: make(chan *remote.Reader, 64), ended: make(chan error, 64)}
}

func (s *service) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	reader, err := s.Accept(s.t.Context(), wrapped{w}, r)
	if err == nil {
		s.accepted <- reader
		err = reader.Serve(s.t.Context())
	}
	s.ended <- err
}

// wrapped is a writer as middleware passes it on.
type wrapped struct{ http.ResponseWriter }

func (w wrapped) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func serve(t *testing.T, options remote.Options) *service {
	t.Parallel()
	s := newService(t, options)
	server := httptest.NewServer(s)
	t.Cleanup(server.Close)
	s.url = server.URL
	return s
}

// serveInBubble runs a test of time-outs on a fake clock.
func serveInBubble(t *testing.T, test func(*testing.T, *service)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		s, network := newService(t, remote.Options{}), relaytest.NewNetwork()
		s.url, s.client = "http://localhost", &http.Client{Transport: &http.Transport{DialContext: network.DialContext}}
		server := &httptest.Server{Listener: network, Config: &http.Server{Handler: s, ReadHeaderTimeout: time.Minute}}
		server.Start()
		t.Cleanup(server.Close)
		test(t, s)
	})
}

func (s *service) relay(model, secret string, device io.ReadWriteCloser) *relaytest.Relay {
	r := must(relaytest.Start(s.t.Context(), relaytest.Options{URL: s.url, Model: model, Secret: secret, Device: device}))
	s.t.Cleanup(r.Cut)
	return r
}

// say opens a bare connection with one text message.
func (s *service) say(text string) *websocket.Conn {
	ws := must(relaytest.Dial(s.t.Context(), s.client, s.url, ""))
	s.t.Cleanup(func() { _ = ws.CloseNow() })
	require.NoError(s.t, ws.Write(s.t.Context(), websocket.MessageText, []byte(text)))
	return ws
}

// verdict reads to the end, and returns the bye.
func verdict(t *testing.T, ws *websocket.Conn) (bye relaytest.Message) {
	for {
		kind, data, err := ws.Read(t.Context())
		if err != nil {
			return bye
		} else if kind == websocket.MessageText {
			require.NoError(t, json.Unmarshal(data, &bye))
		}
	}
}

func TestTapOnEachModel(t *testing.T) {
	key := [16]byte{7}
	s := serve(t, remote.Options{Admit: func(context.Context, remote.Hello) (*[16]byte, error) { return &key, nil }})
	amr, acr := readersim.NewAMR220(), readersim.NewACR1255U()
	amr.SetFirmware("2.2.11")
	for model, e := range map[string]interface {
		sim.Emulator
		SetMasterKey([16]byte)
		Bluetooth() *readersim.Pipe
		LinkTraffic() readersim.LinkTraffic
	}{"amr220": amr, "acr1255u": acr} {
		e.SetMasterKey(key)
		relay := s.relay(model, model, e.Bluetooth())
		reader := <-s.accepted
		assert.Equal(t, remote.Hello{ID: relay.Ready(), Model: model, Name: reader.Info().Name}, reader.Hello())
		assert.NotContains(t, reader.Info().Name, "\x1b")
		e.Field(readers.PICC).Place(must(sim.NewCard("ntag213")))
		var uri string
		for tap, err := range kernel.Taps(t.Context(), reader) {
			require.NoError(t, err)
			uri, _ = must(tap.ReadNDEF(t.Context())).URI()
			break
		}
		assert.Equal(t, sim.SampleURI, uri)
		assert.EqualValues(t, e.LinkTraffic().FramesIn, relay.Writes.Load(), "a frame is one message")

		relay.Cut()
		assert.ErrorIs(t, <-s.ended, readers.ErrDisconnected)
		_, err := reader.WaitCard(t.Context())
		assert.ErrorIs(t, err, readers.ErrClosed)
	}
}

func TestIdentity(t *testing.T) {
	s := serve(t, remote.Options{})
	connect := func(secret string) *relaytest.Relay {
		return s.relay("amr220", secret, readersim.NewAMR220().Bluetooth())
	}
	first := connect("one")
	id := first.Ready()
	reader := <-s.accepted
	assert.NotEqual(t, id, connect(id).Ready(), "knowing the ID and the name is not enough")
	must(reader.Firmware(t.Context()))

	assert.Equal(t, id, connect("one").Ready())
	bye := first.Wait()
	assert.Equal(t, "replaced", bye.Code)
	assert.False(t, bye.Retry)
}

func TestWrongKeyIsTriedOnce(t *testing.T) {
	var key atomic.Pointer[[16]byte]
	s := serve(t, remote.Options{Admit: func(context.Context, remote.Hello) (*[16]byte, error) { return key.Load(), nil }})
	e := readersim.NewACR1255U()
	e.SetMasterKey([16]byte{1})
	refused := func() (writes int64, id string) {
		relay := s.relay("acr1255u", "", e.Bluetooth())
		bye := relay.Wait()
		assert.Equal(t, "authentication", bye.Code)
		assert.False(t, bye.Retry)
		err := <-s.ended
		require.ErrorIs(t, err, acr1255u.ErrAuthentication)
		return relay.Writes.Load(), strings.Split(err.Error(), ": ")[1]
	}
	_, id := refused()
	for range 10 { // This relay ignores what it is told.
		writes, _ := refused()
		assert.Zero(t, writes)
	}
	assert.Equal(t, 1, e.WrongKeys())

	assert.False(t, s.Unblock("relay-other"))
	assert.True(t, s.Unblock(id))
	refused()
	assert.Equal(t, 2, e.WrongKeys())

	key.Store(&[16]byte{1})
	assert.Equal(t, id, s.relay("acr1255u", "", e.Bluetooth()).Ready())
}

// Wherever the handshake is cut, a relay that keeps coming back costs one try at most.
func TestCutHandshakeCostsOneTry(t *testing.T) {
	s := serve(t, remote.Options{})
	for cut, reached := 0, true; reached; cut++ {
		e := readersim.NewACR1255U()
		e.SetMasterKey([16]byte{1})
		reached = false
		for range 3 {
			var n int
			must(relaytest.Start(t.Context(), relaytest.Options{
				URL: s.url, Model: "acr1255u", Secret: fmt.Sprint(cut), Device: e.Bluetooth(),
				Pass: func(bool, []byte) bool {
					n++
					reached = reached || n > cut
					return n <= cut
				},
			})).Wait()
			require.Error(t, <-s.ended)
		}
		require.LessOrEqual(t, e.WrongKeys(), 1, "cut at %d", cut)
	}
}

func TestHellosAtOnceCostOneTry(t *testing.T) {
	s := serve(t, remote.Options{})
	var tries atomic.Int64
	var all sync.WaitGroup
	for range 20 {
		all.Go(func() {
			e := readersim.NewACR1255U()
			e.SetMasterKey([16]byte{1})
			s.relay("acr1255u", "", e.Bluetooth()).Wait()
			tries.Add(int64(e.WrongKeys()))
		})
	}
	all.Wait()
	assert.LessOrEqual(t, tries.Load(), int64(1))
}

func TestReport(t *testing.T) {
	s := serve(t, remote.Options{})
	for _, c := range []struct {
		err   error
		code  string
		retry bool
	}{{readers.ErrDisconnected, "reader_failed", true}, {acr1255u.ErrLocked, "authentication", false}} {
		relay := s.relay("acr1255u", "", readersim.NewACR1255U().Bluetooth())
		relay.Ready()
		reader := <-s.accepted
		reader.Report(readers.ErrCardRemoved)
		must(reader.Firmware(t.Context()))
		reader.Report(c.err)
		assert.Equal(t, relaytest.Message{Type: "bye", Code: c.code, Message: c.err.Error(), Retry: c.retry}, relay.Wait())
		assert.Equal(t, !c.retry, s.Unblock(reader.Hello().ID))
	}
}

func TestHelloLimits(t *testing.T) {
	cause := errors.New("row 7 is missing")
	s := serve(t, remote.Options{Admit: func(context.Context, remote.Hello) (*[16]byte, error) { return nil, cause }})
	hello := func(secret, name, size int) string {
		text := fmt.Sprintf(`{"type":"hello","version":1,"model":"amr220","secret":"%*s","name":"%*s","later":1}`, secret, "", name, "")
		return fmt.Sprintf("%-*s", size, text)
	}
	for text, want := range map[string]string{
		hello(32, 0, 0):                "refused: the server does not admit this reader",
		hello(128, 128, 4096):          "refused: the server does not admit this reader",
		hello(31, 0, 0):                "bad_message: the hello's secret must have 32 to 128 bytes",
		hello(129, 0, 0):               "bad_message: the hello's secret must have 32 to 128 bytes",
		hello(32, 129, 0):              "bad_message: the hello's name is past the limit of 128 bytes",
		hello(32, 0, 4097):             "bad_message: the hello is past the limit of 4096 bytes",
		"hi":                           "bad_message: the first message must be a hello, in JSON",
		relaytest.Hello("acr122l", ""): `bad_message: the hello's model must be "amr220" or "acr1255u"`,
		`{"type":"hello","version":2}`: "version: the relay speaks version 2, and the server version 1",
	} {
		bye := verdict(t, s.say(text))
		assert.Equal(t, want, bye.Code+": "+bye.Message)
		assert.False(t, bye.Retry)
		assert.Equal(t, bye.Code == "refused", errors.Is(<-s.ended, cause))
	}
}

func TestMessageLimit(t *testing.T) {
	s := serve(t, remote.Options{})
	for size, want := range map[int]string{2 << 20: "binary messages only", 2<<20 + 1: "2 MiB"} {
		ws := s.say(relaytest.Hello("amr220", fmt.Sprint(size)))
		require.NoError(t, ws.Write(t.Context(), websocket.MessageBinary, make([]byte, size)))
		require.NoError(t, ws.Write(t.Context(), websocket.MessageText, []byte("{}")))
		verdict(t, ws)
		assert.ErrorContains(t, <-s.ended, want)
	}
}

func TestSilence(t *testing.T) { serveInBubble(t, testSilence) }

func testSilence(t *testing.T, s *service) {
	verdict(t, must(relaytest.Dial(t.Context(), s.client, s.url, "")))
	assert.ErrorIs(t, <-s.ended, readers.ErrDisconnected, "no hello")

	bye := verdict(t, s.say(relaytest.Hello("acr1255u", "")))
	assert.ErrorIs(t, <-s.ended, readers.ErrTimeout, "a mute reader")
	assert.True(t, bye.Retry)

	var stalled atomic.Bool
	relay := must(relaytest.Start(t.Context(), relaytest.Options{
		Client: s.client, URL: s.url, Model: "amr220", Device: readersim.NewAMR220().Bluetooth(),
		Pass: func(bool, []byte) bool {
			if stalled.Load() {
				<-t.Context().Done()
			}
			return true
		},
	}))
	t.Cleanup(relay.Cut)
	require.NotEmpty(t, relay.Ready())
	stalled.Store(true)
	_, err := (<-s.accepted).Firmware(t.Context())
	assert.Error(t, err)
	assert.ErrorContains(t, <-s.ended, "pong")
}

func TestRelayThatStallsWithinAFrame(t *testing.T) {
	serveInBubble(t, func(t *testing.T, s *service) {
		conn := must(s.client.Transport.(*http.Transport).DialContext(t.Context(), "", ""))
		defer func() { _ = conn.Close() }()
		must(io.WriteString(conn, "GET / HTTP/1.1\r\nHost: localhost\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n"+
			"Sec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n"))
		go func() { _, _ = io.Copy(io.Discard, conn) }()
		synctest.Wait()
		// A text frame of 8,192 bytes stops just past the hello's limit.
		must(conn.Write(append([]byte{0x81, 0x80 | 126, 0x20, 0, 0, 0, 0, 0}, make([]byte, 4100)...)))
		select {
		case err := <-s.ended:
			assert.ErrorContains(t, err, "past the limit")
		case <-time.After(time.Minute):
			t.Error("a frame that is cut short holds Accept")
		}
	})
}

func TestWriterThatCannotBeHijacked(t *testing.T) {
	r, w := httptest.NewRequest(http.MethodGet, "/", nil), httptest.NewRecorder()
	r.Header = http.Header{
		"Connection": {"Upgrade"}, "Upgrade": {"websocket"}, "Sec-Websocket-Version": {"13"}, "Sec-Websocket-Key": {"AAAAAAAAAAAAAAAAAAAAAA=="},
	}
	_, err := must(remote.NewHub(remote.Options{})).Accept(t.Context(), wrapped{w}, r)
	require.Error(t, err)
	assert.Equal(t, http.StatusNotImplemented, w.Code)
}

func TestOrigin(t *testing.T) {
	s := serve(t, remote.Options{})
	_, response, err := websocket.Dial(t.Context(), s.url, &websocket.DialOptions{ //nolint:bodyclose // Dial does.
		HTTPHeader: http.Header{"Origin": {"https://other.example"}},
	})
	require.Error(t, err)
	assert.Equal(t, http.StatusForbidden, response.StatusCode)
}
