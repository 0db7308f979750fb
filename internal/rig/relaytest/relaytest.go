// Package relaytest is a relay for tests, written from the documented messages.
package relaytest

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/coder/websocket"
)

const gattSize = 20

// A Message is a text message of the server's.
type Message struct {
	Type, Reader, Code, Message string
	Retry                       bool
}

// Options describe a relay.
type Options struct {
	URL, Token string
	Model      string
	Secret     string // padded to the least length
	Device     io.ReadWriteCloser
	Client     *http.Client // nil for the default

	// Pass is asked about each GATT write and notification, one at a time. If it says
	// no, that one is lost and the connection is cut.
	Pass func(fromServer bool, data []byte) bool
}

// A Relay joins a device to a server.
type Relay struct {
	Writes atomic.Int64 // messages for the device

	options Options
	ws      *websocket.Conn
	passing sync.Mutex
	cut     bool
	ready   chan string
	bye     Message
	pumps   sync.WaitGroup
}

// Hello returns a hello message.
func Hello(model, secret string) string {
	return fmt.Sprintf(`{"type":"hello","version":1,"model":%q,"secret":"%32s","name":"Till\u001b"}`, model, secret)
}

// Dial opens a bare connection.
func Dial(ctx context.Context, client *http.Client, url, token string) (*websocket.Conn, error) {
	ws, _, err := websocket.Dial(ctx, url, &websocket.DialOptions{ //nolint:bodyclose // Dial does.
		HTTPClient: client, Subprotocols: []string{"tapkern.relay"}, HTTPHeader: http.Header{"Authorization": {"Bearer " + token}},
	})
	return ws, err
}

// Start connects, and relays until either side ends. The Relay owns the device.
func Start(ctx context.Context, o Options) (*Relay, error) {
	ws, err := Dial(ctx, o.Client, o.URL, o.Token)
	if err == nil {
		err = ws.Write(ctx, websocket.MessageText, []byte(Hello(o.Model, o.Secret)))
	}
	if err != nil {
		_ = o.Device.Close()
		return nil, err
	}
	r := &Relay{options: o, ws: ws, ready: make(chan string, 1)}
	r.pumps.Go(r.down)
	r.pumps.Go(r.up)
	return r, nil
}

func (r *Relay) pass(fromServer bool, data []byte) bool {
	r.passing.Lock()
	defer r.passing.Unlock()
	r.cut = r.cut || r.options.Pass != nil && !r.options.Pass(fromServer, data)
	return !r.cut
}

func (r *Relay) down() {
	defer func() {
		close(r.ready)
		_ = r.ws.CloseNow()
		_ = r.options.Device.Close()
	}()
	for {
		kind, data, err := r.ws.Read(context.Background())
		var m Message
		switch {
		case err != nil:
			return
		case kind == websocket.MessageBinary:
			r.Writes.Add(1)
			size := gattSize
			if r.options.Pass == nil { // On a busy machine, a pause between pieces would spoil the frame.
				size += len(data)
			}
			for piece := range slices.Chunk(data, size) {
				if !r.pass(true, piece) {
					return
				}
				if _, err := r.options.Device.Write(piece); err != nil {
					return
				}
			}
		case json.Unmarshal(data, &m) != nil:
			return
		case m.Type == "ready":
			r.ready <- m.Reader
		default:
			r.bye = m
		}
	}
}

func (r *Relay) up() {
	for buffer := make([]byte, gattSize); ; {
		n, err := r.options.Device.Read(buffer)
		if err != nil || !r.pass(false, buffer[:n]) {
			_ = r.ws.CloseNow()
			return
		}
		if r.ws.Write(context.Background(), websocket.MessageBinary, buffer[:n]) != nil {
			return
		}
	}
}

// Ready waits for the reader's ID, once. It is empty if the connection ended first.
func (r *Relay) Ready() string { return <-r.ready }

// Wait returns the server's bye, if there was one, once the connection has ended.
func (r *Relay) Wait() Message {
	r.pumps.Wait()
	return r.bye
}

// Cut drops the connection.
func (r *Relay) Cut() {
	_ = r.ws.CloseNow()
	r.pumps.Wait()
}
