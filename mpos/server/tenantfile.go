package server

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/printout"
	"github.com/tapkern/tapkern/mpos/webhook"
	"github.com/tapkern/tapkern/readers/acr1255u"
)

// A Tenant is what the caller of [Options.LoadTenants] has to open for one merchant.
type Tenant struct {
	Name      string        // for [mpos.Options].Name
	Reader    string        // the address of its attached reader, or empty
	MasterKey *acr1255u.Key // of its Bluetooth readers of either model, or nil
}

// A tenantEntry is one merchant of the file.
type tenantEntry struct {
	Name       string        `json:"name"`
	Token      string        `json:"token"`
	RelayToken string        `json:"relay_token"`
	MerchantID string        `json:"merchant_id"`
	Currency   string        `json:"currency"`
	Reader     string        `json:"reader"`
	TerminalID string        `json:"terminal_id"` // of that reader
	MasterKey  string        `json:"master_key"`
	Shop       printout.Shop `json:"shop"`
	Webhook    struct {
		URL    string `json:"url"`
		Secret string `json:"secret"`
	} `json:"webhook"`

	key      *acr1255u.Key // parse sets these two
	webhooks []webhook.Options
}

// LoadTenants sets o.Tenants to the merchants of a JSON file, which docs/back-office.md
// describes. Unless the world is simulated, each needs the IDs that its acquirer gave it.
//
// Once the whole file is read, open is called for each merchant, and returns its Merchant,
// Readers, Relay and Terminal. The caller closes those, after an error too. The file sets
// the rest. Set o's own Readers, Currency and MaxClients first: no tenant may have one of
// those readers, and the other two are the tenants' defaults.
func (o *Options) LoadTenants(path string, world mpos.World, open func(Tenant) (Options, error)) error {
	entries, err := textfile.Load(path, func(data []byte) ([]tenantEntry, error) { return parseTenants(data, world) })
	if err != nil {
		return err
	}
	tenants, taken := map[string]Options{}, slices.Clone(o.Readers)
	for _, e := range entries {
		own, err := open(Tenant{e.Name, e.Reader, e.key})
		if err == nil {
			taken = append(taken, own.Readers...)
			err = checkUnshared(taken)
		}
		if err != nil {
			return fmt.Errorf("%s: %s: %w", path, e.Name, err)
		}
		tenants[e.Name] = e.complete(own, o)
	}
	o.Tenants = tenants
	return nil
}

func parseTenants(data []byte, world mpos.World) ([]tenantEntry, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	var file struct {
		Version   int           `json:"version"`
		Merchants []tenantEntry `json:"merchants"`
	}
	if err := decodeStrictly(text, &file); err != nil {
		return nil, fmt.Errorf("it is no list of merchants: %w", err)
	}
	if file.Version != 1 {
		return nil, errors.New(`it needs "version": 1`)
	}
	names, ids := map[string]bool{"": true}, map[string]bool{"": true}
	for i := range file.Merchants {
		e := &file.Merchants[i]
		switch {
		case names[e.Name]:
			err = errors.New(`it needs a "name" of its own`)
		case world != mpos.Simulated && ids[e.MerchantID]:
			err = errors.New(`it needs a "merchant_id" of its own, from the acquirer`)
		case world != mpos.Simulated && e.Reader != "" && e.TerminalID == "":
			err = errors.New(`its reader needs a "terminal_id", from the acquirer`)
		default:
			err = e.parse()
		}
		if err != nil {
			return nil, fmt.Errorf("merchant %d: %w", i+1, err)
		}
		names[e.Name], ids[e.MerchantID] = true, true
	}
	return file.Merchants, nil
}

// parse reads the entry's secrets. Its errors never quote them.
func (e *tenantEntry) parse() error {
	if e.MasterKey != "" {
		key, err := hextext.Parse(e.MasterKey)
		if err != nil || len(key) != len(acr1255u.Key{}) {
			return errors.New(`its "master_key" must be 16 bytes of hex`)
		}
		e.key = (*acr1255u.Key)(key)
	}
	secrets, err := webhook.ParseSecrets(e.Webhook.Secret)
	if e.Webhook.URL+e.Webhook.Secret != "" {
		e.webhooks = []webhook.Options{{URL: e.Webhook.URL, Secrets: secrets}}
	}
	return err
}

// complete adds what the file says to what has been opened for a merchant.
func (e tenantEntry) complete(o Options, operator *Options) Options {
	o.Token, o.RelayToken, o.Webhooks = e.Token, e.RelayToken, e.webhooks
	o.Currency, o.MaxClients = cmp.Or(e.Currency, operator.Currency), cmp.Or(o.MaxClients, operator.MaxClients)
	o.Shop = e.Shop
	o.Shop.Name = cmp.Or(e.Shop.Name, e.Name)
	attached, base := o.Readers, o.Terminal
	o.Terminal = func(id string) (config mpos.Config, err error) {
		if base != nil {
			config, err = base(id)
		}
		config.MerchantID = e.MerchantID
		if config.EMV != nil { // A configuration that the merchants share must not name their terminals.
			config.EMV = config.EMV.Clone()
			config.EMV.Terminal.ID = ""
		}
		if len(attached) > 0 && id == attached[0].ID {
			config.TerminalID = cmp.Or(e.TerminalID, fmt.Sprintf("%.4X", sha256.Sum256([]byte(e.Name))))
		}
		return config, err
	}
	return o
}

// checkUnshared refuses a real reader to which two addresses have led, since one merchant
// would see the other's cards.
func checkUnshared(attached []Reader) error {
	seen := map[string]bool{}
	for _, r := range attached {
		if r.Cards != nil || r.Reader == nil { // New refuses a nil one.
			continue
		}
		name := r.Reader.Info().Name
		if seen[name] {
			return fmt.Errorf("the reader %q is another's already: give each merchant its own, and the operator another or none", name)
		}
		seen[name] = true
	}
	return nil
}
