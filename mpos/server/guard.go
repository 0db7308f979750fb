package server

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"net"
	"net/http"
	"slices"
	"strings"
)

// tokenProtocol starts the WebSocket subprotocol that holds the token. It is the one
// header that a browser lets a page set there, and unlike a URL no proxy logs it.
const tokenProtocol = "tapkern.token." //nolint:gosec // A prefix, not a credential.

func setSafetyHeaders(h http.Header) {
	h.Set("Content-Security-Policy", "default-src 'self'; object-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cache-Control", "no-store")
	h.Add("Vary", "Origin")
}

// checkSource refuses clear text on a network, a Host that DNS rebinding may have
// led here, and another site's page.
func (s *Server) checkSource(w http.ResponseWriter, r *http.Request) error {
	local, known := r.Context().Value(http.LocalAddrContextKey).(net.Addr)
	if known && r.TLS == nil && !s.options.BehindProxy && !isLocal(local) {
		return forbidden.with("%v", ErrNeedsTLS)
	}
	if !s.knowsHost(hostName(r.Host), local) {
		return forbidden.with("the service does not know this Host: add it to its hosts")
	}
	origin := r.Header.Get("Origin")
	is := func(other string) bool { return strings.EqualFold(origin, other) }
	switch {
	case slices.ContainsFunc(s.options.Origins, is):
		w.Header().Set("Access-Control-Allow-Origin", origin)
	case origin == "", is("https://" + r.Host), is("http://"+r.Host) && r.TLS == nil:
	default:
		return forbidden.with("the service does not know this Origin: add it to its origins")
	}
	return nil
}

func (s *Server) knowsHost(name string, local net.Addr) bool {
	ip := net.ParseIP(name)
	if tcp, ok := local.(*net.TCPAddr); ok && ip != nil && ip.Equal(tcp.IP) {
		return true
	}
	return name == "localhost" || ip.IsLoopback() ||
		slices.ContainsFunc(s.options.Hosts, func(host string) bool { return hostName(host) == name })
}

func hostName(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.Trim(host, "[]"))
}

// answerPreflight reports whether r was the preflight of an allowed origin.
func answerPreflight(w http.ResponseWriter, r *http.Request) bool {
	h := w.Header()
	if r.Method != http.MethodOptions || h.Get("Access-Control-Allow-Origin") == "" {
		return false
	}
	h.Set("Access-Control-Allow-Methods", "GET, POST, DELETE")
	h.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, Idempotency-Key")
	h.Set("Access-Control-Max-Age", "600")
	w.WriteHeader(http.StatusNoContent)
	return true
}

func (s *Server) checkToken(w http.ResponseWriter, r *http.Request, needed access) error {
	token := tokenOf(r)
	if needed == operatorOnly && s.operator != nil && sameToken(token, s.options.Token) {
		return forbidden.with("this route is for the operator's token only")
	}
	if needed == anyone || sameToken(token, s.options.Token) || needed == relayOrOwner && sameToken(token, s.options.RelayToken) {
		return nil
	}
	w.Header().Set("WWW-Authenticate", "Bearer")
	return unauthorized.with("the token is missing or wrong: send it as Authorization: Bearer TOKEN")
}

func tokenOf(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return strings.TrimSpace(token)
	}
	for protocol := range strings.SplitSeq(strings.Join(r.Header.Values("Sec-WebSocket-Protocol"), ","), ",") {
		if encoded, ok := strings.CutPrefix(strings.TrimSpace(protocol), tokenProtocol); ok {
			if token, err := base64.RawURLEncoding.DecodeString(encoded); err == nil {
				return string(token)
			}
		}
	}
	return ""
}

// sameToken compares hashes, so that its time tells nothing, not even the length.
func sameToken(given, wanted string) bool {
	a, b := sha256.Sum256([]byte(given)), sha256.Sum256([]byte(wanted))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1 && wanted != ""
}
