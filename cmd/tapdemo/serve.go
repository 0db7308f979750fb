package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/url"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/internal/rig/simdeck"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/pcsc"
	"github.com/tapkern/tapkern/readers/remote"
	"github.com/tapkern/tapkern/sim"
)

//nolint:gosec // They are the variables' names.
const (
	envToken      = "TAPKERN_TOKEN"
	envRelayToken = "TAPKERN_RELAY_TOKEN"
)

type serveFlags struct {
	shop            shopFlags
	merchants       merchantFlags
	tags            tagFlags
	sun             verifierFlags
	options         server.Options
	listen          string
	tlsCert, tlsKey string
	relayModel      string
	edgeWasm        string
	trustedEdges    []string
	noReader        bool
	grace           duration
}

func (a *app) serveCommand() *cobra.Command {
	f := &serveFlags{grace: duration(20 * time.Second)}
	cmd := &cobra.Command{
		Use:   "serve",
		Short: "Run the HTTP service and its page",
		Long: `serve offers taps and payments over HTTP, on the reader that --reader names and on those
that a phone, a browser or 'tapdemo relay' lends it. It prints its address and its token, and logs on standard
error. Ctrl-C or SIGTERM finishes or reverses what is in flight. SIGHUP reads --config and
--capk again, for the payments that follow.`,
		Example: `  tapdemo serve --reader sim:amr220
  tapdemo serve --no-reader --listen :8443 --host pos.example.com --tls-cert cert.pem --tls-key key.pem`,
		Args: cobra.NoArgs,
		RunE: a.action(func(ctx context.Context, _ []string) error { return a.serve(ctx, f) }),
	}
	s := cmd.Flags()
	s.StringVar(&f.listen, "listen", "127.0.0.1:8080", "`address`; any but loopback needs TLS or --behind-proxy")
	s.StringVar(&f.options.Token, "token", "", "the bearer `token` (default: a new one) [$"+envToken+"]")
	s.StringVar(&f.options.RelayToken, "relay-token", "", "a second `token`, which can only relay a reader [$"+envRelayToken+"]")
	s.StringVar(&f.tlsCert, "tls-cert", "", "PEM `file` of the certificate chain")
	s.StringVar(&f.tlsKey, "tls-key", "", "PEM `file` of its key")
	s.BoolVar(&f.options.BehindProxy, "behind-proxy", false, "a proxy terminates TLS")
	s.StringSliceVar(&f.options.Hosts, "host", nil, "a `name` by which clients reach the service")
	s.StringSliceVar(&f.options.Origins, "origin", nil, "another `site` whose pages may call it, such as https://shop.example.com")
	s.StringVar(&f.options.Currency, "currency", "EUR", "the `code` that the page offers first")
	s.IntVar(&f.options.MaxClients, "max-clients", 4096, "the `limit` on requests, on event streams and on relays")
	s.BoolVar(&f.noReader, "no-reader", false, "serve relayed readers only")
	s.StringVar(&f.relayModel, "relay-model", "", "admit only this `model`, amr220 or acr1255u, so that --master-key reaches no other")
	s.StringVar(&f.edgeWasm, "edge-wasm", "", "a `file` built from cmd/tapedge, with which the page reads cards itself")
	s.StringSliceVar(&f.trustedEdges, "trust-edge", nil, "the reader `ID` of an edge that may be given tag keys, or all")
	s.Var(&f.grace, "grace", "how long a shutdown lets a payment finish before reversing it")
	f.tags.registerKeys(cmd)
	f.sun.register(cmd)
	f.shop.register(cmd)
	f.merchants.register(cmd)
	registerShop(cmd, &f.options.Shop)
	return cmd
}

