package kernels_test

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
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

const (
	insSelect, insGPO, insRecord, insGenerateAC, insRelay, insChecksum = 0xA4, 0xA8, 0xB2, 0xAE, 0xEA, 0x2A

	small, large = 1234, 9000 // below and above the default limits
)

var (
	hex     = testenv.Hex
	euro    = emv.Currency{Code: 978, Exponent: 2}
	today   = time.Date(2030, 6, 15, 12, 30, 45, 0, time.UTC)
	schemes = []emvsim.Scheme{emvsim.Visa, emvsim.Mastercard, emvsim.Amex, emvsim.JCB, emvsim.Discover, emvsim.UnionPay}
)

type (
	data   = map[tlv.Tag]string // hex; "" removes the element
	tamper = func(command, response []byte) []byte
	setup  = func(*emv.Config, *emv.Combination)
)

// A scenario is a card, a terminal and a transaction, and how they must end.
type scenario struct {
	card   emvsim.Config
	data   data
	faults emvsim.Faults
	tamper tamper
	phone  bool

	setup   setup
	amount  int64 // small if 0
	tx      emv.Transaction
	blocked bool
	delays  []time.Duration // of the timed exchanges

	outcome emv.Outcome
	reason  error
	cvm     emv.CVM
	tvr     string
	check   func(*testing.T, *tap)
}

// A tap is what happened in a scenario.
type tap struct {
	*emv.Result
	entry    *emv.EntryPoint
	card     *emvsim.Card
	present  emv.CardFunc
	commands [][]byte
	answers  [][]byte
	ui       []emv.UIRequest
	requests []emv.CardRequest
}

func (s scenario) play(t *testing.T, scheme emvsim.Scheme) *tap {
	t.Helper()
	s.card.Scheme, s.card.Faults, s.card.Tamper, s.card.Data = scheme, s.faults, s.tamper, map[tlv.Tag][]byte{}
	for tag, value := range s.data {
		if s.card.Data[tag] = nil; value != "" {
			s.card.Data[tag] = hex(value)
		}
	}
	build := emvsim.NewCard
	if s.phone {
		build = emvsim.NewPhone
	}
	p, now := &tap{card: emvsim.Must(build(s.card))}, today

	config := kernels.Schemes().DefaultConfig()
	config.Keys = emvsim.CAKeys()
	if s.setup != nil {
		s.setup(config, combinationOf(config, scheme))
	}
	var err error
	p.entry, err = emv.NewEntryPoint(config, emv.Options{
		UI:      func(r emv.UIRequest) { p.ui = append(p.ui, r) },
		Now:     func() time.Time { return now },
		Blocked: func(emv.PAN) bool { return s.blocked },
	}, kernels.Default()...)
	require.NoError(t, err)

	p.present = func(_ context.Context, request emv.CardRequest) (apdu.Transmitter, error) {
		p.requests = append(p.requests, request)
		if !request.Held {
			p.card.Activate()
		}
		return apdu.TransmitterFunc(func(ctx context.Context, dst, command []byte) ([]byte, error) {
			if command[1] == insRelay && len(s.delays) > 0 {
				now, s.delays = now.Add(s.delays[0]), s.delays[1:]
			}
			out, err := p.card.Transmit(ctx, dst, command)
			p.commands, p.answers = append(p.commands, slices.Clone(command)), append(p.answers, slices.Clone(out[len(dst):]))
			return out, err
		}), nil
	}
	s.tx.Amount, s.tx.Currency = cmp.Or(s.amount, small), cmp.Or(s.tx.Currency, euro)
	p.Result, err = p.entry.Pay(t.Context(), s.tx, p.present)
	require.NoError(t, err)
	return p
}

// combinationOf returns the first of a scheme's combinations.
func combinationOf(config *emv.Config, scheme emvsim.Scheme) *emv.Combination {
	return &config.Contactless[slices.IndexFunc(config.Contactless, func(c emv.Combination) bool { return c.Kernel.Brand() == scheme.String() })]
}

