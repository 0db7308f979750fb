package server

import (
	"crypto/sha256"
	"embed"
	"io/fs"
	"log/slog"
	"mime"
	"net/http"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/mpos"
)

//go:embed openapi.json
var openAPI []byte

//go:embed page
var pageFiles embed.FS

// access is who may use a route.
type access uint8

const (
	owner access = iota
	operatorOnly
	relayOrOwner
	anyone
)

type route struct {
	method, path string
	access       access
	pool         semaphore // nil for no limit but that on connections
	handle       func(*call) error
}

func (s *Server) apiRoutes() []route {
	const get, post = http.MethodGet, http.MethodPost
	return []route{
		{get, "/healthz", anyone, nil, s.health},
		{get, "/metrics", operatorOnly, nil, s.metrics.serve},
		{get, "/v1/openapi.json", owner, s.requests, func(c *call) error { return c.send(http.StatusOK, jsonType, openAPI) }},
		{get, "/v1/readers", owner, s.requests, s.listReaders},
		{get, "/v1/readers/{reader}/cards", owner, s.requests, s.listVirtualCards},
		{post, "/v1/readers/{reader}/cards/{card}/tap", owner, s.requests, s.tapVirtualCard},
		{get, "/v1/events", owner, s.streams, s.streamEvents},
		{post, "/v1/ndef/read", owner, s.requests, s.tagRoute(kernel.Read)},
		{post, "/v1/ndef/write", owner, s.requests, withBody(s.writeNDEF)},
		{post, "/v1/ndef/encode", owner, s.requests, withBody(s.encodeTag)},
		{post, "/v1/ndef/info", owner, s.requests, s.tagRoute(kernel.Inspect)},
		{post, "/v1/ndef/format", owner, s.requests, withBody(s.formatTag)},
		{post, "/v1/ndef/lock", owner, s.requests, s.tagRoute(kernel.Lock)},
		{post, "/v1/ndef/protect", owner, s.requests, withBody(s.protectTag)},
		{post, "/v1/ndef/unprotect", owner, s.requests, s.tagRoute(kernel.Unprotect)},
		{post, "/v1/sun/provision", owner, s.requests, withBody(s.provisionSUN)},
		{post, "/v1/sun/reset", owner, s.requests, withBody(s.resetSUN)},
		{post, "/v1/sun/verify", owner, s.requests, withBody(s.verifySUN)},
		{post, "/v1/sales", owner, s.requests, s.paymentRoute(mpos.Sale)},
		{post, "/v1/refunds", owner, s.requests, s.paymentRoute(mpos.Refund)},
		{post, "/v1/holds", owner, s.requests, s.paymentRoute(mpos.Hold)},
		{get, "/v1/payments", owner, s.requests, s.withQuery(s.listPayments)},
		{get, "/v1/payments.csv", owner, s.requests, s.withQuery(s.exportPayments)},
		{get, "/v1/payments/{order_id}", owner, s.requests, s.lookUp},
		{get, "/v1/payments/{order_id}/receipt", owner, s.requests, s.printReceipt},
		{post, "/v1/payments/{order_id}/increment", owner, s.requests, s.stepRoute((*mpos.Merchant).Increment)},
		{post, "/v1/payments/{order_id}/capture", owner, s.requests, s.stepRoute((*mpos.Merchant).Capture)},
		{post, "/v1/payments/{order_id}/tip", owner, s.requests, s.stepRoute((*mpos.Merchant).Tip)},
		{post, "/v1/payments/{order_id}/refunds", owner, s.requests, s.stepRoute((*mpos.Merchant).Refund)},
		{post, "/v1/payments/{order_id}/cancel", owner, nil, s.cancel}, // A cancellation frees a request, so MaxClients does not limit it.
		{post, "/v1/payments/{order_id}/void", owner, s.requests, s.void},
		{post, "/v1/payments/{order_id}/resolve", owner, s.requests, withBody(s.resolve)},
		{get, "/v1/totals", owner, s.requests, s.withQuery(s.sumUp)},
		{post, "/v1/settlements", owner, s.requests, withBody(s.closeBatch)},
		{get, "/v1/changes", owner, s.streams, s.withQuery(s.listChanges)}, // It may wait, as a stream does.
		{get, "/v1/journal/backup", operatorOnly, s.requests, s.backUp},
		{post, "/v1/decode/tlv", owner, s.requests, s.decodeTLV},
		{post, "/v1/decode/ndef", owner, s.requests, s.decodeNDEF},
		{post, "/v1/decode/trace", owner, s.requests, s.decodeTrace},
		{get, "/v1/relay", relayOrOwner, s.relays, s.relay},
		{get, "/v1/edge", relayOrOwner, s.relays, s.edge},
		{get, "/v1/relay/models", relayOrOwner, s.relays, s.listRelayModels}, // The relay token takes no sale's room.
		{http.MethodDelete, "/v1/relay/blocks/{reader}", owner, s.requests, s.unblockRelay},
	}
}

var noRoute = route{path: "/", handle: func(*call) error { return notFound.with("there is no such route: see /v1/openapi.json") }}

