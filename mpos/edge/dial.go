//go:build !js

package edge

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"strings"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
)

// An edge pings its server too, since a mobile network can drop a connection in silence.
const pingInterval = 2 * patience

// Dialer returns an [Options.Dial] for the service of package mpos/server at an address
// such as https://pos.example.com/. Card data crosses the connection, so plain http is
// for this machine only. The token may be the service's relay token, and the client nil.
func Dialer(address, token string, client *http.Client) (func(context.Context) (Conn, error), error) {
	u, err := url.Parse(address)
	if err != nil || u.Host == "" || u.User != nil || u.Scheme != "https" && u.Scheme != "http" {
		return nil, errors.New("edge: the server's address must be like https://pos.example.com/")
	}
	if host := u.Hostname(); u.Scheme == "http" && !strings.EqualFold(host, "localhost") && !net.ParseIP(host).IsLoopback() {
		return nil, fmt.Errorf("edge: card data may not go to %s in clear: use https", host)
	}
	u = u.JoinPath("v1", "edge")
	u.Fragment, u.RawQuery = "", ""
	direct := http.Client{}
	if client != nil {
		direct = *client
	}
	direct.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	options := &websocket.DialOptions{
		HTTPClient: &direct, Subprotocols: []string{"tapkern.edge"}, HTTPHeader: http.Header{"Authorization": {"Bearer " + token}},
	}
	var found atomic.Bool // From then on a 403 or a 404 may be a proxy's, during a deployment.
	return func(ctx context.Context) (Conn, error) {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		ws, response, err := websocket.Dial(ctx, u.String(), options) //nolint:bodyclose // Dial does.
		switch {
		case err == nil:
			found.Store(true)
			return newSocket(ws), nil
		case response == nil:
			return nil, fmt.Errorf("connecting to %s: %w", u.Host, err)
		case response.StatusCode == http.StatusUnauthorized:
			return nil, fmt.Errorf("%w: %s does not take the token", ErrRefused, u.Host)
		case !found.Load() && (response.StatusCode == http.StatusForbidden || response.StatusCode == http.StatusNotFound):
			return nil, fmt.Errorf("%w: %s answers %s", ErrRefused, u, response.Status)
		}
		return nil, fmt.Errorf("%s answers %s", u, response.Status)
	}, nil
}

type socket struct {
	ws    *websocket.Conn
	close context.CancelFunc
}

func newSocket(ws *websocket.Conn) socket {
	ws.SetReadLimit(maxMessage)
	open, cancel := context.WithCancel(context.Background())
	go func() {
		pings := time.NewTicker(pingInterval)
		defer pings.Stop()
		for err := error(nil); err == nil; {
			select {
			case <-pings.C:
				ctx, cancel := context.WithTimeout(open, patience)
				err = ws.Ping(ctx)
				cancel()
			case <-open.Done():
				return
			}
		}
		_ = ws.CloseNow() // Receive reports it.
	}()
	return socket{ws, cancel}
}

func (s socket) Send(ctx context.Context, message []byte) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return s.ws.Write(ctx, websocket.MessageText, message)
}

func (s socket) Receive(ctx context.Context) ([]byte, error) {
	_, message, err := s.ws.Read(ctx)
	return message, err
}

func (s socket) Close() error {
	s.close()
	return s.ws.CloseNow()
}