func playAll(t *testing.T, scheme emvsim.Scheme, scenarios map[string]scenario) {
	for name, s := range scenarios {
		t.Run(name, func(t *testing.T) {
			p := s.play(t, scheme)
			require.Equal(t, s.outcome, p.Outcome, "%s: %v", p.Outcome, p.Reason)
			require.ErrorIs(t, p.Reason, s.reason)
			assert.Equal(t, s.cvm, p.CVM)
			if s.tvr != "" {
				assert.Equal(t, s.tvr, p.TVR.String())
			}
			if p.Outcome == emv.Approved {
				assert.True(t, p.ODA.Verified)
			}
			if s.check != nil {
				s.check(t, p)
			}
		})
	}
}

// sent returns the commands with an instruction.
func (p *tap) sent(ins byte) [][]byte {
	return slices.DeleteFunc(slices.Clone(p.commands), func(c []byte) bool { return c[1] != ins })
}

func (p *tap) messages() (messages []emv.Message) {
	for _, r := range p.ui {
		messages = append(messages, r.Message)
	}
	return messages
}

func (p *tap) verify(t *testing.T) emvsim.Cryptogram {
	t.Helper()
	c, err := new(emvsim.Issuer).Verify(p.PAN.Reveal(), p.PANSequence.String(), p.Field55)
	require.NoError(t, err)
	return c
}

func has(tag tlv.Tag, value string) func(*testing.T, *tap) {
	return func(t *testing.T, p *tap) { assert.Equal(t, value, emv.Bytes(p.Record.Find(tag)).String(), "%s", tag) }
}

func asks(p1 byte) func(*testing.T, *tap) {
	return func(t *testing.T, p *tap) {
		require.Len(t, p.sent(insGenerateAC), 1)
		assert.Equal(t, p1, p.sent(insGenerateAC)[0][2])
	}
}

// starts checks the first bytes of a command's data.
func starts(ins byte, prefix string) func(*testing.T, *tap) {
	return func(t *testing.T, p *tap) {
		assert.Equal(t, prefix, emv.Bytes(p.sent(ins)[0][5:][:len(prefix)/2]).String())
	}
}

func shows(messages ...emv.Message) func(*testing.T, *tap) {
	return func(t *testing.T, p *tap) { assert.Equal(t, messages, p.messages()) }
}

// answer replaces the answers to an instruction.
func answer(ins byte, response string) tamper {
	return func(command, old []byte) []byte {
		if command[1] == ins {
			return hex(response)
		}
		return old
	}
}

// edit changes the content of the template in the answers to an instruction.
func edit(ins byte, change func(content []byte) []byte) tamper {
	return func(command, old []byte) []byte {
		it := tlv.NewIterator(old[:len(old)-2])
		if command[1] != ins || !it.Next() {
			return old
		}
		return apdu.StatusOK.Append(tlv.Append(nil, it.Tag(), change(it.Value())))
	}
}

func add(ins byte, elements string) tamper {
	return edit(ins, func(content []byte) []byte { return append(content, hex(elements)...) })
}

// set replaces an element in transit, or with "" removes it.
func set(ins byte, tag tlv.Tag, value string) tamper {
	return edit(ins, func(content []byte) (out []byte) {
		for it := tlv.NewIterator(content); it.Next(); {
			if it.Tag() != tag {
				out = append(out, it.Raw()...)
			} else if value != "" {
				out = tlv.Append(out, tag, hex(value))
			}
		}
		return out
	})
}

// once applies a change to the first answer to an instruction only.
func once(ins byte, change tamper) tamper {
	done := false
	return func(command, old []byte) []byte {
		if done || command[1] != ins {
			return old
		}
		done = true
		return change(command, old)
	}
}

func silence(_, _ []byte) []byte { return nil }

func offlineOnly(c *emv.Config, _ *emv.Combination) { c.Terminal.Type = 0x23 }
func noKeys(c *emv.Config, _ *emv.Combination)      { c.Keys = nil }
func noFloor(_ *emv.Config, c *emv.Combination)     { c.FloorLimit = emv.LimitOf(emv.MaxAmount) }

func without(bits ...emv.CapabilitiesBit) setup {
	return func(c *emv.Config, _ *emv.Combination) {
		for _, bit := range bits {
			c.Terminal.Capabilities.Clear(bit)
		}
	}
}

func both(a, b setup) setup {
	return func(c *emv.Config, x *emv.Combination) { a(c, x); b(c, x) }
}
