//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/moov-io/iso8583"

	"github.com/tapkern/tapkern/mpos/acquirer/keys"
)

// The network management codes, of field 70.
const (
	signOn     = "001"
	signOff    = "002"
	keyChange  = "101"
	keyRequest = "161"
	cutOver    = "201"
	echoTest   = "301"
)

// The response codes that the client gives the host.
const (
	accepted          = "00"
	notSupported      = "40"
	securityViolation = "63"
)

// manage sends a network management request on a link.
func (c *Client) manage(ctx context.Context, l *link, code string) (*iso8583.Message, error) {
	out, err := c.options.Dialect.encode(networkRequest, c.networkFields(code), nil)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrUnfit, err)
	}
	in, err := l.exchange(ctx, out)
	return in.message, err
}

func (c *Client) networkFields(code string) fields {
	return fields{
		fieldSent:        time.Now().UTC().Format(sentLayout),
		fieldSTAN:        fmt.Sprintf("%06d", c.managed.Add(1)%999_999+1),
		fieldNetworkCode: code,
	}
}

// session returns a link that is ready for payments. Its errors are ErrNotSent.
func (c *Client) session(ctx context.Context) (*link, error) {
	l, err := c.connect(ctx)
	if err == nil && (c.options.Dialect.SignOn || c.options.Keys != nil) && !l.signedOn.Load() {
		err = c.signOnce(ctx, l)
	}
	if err != nil {
		return nil, notSent(err)
	}
	return l, nil
}

// signOnce lets one caller sign on, while the others wait for it.
func (c *Client) signOnce(ctx context.Context, l *link) error {
	ctx, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	select {
	case l.signing <- struct{}{}:
		defer func() { <-l.signing }()
	case <-ctx.Done():
		return fmt.Errorf("waiting for the sign-on: %w", ctx.Err())
	}
	if l.signedOn.Load() {
		return nil
	}
	err := c.signOn(ctx, l)
	if errors.Is(err, context.DeadlineExceeded) {
		go c.probe(l)
	}
	if err != nil {
		return fmt.Errorf("signing on: %w", err)
	}
	l.signedOn.Store(true)
	return nil
}

// signOn also asks for the working keys, unless they come with the host's answer.
func (c *Client) signOn(ctx context.Context, l *link) error {
	for _, code := range []string{signOn, keyRequest} {
		answer, err := c.manage(ctx, l, code)
		if err != nil {
			return err
		}
		if got := get(answer, fieldResponseCode); got != accepted && got != "000" { // Later editions have three digits.
			return fmt.Errorf("the host answered network request %s with response code %q: %w", code, got, ErrRefused)
		}
		if c.options.Keys == nil {
			return nil
		}
		if err := c.importKeys(ctx, answer); !errors.Is(err, errNoKeys) {
			return err
		}
	}
	return errNoKeys
}

var errNoKeys = errors.New("the host has sent no working key")

func (c *Client) importKeys(ctx context.Context, m *iso8583.Message) error {
	wrapped, err := c.options.Dialect.ReadKeys(m)
	switch {
	case err != nil:
		return err
	case len(wrapped) == 0:
		return errNoKeys
	}
	return c.options.Keys.Import(ctx, wrapped...)
}

// readKeys is the default of [Dialect].ReadKeys.
func readKeys(m *iso8583.Message) (all []keys.Wrapped, err error) {
	p := privateOf(m)
	for _, k := range []struct {
		use          keys.Use
		block, check string
	}{{keys.ForMAC, p[tagMACKey], p[tagMACCheck]}, {keys.ForPIN, p[tagPINKey], p[tagPINCheck]}} {
		check, err := hex.DecodeString(k.check)
		if err != nil {
			return nil, fmt.Errorf("the check value of the %s key is not hex", k.use)
		}
		if k.block != "" {
			all = append(all, keys.Wrapped{Use: k.use, Block: k.block, CheckValue: check})
		}
	}
	return all, nil
}

// translatePIN returns a copy of r whose PIN is under the session's key.
func (c *Client) translatePIN(ctx context.Context, r *Request) (*Request, error) {
	if _, err := c.session(ctx); err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, c.options.Timeout)
	defer cancel()
	block, err := c.options.Keys.TranslatePIN(ctx, r.PIN, r.PAN)
	if err != nil {
		return nil, notSent(fmt.Errorf("translating the PIN: %w", err))
	}
	translated := *r
	translated.PIN = block
	return &translated, nil
}

// serve answers what the host sends of its own accord, in order, until the link ends.
func (c *Client) serve(l *link) {
	for {
		select {
		case <-l.conn.Done():
			return
		case in := <-l.inbox:
			if err := c.reply(l, in); err != nil {
				c.options.Logger.LogAttrs(c.life, slog.LevelWarn, "a message from the host was not accepted",
					slog.String("type", get(in.message, 0)), slog.String("error", err.Error()))
			}
		}
	}
}

func (c *Client) reply(l *link, in incoming) error {
	ctx, cancel := context.WithTimeout(c.life, c.options.Timeout)
	defer cancel()
	if err := c.verify(ctx, in); err != nil {
		return err
	}
	code, refusal := c.obey(ctx, l, in.message)
	out, err := c.options.Dialect.answer(in, code)
	if err == nil {
		err = c.sign(ctx, &out)
	}
	if err == nil {
		_, err = l.conn.Write(out.frame)
	}
	return errors.Join(refusal, err)
}

// obey does what the host asks, and returns the response code.
func (c *Client) obey(ctx context.Context, l *link, m *iso8583.Message) (string, error) {
	var request, code string
	if keyOf(m).isNetwork() {
		request = get(m, fieldNetworkCode)
	}
	switch {
	case request == echoTest, request == signOn:
		return accepted, nil
	case request == signOff:
		l.signedOn.Store(false)
		return accepted, nil
	case request == keyChange && c.options.Keys != nil:
		if err := c.importKeys(ctx, m); err != nil {
			return securityViolation, err
		}
		return accepted, nil
	case c.options.OnMessage != nil:
		code = c.options.OnMessage(ctx, m)
	}
	if code != "" || request == cutOver {
		return cmp.Or(code, accepted), nil
	}
	return notSupported, fmt.Errorf("no Keys or OnMessage takes it; its network code is %q", request)
}
