package fuzz

import (
	"bytes"
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/kernel/emv/replay"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

// emvHostileCard gives the answers in its script, each behind a length of two
// bytes, whatever it is asked, and then leaves.
type emvHostileCard struct {
	script      []byte
	cryptograms int
}

func (c *emvHostileCard) Transmit(_ context.Context, dst, command []byte) ([]byte, error) {
	if _, err := apdu.ParseCommand(command); err != nil {
		panic(fmt.Sprintf("the kernel sent %X: %v", command, err))
	}
	if command[1] == 0xAE {
		c.cryptograms++
	}
	if len(c.script) < 2 {
		return dst, io.EOF
	}
	size := min(int(binary.BigEndian.Uint16(c.script)), len(c.script)-2)
	dst, c.script = append(dst, c.script[2:2+size]...), c.script[2+size:]
	return dst, nil
}

type emvFixedRandom struct{}

func (emvFixedRandom) Read(b []byte) (int, error) {
	return copy(b, bytes.Repeat([]byte{0x5A}, len(b))), nil
}

var emvTransactions = func() []emv.Transaction {
	euro := emv.Currency{Code: 978, Exponent: 2}
	return []emv.Transaction{
		{Amount: 1234, Currency: euro}, {Amount: 9000, Currency: euro},
		{Amount: 1234, Currency: euro, Type: emv.Refund}, {Amount: 1234, Cashback: 34, Currency: euro, Type: emv.Cashback},
	}
}()

// emvTerminal returns a way to pay, under which the virtual cards repeat themselves.
func emvTerminal(tb testing.TB, config *emv.Config, inserted bool) func(emv.Transaction, apdu.Transmitter) *emv.Result {
	options := emv.Options{Random: emvFixedRandom{}, Now: func() time.Time { return time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC) }}
	entry, err := emv.NewEntryPoint(config, options, kernels.Default()...)
	require.NoError(tb, err)
	kernel, err := contact.New(config, contact.Options{
		Options: options, PIN: func(context.Context, contact.PINRequest) (emv.PIN, error) { return emv.ParsePIN(emvsim.DefaultPIN) },
	})
	require.NoError(tb, err)
	answer := emv.OnlineResponse{Approved: true, IssuerData: []byte("\x91\x0801234567\x71\x06\x86\x04\x84\x24\x00\x00")}
	result, ctx := new(emv.Result), context.Background()
	return func(t emv.Transaction, card apdu.Transmitter) *emv.Result {
		if !inserted {
			err = entry.Run(ctx, t, emv.OneCard(card), result)
		} else if err = kernel.Run(ctx, t, card, result); err == nil && result.Outcome == emv.OnlineRequest {
			err = kernel.Complete(ctx, answer, result)
		}
		if err != nil {
			panic(fmt.Sprintf("a card's fault became an error: %v", err))
		}
		return result
	}
}

func emvTrustingConfig() *emv.Config {
	config := kernels.Schemes().DefaultConfig()
	config.Keys, config.Contactless[3].Mastercard.RelayResistance.Enabled = emvsim.CAKeys(), true
	return config
}

func emvFuzzKernel(f *testing.F, inserted bool, cards ...*emvsim.Card) {
	pay, genuine := emvTerminal(f, emvTrustingConfig(), inserted), map[string]bool{}
	for _, card := range cards {
		genuine[card.PAN()] = true
		for i, transaction := range emvTransactions {
			var script []byte
			card.Activate()
			pay(transaction, apdu.TransmitterFunc(func(ctx context.Context, dst, command []byte) ([]byte, error) {
				out, err := card.Transmit(ctx, dst, command)
				script = append(binary.BigEndian.AppendUint16(script, uint16(len(out)-len(dst))), out[len(dst):]...)
				return out, err
			}))
			f.Add(uint8(i), script)
		}
	}
	f.Fuzz(func(t *testing.T, which uint8, script []byte) {
		transaction, card := emvTransactions[int(which)%len(emvTransactions)], &emvHostileCard{script: script}
		r := pay(transaction, card)
		require.LessOrEqual(t, r.Outcome, emv.TryAnotherInterface)
		require.LessOrEqual(t, card.cryptograms, map[bool]int{false: 1, true: 2}[inserted])
		accepted := r.Outcome == emv.Approved || r.Outcome == emv.OnlineRequest
		if transaction.Type != emv.Refund {
			require.Equal(t, accepted, r.Reason == nil, "%s: %v", r.Outcome, r.Reason)
		}
		if r.Outcome == emv.Approved && r.Completion.IsZero() {
			require.True(t, r.ODA.Verified && r.CryptogramType == emv.TC && genuine[r.PAN.Reveal()])
			require.True(t, transaction.Amount < 5000 && transaction.Type != emv.Refund)
		}
		if accepted {
			require.False(t, r.PAN.IsZero())
		}
		if len(r.Field55) > 0 {
			seen := map[tlv.Tag]string{}
			it := tlv.NewIterator(r.Field55)
			for it.Next() {
				require.NotContains(t, seen, it.Tag())
				seen[it.Tag()] = fmt.Sprintf("%X", it.Value())
			}
			require.NoError(t, it.Err())
			require.Equal(t, []string{fmt.Sprintf("%012d", transaction.Amount), "0978", "300102", "5A5A5A5A", "", ""},
				[]string{seen[0x9F02], seen[0x5F2A], seen[0x9A], seen[0x9F37], seen[0x5A], seen[0x57]})
		}
		printed := fmt.Sprint(r.Label, r.Reason, r.UI.Language)
		require.Equal(t, safetext.Escape(printed), printed)
	})
}

