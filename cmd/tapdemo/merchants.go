package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/mpos/webhook"
	"github.com/tapkern/tapkern/sim/emvsim"
)

const envWebhookSecret = "TAPKERN_WEBHOOK_SECRET" //nolint:gosec // It is the variable's name.

// merchantFlags say whom the service serves, and who is told of the payments.
type merchantFlags struct {
	file, webhookURL, webhookSecret string
}

func (f *merchantFlags) register(cmd *cobra.Command) {
	s := cmd.Flags()
	s.StringVar(&f.file, "merchants", "", "JSON `file` of further merchants, each with its own token, readers and orders")
	s.StringVar(&f.webhookURL, "webhook-url", "", "post each change of a payment to this `URL`, signed")
	s.StringVar(&f.webhookSecret, "webhook-secret", "", "the `secret` that signs them, whsec_...; or two, with a space [$"+envWebhookSecret+"]")
}

// addMerchants gives the operator's options their webhook and their tenants.
func (a *app) addMerchants(ctx context.Context, f *serveFlags, s *shop, o *server.Options) error {
	if m := f.merchants; m.webhookURL+m.webhookSecret != "" {
		secrets, err := webhook.ParseSecrets(cmp.Or(m.webhookSecret, a.getenv(envWebhookSecret)))
		if err != nil {
			return usageError{err}
		}
		o.Webhooks = []webhook.Options{{URL: m.webhookURL, Secrets: secrets}}
	}
	if f.merchants.file == "" {
		return nil
	}
	err := o.LoadTenants(f.merchants.file, s.world(), func(t server.Tenant) (server.Options, error) {
		return a.openTenant(ctx, t, f.relayModel, s, o)
	})
	if err != nil {
		return fmt.Errorf("--merchants: %w", err)
	}
	return nil
}

// openTenant opens a merchant on the operator's journal and acquirer. It gets none of
// the operator's keys for readers or tags.
func (a *app) openTenant(ctx context.Context, t server.Tenant, relayModel string, s *shop, operator *server.Options) (o server.Options, err error) {
	own := &app{environment: a.environment, out: a.out, log: a.log, reader: t.Reader}
	own.getenv = func(string) string { return "" }
	if t.MasterKey != nil {
		own.masterKey = hexOf(t.MasterKey[:])
	}
	a.onExit(own.closeAll)
	if o.Relay.Admit, err = own.admitRelays(relayModel); err != nil {
		return o, err
	}
	if _, err = own.serveReader(ctx, t.Reader == "", &o); err != nil {
		return o, err
	}
	o.Terminal = s.serviceTerminals(o.Readers)
	o.Merchant, err = a.openMerchant(ctx, s, mpos.Options{Name: t.Name, Logger: operator.Logger.With("tenant", t.Name)})
	return o, err
}

// serviceTerminals configures the terminals of the service's readers. A virtual card
// enters its own PIN. Any other card's must come encrypted, from an edge's pad.
func (s *shop) serviceTerminals(attached []server.Reader) func(id string) (mpos.Config, error) {
	return func(id string) (config mpos.Config, err error) {
		virtual := slices.ContainsFunc(attached, func(r server.Reader) bool { return r.ID == id && r.Cards != nil })
		config = s.terminalConfig(virtual)
		if virtual {
			config.EnterPIN, err = fixedPIN(emvsim.DefaultPIN)
		} else {
			config.PINEncryptor = nil
		}
		return config, err
	}
}
