package server_test

import (
	"bufio"
	"io"
	"net"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/mpos/server"
)

// The clients' time-out is far beyond the test's patience, so no stranger leaves by itself.
func TestConnectionsWithNoTokenBlockNoSale(t *testing.T) {
	t.Parallel()
	const headers = " HTTP/1.1\r\nHost: localhost\r\n"
	for name, sent := range map[string]string{
		"silent":                  "",
		"trickling headers":       "POST /v1/sales" + headers + "X-Slow: ",
		"trickling a body":        "POST /v1/sales" + headers + "Content-Length: 999\r\n\r\n{",
		"kept alive after 401":    "GET /v1/readers" + headers + "\r\n",
		"kept alive after a page": "GET /healthz" + headers + "\r\n",
		"the relay token":         "POST /v1/sales" + headers + "Authorization: Bearer phone\r\nContent-Length: 999\r\n\r\n{",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := (&shop{options: server.Options{MaxClients: 8, RelayToken: "phone", ClientTimeout: time.Hour}}).open(t)
			s.transport().DisableKeepAlives = true
			events := s.follow("")
			var strangers []net.Conn
			for range 64 {
				strangers = append(strangers, s.dial(sent))
			}
			// A stranger that is served shows that all before it have been let in.
			must(bufio.NewReader(s.dial("GET /healthz" + headers + "\r\n")).ReadString('\n'))

			s.sale("a", "1", withBank).has(t, "status", "approved")
			events.state("paying") // The stream is older than every stranger, and is still open.
			_, err := io.Copy(io.Discard, strangers[0])
			timeout, _ := err.(net.Error) //nolint:errorlint // A connection returns its errors unwrapped.
			assert.False(t, timeout != nil && timeout.Timeout(), "the oldest stranger has made room")
		})
	}
}

func TestIdleClientsMakeRoomAfterStrangers(t *testing.T) {
	s := bareShop(t, server.Options{MaxClients: 1, ClientTimeout: time.Hour})
	ask := func(conn net.Conn) error {
		_, _ = io.WriteString(conn, "GET /v1/readers"+rawHeaders+"\r\n")
		response, err := http.ReadResponse(bufio.NewReader(conn), nil)
		if err == nil {
			_, err = io.Copy(io.Discard, response.Body)
			_ = response.Body.Close()
		}
		return err
	}
	known := s.dial("")
	require.NoError(t, ask(known))
	for range 6 {
		s.dial("")
	}
	for range 3 {
		require.NoError(t, ask(s.dial("")))
	}
	require.NoError(t, ask(known), "the strangers have gone first")
	require.NoError(t, ask(s.dial("")), "one of four idle clients has made room")
}