func (a *app) serve(ctx context.Context, f *serveFlags) error {
	secure, err := f.check(a)
	if err = cmp.Or(err, f.tags.parse(a.getenv)); err != nil {
		return err
	}
	o := f.options
	o.TagKeys = &f.tags.keyring
	if o.SUNVerifier, o.SUNIssuer, err = a.verifier(&f.sun); err != nil {
		return err
	} else if (o.SUNVerifier != nil) != (f.sun.guard != "") {
		return usagef("the keys of NTAG 424 DNA tags and --guard go together, so that the service accepts no copied URL")
	}
	o.Token, o.RelayToken = cmp.Or(o.Token, a.getenv(envToken)), cmp.Or(o.RelayToken, a.getenv(envRelayToken))
	o.Logger = slog.New(slog.NewTextHandler(a.stderr, nil))
	if a.json {
		o.Logger = slog.New(slog.NewJSONHandler(a.stderr, nil))
	}
	if host, _, _ := net.SplitHostPort(f.listen); host != "" {
		o.Hosts = append(o.Hosts, host)
	}
	if o.Relay.Admit, err = a.admitRelays(f.relayModel); err != nil {
		return err
	}
	o.TrustEdge = func(id string) bool {
		return slices.Contains(f.trustedEdges, id) || slices.Contains(f.trustedEdges, "all")
	}
	if f.edgeWasm != "" {
		if o.PageEdge, err = loadPageEdge(ctx, f.edgeWasm); err != nil {
			return fmt.Errorf("--edge-wasm: %w", err)
		}
	}
	attached, err := a.serveReader(ctx, f.noReader, &o)
	if err != nil {
		return err
	}
	shop, err := a.openShop(ctx, &f.shop, mpos.Options{Logger: o.Logger})
	if err != nil {
		return err
	}
	o.Merchant, o.Terminal = shop.merchant, shop.serviceTerminals(o.Readers)
	if err := a.addMerchants(ctx, f, shop, &o); err != nil {
		return err
	}
	if o.Keys, err = shop.use(shop.liveEMV.Load(), a.virtual()); err != nil {
		return err
	}

	service, err := server.New(o)
	if err != nil {
		return usageError{err}
	}
	a.reloadOnHangup(ctx, shop, service, o.Logger)
	shutdown := func() error {
		grace, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Duration(f.grace))
		defer cancel()
		if err := service.Shutdown(grace); err != nil {
			return fmt.Errorf("shutting down: %w", err)
		}
		return nil
	}
	listener, err := service.Listen(f.listen, secure)
	if errors.Is(err, server.ErrNeedsTLS) {
		err = usagef("%w: add --tls-cert and --tls-key, or --behind-proxy", err)
	}
	if err == nil {
		err = a.announceService(serviceURL(listener.Addr(), f.options.Hosts, secure != nil), service.Token(), o.Token == "", attached, shop)
	}
	if err != nil {
		return errors.Join(err, shutdown())
	}
	served := make(chan error, 1)
	go func() { served <- service.Serve(listener) }()
	select {
	case err = <-served:
		return errors.Join(err, shutdown())
	case <-ctx.Done():
		o.Logger.Info("shutting down")
		return errors.Join(shutdown(), <-served)
	}
}

// check returns the TLS configuration, if there is one.
func (f *serveFlags) check(a *app) (*tls.Config, error) {
	switch _, _, err := net.SplitHostPort(f.listen); {
	case err != nil:
		return nil, usagef("--listen %q is not host:port, such as 127.0.0.1:8080", f.listen)
	case f.noReader && a.reader+a.card+a.trace != "":
		return nil, usagef("--no-reader goes with none of --reader, --card and --trace")
	case a.reveal && a.trace == "":
		return nil, usagef("the service never reveals card data: here --reveal is for --trace only")
	case f.relayModel != "" && !slices.ContainsFunc(remote.Models(), func(m remote.Model) bool { return m.Model == f.relayModel }):
		return nil, usagef("--relay-model must be amr220 or acr1255u")
	case (f.tlsCert == "") != (f.tlsKey == ""):
		return nil, usagef("--tls-cert and --tls-key go together")
	case f.tlsCert == "":
		return nil, nil
	}
	certificate, err := tls.LoadX509KeyPair(f.tlsCert, f.tlsKey)
	if err != nil {
		return nil, fmt.Errorf("--tls-cert and --tls-key: %w", err)
	}
	return &tls.Config{Certificates: []tls.Certificate{certificate}, MinVersion: tls.VersionTLS12}, nil
}