func emvCards(scheme emvsim.Scheme, configs ...emvsim.Config) (cards []*emvsim.Card) {
	for _, config := range append(configs, emvsim.Config{}) {
		config.Scheme = scheme
		cards = append(cards, emvsim.Must(emvsim.NewCard(config)), emvsim.Must(emvsim.NewPhone(config)))
	}
	return cards
}

func FuzzKernelVisa(f *testing.F) { emvFuzzKernel(f, false, emvCards(emvsim.Visa)...) }
func FuzzKernelAmex(f *testing.F) { emvFuzzKernel(f, false, emvCards(emvsim.Amex)...) }

func FuzzKernelJCB(f *testing.F) {
	emvFuzzKernel(f, false, emvCards(emvsim.JCB, emvsim.Config{Data: map[tlv.Tag][]byte{0x9F38: {0x9F, 0x37, 0x04}}})...)
}

func FuzzKernelDiscover(f *testing.F) { emvFuzzKernel(f, false, emvCards(emvsim.Discover)...) }
func FuzzKernelUnionPay(f *testing.F) { emvFuzzKernel(f, false, emvCards(emvsim.UnionPay)...) }

func FuzzKernelMastercard(f *testing.F) {
	emvFuzzKernel(f, false, emvCards(emvsim.Mastercard, emvsim.Config{RelayResistance: true}, emvsim.Config{MagStripe: true})...)
}

func FuzzKernelContact(f *testing.F) {
	var cards []*emvsim.Card
	for _, config := range []emvsim.Config{
		{T0: true}, {Scheme: emvsim.Mastercard, PINKey: true}, {Authentication: emvsim.DDA, NoDirectory: true},
		{Authentication: emvsim.SDA, Data: map[tlv.Tag][]byte{0x9F14: {2}, 0x9F23: {4}}},
	} {
		cards = append(cards, emvsim.Must(emvsim.NewContactCard(config)))
	}
	emvFuzzKernel(f, true, cards...)
}

// FuzzEMVConfig checks that what loads survives being saved, and can take a card.
func FuzzEMVConfig(f *testing.F) {
	whole, err := json.Marshal(emv.DefaultConfig())
	require.NoError(f, err)
	f.Add(whole)
	f.Add([]byte(`{"version":1,"terminal":{"id":"T","data":{"9F66":"01","9F7E":"00"}},"revoked":[{"rid":"A000000003","index":"01","serial":"000001"}]}`))
	f.Add([]byte(`{"version":1,"contactless":[{"aid":"A000000004","types":["purchase"],"mastercard":{"emv_mode":false}}],"contact":[{"aid":"A000000004","random_selection":{"max_percent":9}}]}`))
	tapped := emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: emvsim.Mastercard}))
	inserted := emvsim.Must(emvsim.NewContactCard(emvsim.Config{Scheme: emvsim.Mastercard, Authentication: emvsim.SDA, CVMs: []emvsim.CVM{emvsim.NoCVM}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		config, err := emv.ParseConfig(data)
		if err != nil {
			if fault, ok := errors.AsType[*emv.ConfigError](err); ok {
				require.Equal(t, safetext.Escape(fault.Field), fault.Field)
			}
			require.True(t, strings.HasPrefix(err.Error(), "configuration: "), err)
			return
		}
		saved, err := json.Marshal(config)
		require.NoError(t, err)
		again, err := emv.ParseConfig(saved)
		require.NoError(t, err)
		require.Equal(t, config, again)
		tapped.Activate()
		inserted.Activate()
		require.NotEqual(t, emv.Approved, emvTerminal(t, config, false)(emvTransactions[0], tapped).Outcome, "it has no key")
		require.False(t, emvTerminal(t, config, true)(emvTransactions[0], inserted).ODA.Verified)
	})
}

// FuzzReplay checks that no trace is approved but one that a trusted card signed.
func FuzzReplay(f *testing.F) {
	genuine := map[string]bool{}
	for i, card := range append(emvCards(emvsim.Mastercard, emvsim.Config{RelayResistance: true}, emvsim.Config{MagStripe: true}),
		emvCards(emvsim.Visa)[0], emvCards(emvsim.Amex)[0], emvsim.Must(emvsim.NewContactCard(emvsim.Config{T0: true}))) {
		var file bytes.Buffer
		emvTerminal(f, emvTrustingConfig(), i == 8)(emvTransactions[i/8], apdu.NewRecorder(&file, apdu.RecorderOptions{Reveal: true}).Wrap(card))
		genuine[card.PAN()] = true
		f.Add(file.Bytes())
	}
	options := replay.Options{Keys: emvsim.CAKeys(), Complete: true}
	f.Fuzz(func(t *testing.T, data []byte) {
		trace, err := apdu.ParseTrace(data)
		if err != nil {
			return
		}
		report, err := replay.Run(t.Context(), trace, options)
		if err != nil {
			return
		}
		r := report.Result
		if r.Outcome == emv.Approved && !report.Contact || r.ODA.Verified {
			require.True(t, r.ODA.Verified && genuine[r.PAN.Reveal()])
		}
		again, err := replay.Run(t.Context(), trace, options)
		require.NoError(t, err)
		require.Equal(t, []any{r.Outcome, r.Field55, report.Differences}, []any{again.Result.Outcome, again.Result.Field55, again.Differences})
	})
}
