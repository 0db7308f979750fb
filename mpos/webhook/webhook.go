package webhook

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	standardwebhooks "github.com/standard-webhooks/standard-webhooks/libraries/go"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/journal"
)

const (
	// lookAgain is how soon a Sender sees another server's changes, or takes its work over.
	lookAgain = time.Second

	longestRetry = 15 * time.Minute
	maxAnswer    = 64 << 10 // bytes that are read, so that the connection can be used again
)

// ErrGone means that the receiver has answered 410, and so wants no more messages. A
// later [Sender.Run] begins with the one that it refused.
var ErrGone = errors.New("webhook: the receiver answered 410 Gone")

// Options configure a [Sender]. URL and Secrets are required.
type Options struct {
	// URL is https, or http on this machine. It may be an internal address, so it must
	// come from the operator and never from a client. Redirects are not followed.
	URL string

	// Secrets each sign every message. There are two while one replaces the other.
	Secrets []Secret

	// Name tells a merchant's webhooks apart, if there are several. The place in the
	// feed belongs to the name, so it outlasts a change of URL.
	Name string

	// Timeout bounds one try. The default is 20 seconds.
	Timeout time.Duration

	// RetryInterval is about the pause after a message has first failed. It doubles
	// each time, up to 15 minutes. The default is 5 seconds.
	RetryInterval time.Duration

	// Transport makes the requests. The default is [http.DefaultTransport].
	Transport http.RoundTripper

	// Logger is told of each failure, and of no URL or secret.
	Logger *slog.Logger
}

// A Message is the body of a request.
type Message struct {
	Type      string        `json:"type"` // "payment." and the [mpos.Event]
	Timestamp time.Time     `json:"timestamp"`
	Merchant  string        `json:"merchant"` // its name in the journal
	Sequence  int64         `json:"sequence"` // as in [mpos.Changes]
	Data      *mpos.Receipt `json:"data"`
}

// A Sender delivers one merchant's changes to one URL.
type Sender struct {
	merchant *mpos.Merchant
	options  Options
	client   *http.Client
	place    place
}

// New returns a Sender. A webhook that the journal has not seen before gets the changes
// that are made from now on.
func New(ctx context.Context, m *mpos.Merchant, o Options) (*Sender, error) {
	if m == nil {
		return nil, errors.New("webhook: a merchant is needed")
	}
	if err := o.check(); err != nil {
		return nil, fmt.Errorf("webhook: %w", err)
	}
	o.RetryInterval = min(cmp.Or(o.RetryInterval, 5*time.Second), longestRetry)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	s := &Sender{merchant: m, options: o, place: placeOf(m.Journal(), o.Name), client: &http.Client{
		Transport: o.Transport, Timeout: cmp.Or(o.Timeout, 20*time.Second),
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
	if err := s.place.create(ctx, m.Journal()); err != nil {
		return nil, fmt.Errorf("webhook: %w", err)
	}
	return s, nil
}

func (o Options) check() error {
	switch u, err := url.Parse(o.URL); {
	case err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http":
		return errors.New("the URL must be one such as https://shop.example.com/hooks/payments")
	case u.Scheme == "http" && u.Hostname() != "localhost" && !net.ParseIP(u.Hostname()).IsLoopback():
		return errors.New("the URL must be https, unless it is on this machine")
	case len(o.Secrets) == 0 || slices.ContainsFunc(o.Secrets, func(s Secret) bool { return s.sign == nil }):
		return errors.New("a secret is needed, to sign with")
	case o.Timeout < 0 || o.RetryInterval < 0:
		return errors.New("the timeout and the retry interval cannot be negative")
	}
	return nil
}

// Run delivers until ctx ends, and then returns nil, or until [ErrGone]. Only a 2xx
// answer counts: a message is repeated until it gets one, and the later ones wait. Of
// the Senders with one name on a shared journal, one delivers at a time.
func (s *Sender) Run(ctx context.Context) error {
	changed := make(chan struct{}, 1)
	defer s.merchant.Notify(func(mpos.Change) {
		chans.Offer(changed)
	})()
	for pause := s.options.RetryInterval; ; {
		moved, err := s.follow(ctx, changed)
		if moved {
			pause = s.options.RetryInterval
		}
		wait := lookAgain
		switch {
		case errors.Is(err, ErrGone):
			return err
		case ctx.Err() != nil, errors.Is(err, journal.ErrClaimed):
		default:
			wait = pause*3/4 + rand.N(pause/2+1) //nolint:gosec // Jitter needs no secrecy.
			pause = min(2*pause, longestRetry)
			s.options.Logger.WarnContext(ctx, "webhook failed", "error", err.Error(), "retry_in", wait)
		}
		if chans.Pause(ctx, wait) != nil {
			return nil // The end of ctx is no failure.
		}
	}
}

// follow holds the place and delivers each change as it comes, until something fails.
// It reports whether the place has moved.
func (s *Sender) follow(ctx context.Context, changed <-chan struct{}) (moved bool, err error) {
	claim, after, err := s.place.claim(ctx)
	if err != nil {
		return false, err
	}
	defer claim.Release(ctx)
	for {
		for change, err := range mpos.Changes(ctx, s.merchant.Journal(), after) {
			if err == nil {
				err = s.post(ctx, change)
			} else if change.Sequence != 0 { // Waiting would not mend it.
				s.options.Logger.ErrorContext(ctx, "webhook skips a change that cannot be read", "sequence", change.Sequence, "error", err.Error())
				err = nil
			}
			if err == nil {
				claim.Entry.Record = encodePlace(change.Sequence)
				err = claim.Save(context.WithoutCancel(ctx))
			}
			if err != nil {
				return moved, err
			}
			after, moved = change.Sequence, true
		}
		select {
		case <-ctx.Done():
			return moved, ctx.Err()
		case <-changed:
		case <-time.After(lookAgain):
		}
	}
}

func (s *Sender) post(ctx context.Context, c mpos.Change) error {
	name := s.merchant.Journal().Name()
	body, err := json.Marshal(Message{"payment." + string(c.Event), c.Time.UTC(), name, c.Sequence, c.Receipt})
	if err != nil {
		return err
	}
	// The time keeps the IDs of two journals apart.
	id := fmt.Sprintf("msg_%.16x", sha256.Sum256(fmt.Appendf(nil, "%d %d %s", c.Sequence, c.Time.UnixMicro(), name)))
	now := time.Now()
	signature, err := signatures(s.options.Secrets, id, now, body)
	if err != nil {
		return err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, s.options.URL, bytes.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set(standardwebhooks.HeaderWebhookID, id)
	request.Header.Set(standardwebhooks.HeaderWebhookTimestamp, strconv.FormatInt(now.Unix(), 10))
	request.Header.Set(standardwebhooks.HeaderWebhookSignature, signature)
	response, err := s.client.Do(request)
	if err != nil {
		return errors.Unwrap(err) // The wrapper quotes the URL, which may hold a token.
	}
	_, _ = io.CopyN(io.Discard, response.Body, maxAnswer)
	_ = response.Body.Close()
	switch {
	case response.StatusCode == http.StatusGone:
		return ErrGone
	case response.StatusCode/100 != 2:
		return fmt.Errorf("the receiver answered %d to change %d", response.StatusCode, c.Sequence)
	}
	return nil
}
