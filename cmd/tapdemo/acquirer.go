package main

import (
	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/acquirer/keys"
	"github.com/tapkern/tapkern/sim/hostsim"
)

const envAcquirerKey = "TAPKERN_ACQUIRER_KEY"

// linkFlags say which host takes the payments, and how it is spoken to.
type linkFlags struct {
	acquirer, acquirerCA string
	dialect, acquirerKey string
	signOn               bool
	stepUp               string // the simulated issuer's response code
}

func (f *linkFlags) registerLink(cmd *cobra.Command) {
	s := cmd.Flags()
	s.StringVar(&f.acquirer, "acquirer", "", "ISO 8583 host, as `host:port` or tls://host:port (default: a simulated issuer)")
	s.StringVar(&f.acquirerCA, "acquirer-ca", "", "PEM `file` of the certificates to trust for tls:// (default: the system's)")
	s.StringVar(&f.dialect, "dialect", "ascii", "the host's `kind` of ISO 8583: ascii, bcd, or bcd:NII with its network ID")
	s.BoolVar(&f.signOn, "sign-on", false, "sign on at each connection")
	s.StringVar(&f.acquirerKey, "acquirer-key", "",
		"the master `key` of a host that sends working keys and wants MACs: aes:HEX or tdes:HEX [$"+envAcquirerKey+"]")
}

// A link is an acquirer's client.
type link struct {
	client *acquirer.Client
	host   *hostsim.Host // nil with a real acquirer
	keys   *keys.Memory  // nil without a master key
}
