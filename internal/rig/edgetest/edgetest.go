// Package edgetest runs the service, an issuer and edges in memory, with a network
// between them that can be slow, cut or tampered with. It works under testing/synctest.
package edgetest

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/relaytest"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/edge"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/emvsim"
)

// The service's address on its network, and its token.
const (
	URL   = "http://localhost/"
	Token = "token"
)

// A Shop is the service. Set what differs, and open it.
type Shop struct {
	Delay   time.Duration // each way, to edges and relays; requests take no time
	Options server.Options
	Config  mpos.Config // by default with the simulator's CA keys
	Issuer  Issuer

	Client   *http.Client // reaches the service through the network
	Merchant *mpos.Merchant
	Service  *server.Server
	tb       testing.TB
}

// Open starts the service, until the test ends.
func (s *Shop) Open(tb testing.TB) *Shop {
	book, err := journal.Open(tb.Context(), filepath.Join(tb.TempDir(), "journal"), journal.Key{1})
	require.NoError(tb, err)
	s.tb = tb
	s.Merchant, err = mpos.NewMerchant(&s.Issuer, book, mpos.Options{})
	require.NoError(tb, err)
	if s.Config.EMV == nil {
		s.Config.EMV = kernels.Schemes().DefaultConfig()
		s.Config.EMV.Keys = emvsim.CAKeys()
	}
	o := s.Options
	o.Token, o.BehindProxy, o.Merchant = Token, true, s.Merchant
	o.Terminal = func(string) (mpos.Config, error) { return s.Config, nil }
	s.Service, err = server.New(o)
	require.NoError(tb, err)
	network := relaytest.NewNetwork()
	network.Delay = s.Delay
	s.Client = &http.Client{Transport: &http.Transport{DialContext: network.DialContext, DisableKeepAlives: true}}
	var serving sync.WaitGroup
	serving.Go(func() { _ = s.Service.Serve(network) })
	tb.Cleanup(func() {
		_ = s.Service.Shutdown(context.Background()) // An issuer may be down on purpose.
		serving.Wait()
		_, _ = s.Merchant.Close(), book.Close()
		time.Sleep(2 * s.Delay) // The last bytes are still on their way.
	})
	return s
}

// An Answer is the part of any response that tests look at.
type Answer struct {
	Status, Reason, Entry, CVM, Code, Detail, UID, Product string
	Offline                                                bool
	NDEF                                                   *string
	Readers                                                []struct{ ID, State, Prompt string }
}

// Do makes a request such as "POST /v1/sales", with an order ID if it needs one.
func (s *Shop) Do(line, body, order string) (a Answer) {
	method, path, _ := strings.Cut(line, " ")
	w, r := httptest.NewRecorder(), httptest.NewRequestWithContext(s.tb.Context(), method, URL+path[1:], strings.NewReader(body))
	r.Header.Set("Authorization", "Bearer "+Token)
	r.Header.Set("Idempotency-Key", order)
	s.Service.ServeHTTP(w, r)
	_ = json.Unmarshal(w.Body.Bytes(), &a) // A problem's status is a number, and is left out.
	return a
}

// Sell takes a sale in euros on the only reader.
func (s *Shop) Sell(order, amount string) Answer {
	return s.Do("POST /v1/sales", fmt.Sprintf(`{"amount":%q,"currency":"EUR"}`, amount), order)
}

// An Edge is one at a Shop. Set what differs, and attach it.
type Edge struct {
	edge.Options
	Model string // of an emulator, unless Options.Open is set

	// Tamper returns what takes the place of each message, or nil to cut the connection.
	Tamper func(fromEdge bool, message []byte) []byte

	Rig    *sim.Rig
	ID     string
	events chan edge.Event
	ended  chan struct{}
	err    error
}

// Attach runs one connection of an edge, and returns once it is ready or has ended.
func (s *Shop) Attach(e *Edge) *Edge {
	dial, err := edge.Dialer(URL, Token, s.Client)
	require.NoError(s.tb, err)
	return e.Start(s.tb, dial)
}

// Start is like [Shop.Attach], for any server.
func (e *Edge) Start(tb testing.TB, dial func(context.Context) (edge.Conn, error)) *Edge {
	o := e.Options
	o.Secret = fmt.Sprintf("%32s", o.Secret)
	if o.Open == nil {
		o.Open = func(ctx context.Context, _ readers.Authenticator) (_ readers.Reader, err error) {
			if e.Rig, err = sim.Open(ctx, e.Model); err != nil {
				return nil, err
			}
			return e.Rig.Reader, nil
		}
	}
	o.Dial = func(ctx context.Context) (edge.Conn, error) {
		conn, err := dial(ctx)
		if err == nil && e.Tamper != nil {
			conn = &tampered{Conn: conn, turn: make(chan struct{}, 1), tamper: e.Tamper}
		}
		return conn, err
	}
	e.events, e.ended = make(chan edge.Event, 1024), make(chan struct{})
	o.Notify = func(event edge.Event, detail string) {
		if event == edge.Ready {
			e.ID = detail
		}
		if event == edge.Ready || event == edge.Waiting {
			e.events <- event
		}
		if e.Notify != nil {
			e.Notify(event, detail)
		}
	}
	go func() {
		defer close(e.ended)
		e.err = edge.Serve(tb.Context(), o)
	}()
	tb.Cleanup(func() { <-e.ended })
	e.Await()
	return e
}

