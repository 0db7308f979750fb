package server

import (
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"time"
)

const (
	maxHeader = 16 << 10

	// connectionsPerClient leaves room for idle connections, beside MaxClients each
	// of requests, streams and relays.
	connectionsPerClient = 4
)

// ErrNeedsTLS means that an address is not loopback, and that neither TLS nor
// Options.BehindProxy protects it.
var ErrNeedsTLS = errors.New("an address other than loopback needs TLS, or a proxy that terminates it")

// Listen opens a TCP address for [Server.Serve], with TLS unless config is nil. It
// returns [ErrNeedsTLS] before it opens anything.
func (s *Server) Listen(address string, config *tls.Config) (net.Listener, error) {
	resolved, err := net.ResolveTCPAddr("tcp", address)
	if err != nil {
		return nil, err
	}
	if config == nil && !s.options.BehindProxy && !isLocal(resolved) {
		return nil, fmt.Errorf("%s: %w", address, ErrNeedsTLS)
	}
	tcp, err := net.ListenTCP("tcp", resolved)
	if err != nil {
		return nil, err
	}
	l := newBoundedListener(tcp, connectionsPerClient*s.options.MaxClients)
	if config != nil {
		return tls.NewListener(l, config), nil
	}
	return l, nil
}

// Serve answers the requests on a listener, and drops clients that are slow or idle.
// It closes the listener, and returns nil after [Server.Shutdown]. Only a listener
// from [Server.Listen] bounds the number of connections.
func (s *Server) Serve(l net.Listener) error {
	server := &http.Server{
		Handler: s, ReadHeaderTimeout: s.options.ClientTimeout, IdleTimeout: time.Minute, MaxHeaderBytes: maxHeader,
		// A call sets its own deadlines. These are for the requests that net/http answers itself.
		ReadTimeout: 2 * s.options.ClientTimeout, WriteTimeout: 2 * s.options.ClientTimeout,
		ErrorLog: slog.NewLogLogger(s.log.Handler(), slog.LevelWarn), ConnContext: withConnection, ConnState: noteIdle,
	}
	s.mu.Lock()
	closing := s.open.Err() != nil
	s.servers = append(s.servers, server)
	s.mu.Unlock()
	if closing {
		return l.Close()
	}
	if err := server.Serve(l); !errors.Is(err, http.ErrServerClosed) {
		return err
	}
	return nil
}

// isLocal reports whether only this machine can reach an address.
func isLocal(address net.Addr) bool {
	switch a := address.(type) {
	case *net.TCPAddr:
		return a.IP.IsLoopback()
	case *net.UnixAddr:
		return true
	}
	return false
}