func (s *Server) newMux() *http.ServeMux {
	mux := http.NewServeMux()
	for _, rt := range append(s.apiRoutes(), noRoute,
		route{http.MethodGet, "/{$}", anyone, nil, s.servePageOrEdge},
		route{http.MethodGet, "/page/{file...}", anyone, nil, s.servePageOrEdge},
		route{path: "/page", handle: noRoute.handle}, // Or the mux would redirect, out of any prefix.
	) {
		mux.HandleFunc(rt.path, func(w http.ResponseWriter, r *http.Request) { s.serveRoute(w, r, rt) })
	}
	return mux
}

// ServeHTTP implements [http.Handler].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if tenant := s.byToken[sha256.Sum256([]byte(tokenOf(r)))]; tenant != nil {
		tenant.ServeHTTP(w, r)
		return
	}
	if !strings.HasPrefix(r.URL.Path, "/") { // A prefix was stripped, with or without its slash.
		if whole, _, _ := strings.Cut(r.RequestURI, "?"); r.URL.Path == "" && !strings.HasSuffix(whole, "/") {
			s.serveRoute(w, r, route{http.MethodGet, "/{$}", anyone, nil, func(c *call) error {
				c.w.Header().Set("Location", "./"+path.Base(whole)+"/") // The page's URLs are relative.
				return c.send(http.StatusTemporaryRedirect, "", nil)
			}})
			return
		}
		r = r.Clone(r.Context())
		if r.URL.Path = "/" + r.URL.Path; r.URL.RawPath != "" {
			r.URL.RawPath = "/" + r.URL.RawPath
		}
	}
	if p := r.URL.EscapedPath(); p != path.Clean(p) || r.RequestURI == "*" { // The mux would answer, past the guards.
		s.serveRoute(w, r, noRoute)
		return
	}
	s.mux.ServeHTTP(w, r)
}

func (s *Server) serveRoute(w http.ResponseWriter, r *http.Request, rt route) {
	start := time.Now()
	c := &call{w: w, r: r, control: http.NewResponseController(w), timeout: s.options.ClientTimeout, status: http.StatusOK}
	level, attrs := slog.LevelInfo, []slog.Attr{slog.String("route", strings.TrimSpace(rt.method+" "+rt.path))}
	if err := s.dispatch(c, rt); err != nil && r.Context().Err() != nil && !c.bodyFailed {
		c.status = statusClientGone
	} else if err != nil {
		p := problemOf(err, internal)
		if attrs = append(attrs, slog.String("code", p.Code)); p.Code == internal.code {
			level, attrs = slog.LevelError, append(attrs, slog.String("error", p.Detail))
			p = internal.with("the service failed, and its log says why: repeat the request, or look the order up")
		}
		_ = c.sendJSON(p.Status, problemType, p)
	} else if rt.pool == nil && rt.method == http.MethodGet { // Probes, scrapes and files.
		level = slog.LevelDebug
	}
	s.metrics.requests.WithLabelValues(rt.path, strconv.Itoa(c.status)).Inc()
	s.log.LogAttrs(r.Context(), level, "request",
		append(attrs, slog.Int("status", c.status), slog.Duration("took", time.Since(start)), slog.String("client", r.RemoteAddr))...)
}

func (s *Server) dispatch(c *call, rt route) error {
	setSafetyHeaders(c.w.Header())
	c.limitReading()
	if err := s.checkSource(c.w, c.r); err != nil {
		return err
	}
	if answerPreflight(c.w, c.r) {
		c.status = http.StatusNoContent
		return nil
	}
	if err := s.checkToken(c.w, c.r, rt.access); err != nil {
		return err
	}
	isHead := c.r.Method == http.MethodHead && rt.access == anyone
	switch {
	case rt.method != "" && c.r.Method != rt.method && !isHead:
		c.w.Header().Set("Allow", rt.method)
		return methodNotAllowed.with("this route takes %s", rt.method)
	case s.open.Err() != nil:
		return errShuttingDown
	case rt.pool == nil:
	case chans.Offer(rt.pool):
		defer rt.pool.release()
	default:
		c.w.Header().Set("Retry-After", "1")
		return overloaded.with("the limit of %d such clients is reached", cap(rt.pool))
	}
	if rt.access != anyone || sameToken(tokenOf(c.r), s.options.Token) {
		keepOpen(c.r)
	}
	if rt.access != anyone {
		if err := c.readBody(); err != nil {
			return err
		}
	}
	return rt.handle(c)
}

func servePage(c *call) error {
	name := c.r.PathValue("file")
	if name == "" {
		name = "index.html"
	}
	data, err := fs.ReadFile(pageFiles, "page/"+name)
	if name == "currencies.js" {
		data, err = currenciesModule()
	}
	if err != nil {
		return notFound.with("the page has no such file")
	}
	// The system's table of types may be wrong about these, and browsers are strict.
	contentType, ok := map[string]string{
		".html": "text/html; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".css": "text/css; charset=utf-8", ".svg": "image/svg+xml",
	}[path.Ext(name)]
	if !ok {
		contentType = mime.TypeByExtension(path.Ext(name))
	}
	return c.send(http.StatusOK, contentType, data)
}