func (a *app) admitRelays(model string) (func(context.Context, remote.Hello) (*[16]byte, error), error) {
	key, err := a.parseMasterKey()
	return func(_ context.Context, hello remote.Hello) (*[16]byte, error) {
		if model != "" && hello.Model != model {
			return nil, fmt.Errorf("--relay-model admits only %s", model)
		}
		if hello.Model == "" { // It is an edge whose reader takes no key from here.
			return nil, nil
		}
		return key, nil
	}, err
}

// serveReader adds the reader of the shared flags, and describes it. Unless one was
// asked for, the service does without.
func (a *app) serveReader(ctx context.Context, none bool, o *server.Options) (string, error) {
	const relaysOnly = "none attached; relayed ones only"
	if none {
		return relaysOnly, nil
	}
	a.unattended = true
	s, err := a.openReader(ctx)
	isAbsent := errors.Is(err, readers.ErrNoReader) || errors.Is(err, pcsc.ErrNoService) || errors.Is(err, pcsc.ErrNoLibrary)
	if isAbsent && a.reader+a.card+a.trace == "" {
		why, _, _ := strings.Cut(err.Error(), "\n")
		o.Logger.Info("no local reader", "reason", why)
		return relaysOnly + " (for virtual cards, add --reader sim:amr220)", nil
	} else if err != nil {
		return "", err
	}
	r := server.Reader{ID: "local", Reader: s.reader}
	if s.rig != nil {
		deck := simdeck.New(s.rig)
		if s.card != nil { // It waits in the deck, since a card that lies there serves no request.
			s.rig.Remove()
			card := sim.CardInfo{Name: filepath.Base(a.card), Kind: sim.Tag, Description: "From --card"}
			if i := slices.Index(cardNames(), a.card); i >= 0 {
				card = sim.Cards()[i]
			}
			deck.Add(card.Name, string(card.Kind), card.Description, s.card)
		}
		r.ID, r.Cards = "sim", deck
	}
	o.Readers = []server.Reader{r}
	return s.String(), nil
}

// serviceURL prefers a name, which is what a certificate has, unless on loopback.
func serviceURL(address net.Addr, hosts []string, secure bool) string {
	u := url.URL{Scheme: "http", Host: address.String(), Path: "/"}
	if secure {
		u.Scheme = "https"
	}
	host, port, _ := net.SplitHostPort(u.Host)
	switch ip := net.ParseIP(host); {
	case ip.IsLoopback():
	case len(hosts) > 0 && secure:
		u.Host = net.JoinHostPort((&url.URL{Host: hosts[0]}).Hostname(), port)
	case ip.IsUnspecified():
		u.Host = net.JoinHostPort("localhost", port)
	}
	return u.String()
}

// announceService prints a token only if nobody could know it otherwise. In the
// page's address it is a fragment, which a browser sends to no server.
func (a *app) announceService(address, token string, generated bool, reader string, shop *shop) error {
	v := struct {
		URL       string `json:"url"`
		Page      string `json:"page"`
		Token     string `json:"token,omitempty"`
		Simulated bool   `json:"simulated"`
	}{URL: address, Page: address, Simulated: shop.simulated}
	if generated {
		v.Token, v.Page = token, address+"#token="+token
	}
	if a.json {
		return a.out.json(v, false)
	}
	a.out.printf("Listening on %s\n", a.out.bold(v.URL))
	a.out.field("Page", v.Page)
	a.out.field("Token", v.Token)
	a.out.field("Reader", reader)
	a.out.field("Acquirer", cmp.Or(shop.acquirer, "a simulated issuer: no money moves"))
	if shop.temporary {
		a.out.field("Journal", "temporary; keep one with --journal")
	} else {
		a.out.field("Journal", shop.location)
	}
	return nil
}
