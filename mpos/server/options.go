package server

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/printout"
	"github.com/tapkern/tapkern/mpos/webhook"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/remote"
	"github.com/tapkern/tapkern/tags/sun"
)

// Options configure a [Server]. The zero value reads and writes tags on relayed
// readers, for clients on this machine.
type Options struct {
	// Readers are the attached ones. The caller still owns them, but nothing else
	// may wait for cards on them until Shutdown returns.
	Readers []Reader

	// Relay says which relays are admitted, and with which master keys.
	Relay remote.Options

	// TagKeys open protected tags. A password goes only to a tag that demands one.
	TagKeys *kernel.Keyring

	// TrustEdge reports whether the edge of a reader may be given TagKeys, and the
	// keys in a request. With nil, none is. Processors never run for an edge.
	TrustEdge func(readerID string) bool

	// PageEdge, if set, lets the page read cards itself. Otherwise it relays bytes.
	PageEdge *PageEdge

	// SUNIssuer provisions and resets NTAG 424 DNA tags, and SUNVerifier checks
	// their URLs. Give the verifier a Guard, or it accepts copies too.
	SUNIssuer   *sun.Issuer
	SUNVerifier *sun.Verifier

	// Processors work on each tap first, on many readers at once.
	Processors []kernel.Processor

	// Merchant keeps the payments; without one there are none. The caller closes
	// it after Shutdown.
	Merchant *mpos.Merchant

	// Shop is what printed receipts say of the merchant.
	Shop printout.Shop

	// Webhooks deliver the Merchant's changes. Several need a Name each.
	Webhooks []webhook.Options

	// Tenants are further merchants, by name. Each needs a Token, with which clients
	// see its readers, orders and events and no other's. It inherits only Hosts,
	// Origins, BehindProxy, ClientTimeout, PageEdge, Keys and Logger, and cannot set
	// those. The metrics and backups are for the Token of these outer Options alone.
	Tenants map[string]Options

	// Terminal returns a reader's configuration, as the reader attaches; an error
	// refuses the reader. Where it names no terminal ID, a relayed reader gets one
	// that follows from its own ID.
	Terminal func(readerID string) (mpos.Config, error)

	// Currency is the one that the page offers. The default is "EUR".
	Currency string

	// Keys are the CA keys with which decoding verifies a trace.
	Keys *oda.KeyStore

	// Token is the bearer token: printable ASCII with no space. If it is empty, one
	// is generated: see [Server.Token].
	Token string

	// RelayToken, if set, is a second token that can only relay a reader.
	RelayToken string

	// Hosts are the names that a request's Host may have, on any port, besides
	// localhost and the address on which the request came in.
	Hosts []string

	// Origins are the other sites whose pages may call the service, such as
	// "https://shop.example.com".
	Origins []string

	// BehindProxy says that a proxy terminates TLS, so that plain HTTP is accepted
	// on any address.
	BehindProxy bool

	// MaxClients bounds the requests under way, the event streams and the relays,
	// each by themselves. The default is 4096.
	MaxClients int

	// ClientTimeout bounds the time that a client takes to send its headers, to
	// send its body, and to take a response or an event. The default is 10 seconds.
	ClientTimeout time.Duration

	// Logger is told of requests, readers and taps, but of no token, URL or card
	// data. The default discards.
	Logger *slog.Logger
}

// A Reader is an attached reader.
type Reader struct {
	ID     string // 1 to 64 letters, digits, dashes and underscores
	Reader readers.Reader
	Cards  VirtualCards // nil unless the reader is emulated
}

// VirtualCards are the cards that clients can tap on an emulated reader. The
// Server times Place and Remove so that the reader sees each, and never calls two
// of them at once.
type VirtualCards interface {
	// List returns the cards. It may be called at any time.
	List() []VirtualCard

	// Place puts a card on the reader: the same card for a name, each time.
	Place(name string) error

	// Remove takes it away.
	Remove()
}

// A VirtualCard describes one of [VirtualCards].
type VirtualCard struct {
	Name        string `json:"name"`
	Kind        string `json:"kind"` // "tag" or "payment"
	Description string `json:"description"`
}

var (
	readerID  = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)
	tokenText = regexp.MustCompile(`^[!-~]*$`)
)

func (o Options) withDefaults() Options {
	o.Token = cmp.Or(o.Token, rand.Text())
	o.Currency = cmp.Or(o.Currency, "EUR")
	o.MaxClients = cmp.Or(o.MaxClients, 4096)
	o.ClientTimeout = cmp.Or(o.ClientTimeout, 10*time.Second)
	o.Logger = cmp.Or(o.Logger, slog.New(slog.DiscardHandler))
	o.Relay.AnyOrigin = true // The Server has checked it by then.
	return o
}

func (o Options) check() error {
	switch {
	case o.MaxClients < 0 || o.ClientTimeout < 0:
		return errors.New("MaxClients and ClientTimeout cannot be negative")
	case !tokenText.MatchString(o.Token + o.RelayToken):
		return errors.New("a token must be printable ASCII, with no space")
	case o.Token == o.RelayToken:
		return errors.New("the relay token must differ from the token")
	}
	for _, origin := range o.Origins {
		if u, err := url.Parse(origin); err != nil || u.Host == "" || !strings.EqualFold(origin, u.Scheme+"://"+u.Host) || strings.Contains(origin, "*") {
			return fmt.Errorf("the origin %q must be a scheme and one host, such as https://shop.example.com", origin)
		}
	}
	for _, host := range o.Hosts {
		if hostName(host) == "" || strings.ContainsAny(host, "/* ") {
			return fmt.Errorf("the host %q must be one name or address, such as pos.example.com", host)
		}
	}
	seen := map[string]bool{}
	for _, r := range o.Readers {
		switch {
		case !readerID.MatchString(r.ID) || strings.HasPrefix(r.ID, remote.IDPrefix):
			return fmt.Errorf("the reader ID %q must be 1 to 64 letters, digits, dashes and underscores, and not start with %q", r.ID, remote.IDPrefix)
		case seen[r.ID]:
			return fmt.Errorf("two readers have the ID %q", r.ID)
		case r.Reader == nil:
			return fmt.Errorf("reader %q is nil", r.ID)
		}
		seen[r.ID] = true
	}
	for i, w := range o.Webhooks {
		if slices.ContainsFunc(o.Webhooks[:i], func(other webhook.Options) bool { return other.Name == w.Name }) {
			return fmt.Errorf("two webhooks have the name %q", w.Name)
		}
	}
	return o.checkTenants()
}
