package server_test

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/relaytest"
	"github.com/tapkern/tapkern/internal/rig/simdeck"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

func TestMain(m *testing.M) {
	_ = flag.Set("test.parallel", "8") // The tests mostly wait. The command line still overrides it.
	goleak.VerifyTestMain(m)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

const (
	token    = "the-secret-token"
	patience = time.Minute // for what should come at once
)

// pan is the number of each card that bankCard makes.
var pan = emvsim.Visa.PAN(4711)

func bankCard(config emvsim.Config) air.Card {
	config.PAN = pan
	return must(emvsim.NewCard(config))
}

// newTag returns an NTAG213 whose UID and text both tell n.
func newTag(n int) air.Card {
	card := must(tagsim.NewType2(tags.NTAG213, []byte{4, 0, 0, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}))
	return prepare(card, func(ctx context.Context, tap kernel.Tap) error {
		return tap.WriteNDEF(ctx, ndef.Text{Text: fmt.Sprint("tag ", n), Language: "en"})
	})
}

// prepare taps a card once, with no reader.
func prepare(card air.Card, process kernel.Processor) air.Card {
	for _, err := range kernel.Taps(context.Background(), cardtest.New(card), process) {
		return must(card, err)
	}
	return nil
}

// A shop is a service with all that it needs. Set what differs, and open it. Each
// response and event that passes through it is held against the OpenAPI file, and
// those and the log are searched for the card number and the token.
type shop struct {
	reader     string // an emulator, or "none"
	noPayments bool
	inBubble   bool // of testing/synctest, and so with no socket
	options    server.Options
	faults     func(hostsim.Message) hostsim.Fault

	*server.Server
	client
	rig     *sim.Rig
	deck    *simdeck.Deck
	host    *hostsim.Host
	journal *journal.Journal
	log     logBuffer
}

type logBuffer struct {
	sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.Lock()
	defer b.Unlock()
	return b.text.String()
}

func (s *shop) open(t *testing.T) *shop {
	o := s.options
	o.Token = token
	o.ClientTimeout, o.Relay.Timeout = cmp.Or(o.ClientTimeout, patience), cmp.Or(o.Relay.Timeout, patience)
	o.BehindProxy = s.inBubble
	o.Logger = cmp.Or(o.Logger, slog.New(slog.NewJSONHandler(&s.log, &slog.HandlerOptions{Level: slog.LevelDebug})))
	if s.reader != "none" {
		s.rig = must(sim.Open(t.Context(), cmp.Or(s.reader, "amr220")))
		t.Cleanup(func() { _ = s.rig.Close() })
		s.deck = simdeck.New(s.rig)
		s.deck.Add("bank", "payment", "", bankCard(emvsim.Config{Faults: emvsim.GoesOnline}))
		o.Readers = append(o.Readers, server.Reader{ID: "till", Reader: s.rig.Reader, Cards: s.deck})
	}
	if !s.noPayments && o.Merchant == nil {
		s.host = must(hostsim.Start(hostsim.Options{Faults: s.faults}))
		link := must(acquirer.NewClient(s.host.Addr(), acquirer.Options{}))
		s.journal = must(journal.Open(t.Context(), filepath.Join(t.TempDir(), "journal"), journal.Key{1}))
		o.Merchant = must(mpos.NewMerchant(link, s.journal, mpos.Options{Logger: o.Logger, RetryInterval: 10 * time.Millisecond}))
		t.Cleanup(func() { _, _, _, _ = o.Merchant.Close(), s.journal.Close(), link.Close(), s.host.Close() })
	}
	if o.Terminal == nil {
		o.Terminal = func(string) (mpos.Config, error) {
			config := emv.DefaultConfig()
			config.Keys = emvsim.CAKeys()
			return mpos.Config{EMV: config}, nil
		}
	}
	s.options, s.Server = o, must(server.New(o))
	var listener net.Listener
	dial := new(net.Dialer).DialContext
	if s.inBubble {
		network := relaytest.NewNetwork()
		listener, dial = network, network.DialContext
	} else {
		listener = must(s.Listen("127.0.0.1:0", nil))
	}
	served := make(chan error, 1)
	go func() { served <- s.Serve(listener) }()
	s.client = newClient(t, "http://"+listener.Addr().String())
	s.transport().DialContext = dial
	t.Cleanup(func() {
		s.http.CloseIdleConnections()
		_ = s.Shutdown(context.Background()) // Some tests have closed the journal.
		assert.NoError(t, <-served)
		checkSecrets(t, s.log.String())
	})
	return s
}

var secrets = []string{pan, pan[:12], fmt.Sprintf("%X", pan), token}

func checkSecrets(t *testing.T, text string) {
	for _, secret := range secrets {
		if strings.Contains(text, secret) {
			t.Errorf("%q is in %s", secret, text)
		}
	}
}

// checkBooks holds the acquirer's total against the journal's, and returns it.
func (s *shop) checkBooks() (total int64) {
	ctx := s.t.Context()
	require.Eventually(s.t, func() bool { return s.options.Merchant.Flush(ctx) == nil }, patience, time.Millisecond)
	for r, err := range mpos.History(ctx, s.journal) {
		require.NoError(s.t, err)
		assert.NotEqual(s.t, mpos.Pending, r.Status)
		if r.Status == mpos.Approved && r.Kind != mpos.Refund {
			total += r.Amount.Minor
		} else if r.Status == mpos.Approved {
			total -= r.Amount.Minor
		}
	}
	assert.Equal(s.t, total, s.host.Total())
	return total
}

type client struct {
	t    *testing.T
	url  string
	http *http.Client
}

func newClient(t *testing.T, url string) client {
	transport := &http.Transport{MaxIdleConnsPerHost: 2000}
	t.Cleanup(transport.CloseIdleConnections)
	return client{t, url, &http.Client{
		Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

func (c client) transport() *http.Transport { return c.http.Transport.(*http.Transport) }

// A document is the JSON of a response or an event.
type document struct {
	status int
	header http.Header
	name   string // of an event
	text   string
	value  any
}

// at returns the value at a path such as "records.0.uri", as text.
func (d document) at(path string) string {
	v := d.value
	for key := range strings.SplitSeq(path, ".") {
		object, _ := v.(map[string]any)
		list, _ := v.([]any)
		v = object[key]
		for i := range list {
			if key == fmt.Sprint(i) {
				v = list[i]
			}
		}
	}
	return fmt.Sprint(v)
}

// has checks pairs of a path and its value.
func (d document) has(t *testing.T, pairs ...string) document {
	t.Helper()
	for i := 0; i < len(pairs); i += 2 {
		assert.Equal(t, pairs[i+1], d.at(pairs[i]), "%s in %.600s", pairs[i], d.text)
	}
	return d
}

func (d document) stages() (names []string) {
	for i := 0; d.at(fmt.Sprint("stages.", i)) != "<nil>"; i++ {
		names = append(names, d.at(fmt.Sprint("stages.", i, ".name")))
	}
	return names
}

// request makes one of a line such as "GET /healthz". Headers come in pairs.
func (c client) request(ctx context.Context, line, body string, headers ...string) *http.Request {
	method, path, _ := strings.Cut(line, " ")
	r := must(http.NewRequestWithContext(ctx, method, c.url+path, strings.NewReader(body)))
	r.Header.Set("Authorization", "Bearer "+token)
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	r.Host = cmp.Or(r.Header.Get("Host"), r.Host)
	return r
}

func (c client) send(r *http.Request) document {
	response, err := c.http.Do(r) //nolint:gosec // It goes to the test's own server.
	if err != nil {
		return document{text: err.Error()}
	}
	defer func() { _ = response.Body.Close() }()
	return c.check(r, response)
}

func (c client) check(r *http.Request, response *http.Response) document {
	data, err := io.ReadAll(response.Body)
	assert.NoError(c.t, err)
	d := document{status: response.StatusCode, header: response.Header, text: string(data)}
	if strings.HasSuffix(d.header.Get("Content-Type"), "json") && r.Method != http.MethodHead {
		assert.NoError(c.t, json.Unmarshal(data, &d.value))
	}
	checkSecrets(c.t, d.text)
	assert.NoError(c.t, checkResponse(r, d), "%s %s: %.600s", r.Method, r.URL.Path, d.text)
	return d
}

func (c client) do(line, body string, headers ...string) document {
	return c.send(c.request(c.t.Context(), line, body, headers...))
}

// begin makes a request in the background.
func (c client) begin(ctx context.Context, line, body string, headers ...string) <-chan document {
	answer := make(chan document, 1)
	go func() { answer <- c.send(c.request(ctx, line, body, headers...)) }()
	return answer
}

// beginSale takes the fields that follow the amount, each with a leading comma.
func (c client) beginSale(ctx context.Context, key, amount, more string) <-chan document {
	return c.begin(ctx, "POST /v1/sales", fmt.Sprintf(`{"amount":%q,"currency":"EUR"%s}`, amount, more), "Idempotency-Key", key)
}

func (c client) sale(key, amount, more string) document {
	return <-c.beginSale(c.t.Context(), key, amount, more)
}

type feed struct {
	t      *testing.T
	events chan document
}

// follow returns once the stream's first event is there.
func (c client) follow(query string) feed {
	response := must(c.http.Do(c.request(c.t.Context(), "GET /v1/events"+query, ""))) //nolint:bodyclose // The goroutine does.
	require.Equal(c.t, "text/event-stream", response.Header.Get("Content-Type"))
	f := feed{c.t, make(chan document, 4096)}
	var reading sync.WaitGroup
	reading.Go(func() {
		defer close(f.events)
		defer func() { _ = response.Body.Close() }()
		var name string
		for lines := bufio.NewReader(response.Body); ; {
			line, err := lines.ReadBytes('\n')
			if err != nil {
				return
			} else if rest, ok := bytes.CutPrefix(line, []byte("event: ")); ok {
				name = string(bytes.TrimSpace(rest))
			} else if data, ok := bytes.CutPrefix(line, []byte("data: ")); ok {
				d := document{name: name, text: string(data)}
				assert.NoError(c.t, json.Unmarshal(data, &d.value))
				assert.NoError(c.t, checkEvent(d), d.text)
				checkSecrets(c.t, d.text)
				select {
				case f.events <- d:
				case <-c.t.Context().Done():
				}
			}
		}
	})
	c.t.Cleanup(reading.Wait)
	require.Equal(c.t, "readers", (<-f.events).name)
	return f
}

// next skips to an event of a name whose JSON holds text.
func (f feed) next(name, text string) document {
	f.t.Helper()
	for timeout := time.After(patience); ; {
		select {
		case d, ok := <-f.events:
			require.True(f.t, ok, "the stream ended before %s %s", name, text)
			if d.name == name && strings.Contains(d.text, text) {
				return d
			}
		case <-timeout:
			require.FailNow(f.t, "no event", "%s %s", name, text)
		}
	}
}

func (f feed) state(state string) document {
	f.t.Helper()
	return f.next("reader", `"state":"`+state+`"`)
}

func readManual(t *testing.T) string {
	data, err := os.ReadFile(filepath.Join("..", "..", "docs", "service.md"))
	require.NoError(t, err)
	return string(data)
}
