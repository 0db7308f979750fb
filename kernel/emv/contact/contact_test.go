package contact_test

import (
	"cmp"
	"context"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

const (
	insVerify, insChallenge, insInternal, insSelect, insGPO, insGenerateAC, insRecord, insGetData = 0x20, 0x84, 0x88, 0xA4, 0xA8, 0xAE, 0xB2, 0xCA

	large = 9000
)

var (
	hex  = testenv.Hex
	euro = emv.Currency{Code: 978, Exponent: 2}
)

type (
	data   = map[tlv.Tag]string // hex; "" removes the element
	tamper = func(command, response []byte) []byte
	setup  = func(*emv.Config, *emv.Application)
)

// A scenario is a card, a terminal, a cardholder and an issuer, and how they must end.
type scenario struct {
	card   emvsim.Config
	data   data
	faults emvsim.Faults
	tamper tamper

	setup   setup
	amount  int64
	tx      emv.Transaction
	blocked bool
	draw    byte     // the last of each random byte string
	pins    []string // entered in turn, and then the right one
	pinErr  error
	noPad   bool
	choose  func([]contact.Candidate) (int, error)

	issuer  string // its response code; "-" if unreachable, "" to stop at the request
	scripts []emvsim.Script

	outcome emv.Outcome
	reason  error
	cvm     emv.CVM
	tvr     string
	results string // 9F34
	check   func(*testing.T, *visit)
}

// A visit is what happened in a scenario.
type visit struct {
	*emv.Result
	kernel   *contact.Kernel
	card     *emvsim.Card
	commands [][]byte
	answers  [][]byte
	asked    []contact.PINRequest
	messages []emv.Message
}

type draw byte

func (d draw) Read(b []byte) (int, error) {
	clear(b)
	b[len(b)-1] = byte(d)
	return len(b), nil
}

func (s scenario) kernel(t *testing.T, v *visit) *contact.Kernel {
	config := kernels.Schemes().DefaultConfig()
	config.Keys = emvsim.CAKeys()
	if s.setup != nil {
		s.setup(config, &config.Contact[0])
	}
	options := contact.Options{Options: emv.Options{
		UI:      func(r emv.UIRequest) { v.messages = append(v.messages, r.Message) },
		Now:     func() time.Time { return time.Date(2030, 6, 15, 0, 0, 0, 0, time.UTC) },
		Random:  draw(s.draw),
		Blocked: func(emv.PAN) bool { return s.blocked },
	}}
	if !s.noPad {
		options.PIN = func(_ context.Context, request contact.PINRequest) (emv.PIN, error) {
			v.asked = append(v.asked, request)
			pin, _ := emv.ParsePIN(append(slices.Clone(s.pins), emvsim.DefaultPIN)[min(len(v.asked)-1, len(s.pins))])
			return pin, s.pinErr
		}
	}
	if s.choose != nil {
		options.Choose = func(_ context.Context, c []contact.Candidate) (int, error) { return s.choose(c) }
	}
	kernel, err := contact.New(config, options)
	require.NoError(t, err)
	return kernel
}

func (s scenario) play(t *testing.T) *visit {
	t.Helper()
	s.card.Faults, s.card.Tamper, s.card.Data = s.faults, s.tamper, map[tlv.Tag][]byte{}
	for tag, value := range s.data {
		if s.card.Data[tag] = nil; value != "" {
			s.card.Data[tag] = hex(value)
		}
	}
	v := &visit{card: emvsim.Must(emvsim.NewContactCard(s.card))}
	v.kernel = s.kernel(t, v)
	s.tx.Amount, s.tx.Currency = cmp.Or(s.amount, 1234), cmp.Or(s.tx.Currency, euro)
	var err error
	v.Result, err = v.kernel.Pay(t.Context(), s.tx, apdu.TransmitterFunc(func(ctx context.Context, dst, command []byte) ([]byte, error) {
		out, err := v.card.Transmit(ctx, dst, command)
		v.commands, v.answers = append(v.commands, slices.Clone(command)), append(v.answers, slices.Clone(out[len(dst):]))
		return out, err
	}))
	require.NoError(t, err)
	if s.issuer == "" || v.Outcome != emv.OnlineRequest {
		return v
	}
	response := emv.OnlineResponse{Unreachable: true}
	if s.issuer != "-" {
		response = emv.OnlineResponse{Approved: s.issuer == "00", Code: s.issuer}
		response.IssuerData, err = v.verify(t).Answer(s.issuer, s.scripts...)
		require.NoError(t, err)
	}
	require.NoError(t, v.kernel.Complete(t.Context(), response, v.Result))
	return v
}

func (v *visit) verify(t *testing.T) emvsim.Cryptogram {
	t.Helper()
	c, err := new(emvsim.Issuer).Verify(v.PAN.Reveal(), v.PANSequence.String(), v.Field55)
	require.NoError(t, err)
	return c
}

func (v *visit) sent(ins byte) [][]byte {
	return slices.DeleteFunc(slices.Clone(v.commands), func(c []byte) bool { return c[1] != ins })
}

func playAll(t *testing.T, scenarios map[string]scenario) {
	for name, s := range scenarios {
		t.Run(name, func(t *testing.T) {
			v := s.play(t)
			require.Equal(t, s.outcome, v.Outcome, "%s: %v", v.Outcome, v.Reason)
			require.ErrorIs(t, v.Reason, s.reason)
			if s.results != "" {
				assert.Equal(t, s.results, v.CVMResults.String())
				assert.Equal(t, s.cvm, v.CVM)
			}
			assert.Equal(t, cmp.Or(s.tvr, v.TVR.String()), v.TVR.String())
			assert.Equal(t, len(v.commands), v.Exchanges)
			if s.check != nil {
				s.check(t, v)
			}
		})
	}
}

func answer(ins byte, response string) tamper {
	return func(command, old []byte) []byte {
		if command[1] == ins {
			return hex(response)
		}
		return old
	}
}

// onCommand replaces the answer to the commands that start in a certain way.
func onCommand(prefix, response string) tamper {
	return func(command, old []byte) []byte {
		if p := hex(prefix); slices.Equal(command[:min(len(p), len(command))], p) {
			return hex(response)
		}
		return old
	}
}

func asks(p1 ...byte) func(*testing.T, *visit) {
	return func(t *testing.T, v *visit) {
		var got []byte
		for _, c := range v.sent(insGenerateAC) {
			got = append(got, c[2])
		}
		assert.Equal(t, p1, got)
	}
}

func selects(aid string) func(*testing.T, *visit) {
	return func(t *testing.T, v *visit) { assert.Equal(t, aid, v.AID.String()) }
}

func terminal(kind emv.TerminalType) setup {
	return func(c *emv.Config, _ *emv.Application) { c.Terminal.Type = kind }
}

func without(bits ...emv.CapabilitiesBit) setup {
	return func(c *emv.Config, _ *emv.Application) {
		for _, bit := range bits {
			c.Terminal.Capabilities.Clear(bit)
		}
	}
}

func noCodes(_ *emv.Config, a *emv.Application) { a.ActionCodes = emv.ActionCodes{} }