// Await waits until the edge is ready, or the next time until a request waits for a
// card. It reports false if the connection has ended instead.
func (e *Edge) Await() bool {
	select {
	case <-e.events:
		return true
	case <-e.ended:
		return false
	}
}

// Err waits for the connection's end, and returns its reason.
func (e *Edge) Err() error {
	<-e.ended
	return e.err
}

// With makes a request, and presents a card as soon as the edge waits for one.
func (e *Edge) With(card air.Card, request func() Answer) Answer {
	kind, answer := sim.SlotFor(card), make(chan Answer, 1)
	go func() { answer <- request() }()
	if e.Await() {
		e.Rig.Emulator.Field(kind).Place(card)
	}
	return <-answer
}

type tampered struct {
	edge.Conn
	turn   chan struct{} // a mutex would stop the clock of testing/synctest
	tamper func(bool, []byte) []byte
}

func (c *tampered) pass(fromEdge bool, message []byte) ([]byte, error) {
	c.turn <- struct{}{}
	defer func() { <-c.turn }()
	if message = c.tamper(fromEdge, message); message == nil {
		_ = c.Close()
		return nil, readers.ErrDisconnected
	}
	return message, nil
}

func (c *tampered) Send(ctx context.Context, message []byte) error {
	message, err := c.pass(true, message)
	if err != nil {
		return err
	}
	return c.Conn.Send(ctx, message)
}

func (c *tampered) Receive(ctx context.Context) ([]byte, error) {
	message, err := c.Conn.Receive(ctx)
	if err != nil {
		return nil, err
	}
	return c.pass(false, message)
}

// A TimedCard notes when a card gets its first and its last command.
type TimedCard struct {
	air.Card
	mu          sync.Mutex
	first, last time.Time
}

// Exchange implements [air.Card].
func (c *TimedCard) Exchange(dst, command []byte) ([]byte, error) {
	c.mu.Lock()
	if c.last = time.Now(); c.first.IsZero() {
		c.first = c.last
	}
	c.mu.Unlock()
	return c.Card.Exchange(dst, command)
}

// Time returns the time from the first command to the last.
func (c *TimedCard) Time() time.Duration {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.last.Sub(c.first)
}

// An Issuer is an acquirer that approves each request whose cryptogram is genuine.
type Issuer struct {
	Scripts []emvsim.Script
	Down    bool
	StepUp  acquirer.StepUp // demanded of each first tap

	mu       sync.Mutex
	requests []acquirer.Request
	booked   map[string]int64
}

// Authorize implements [acquirer.Acquirer].
func (i *Issuer) Authorize(_ context.Context, r *acquirer.Request) (acquirer.Response, error) {
	if i.Down {
		return acquirer.Response{}, acquirer.ErrNotSent
	}
	if i.StepUp != "" && !r.SteppedUp {
		return acquirer.Response{Code: "65", StepUp: i.StepUp}, nil
	}
	answer := acquirer.Response{Approved: true, Code: "00", AuthorizationCode: "A00001"}
	if r.Entry != acquirer.ContactlessMagStripe {
		cryptogram, err := new(emvsim.Issuer).Verify(r.PAN.Reveal(), r.Sequence, r.ICCData)
		if err != nil {
			return acquirer.Response{Code: "82"}, nil //nolint:nilerr // It is a decline.
		}
		if answer.ICCData, err = cryptogram.Answer(answer.Code, i.Scripts...); err != nil {
			return answer, err
		}
	}
	return answer, i.book(r, r.Amount)
}

// Advise implements [acquirer.Acquirer].
func (i *Issuer) Advise(_ context.Context, r *acquirer.Request) error { return i.book(r, r.Amount) }

// Reverse implements [acquirer.Acquirer].
func (i *Issuer) Reverse(_ context.Context, r *acquirer.Request) error { return i.book(r, 0) }

func (i *Issuer) book(r *acquirer.Request, amount int64) error {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.booked == nil {
		i.booked = map[string]int64{}
	}
	i.requests, i.booked[r.RRN] = append(i.requests, *r), amount
	return nil
}

// Books returns the sum that is booked, and the requests that have made it.
func (i *Issuer) Books() (total int64, requests []acquirer.Request) {
	i.mu.Lock()
	defer i.mu.Unlock()
	for _, amount := range i.booked {
		total += amount
	}
	return total, i.requests
}
