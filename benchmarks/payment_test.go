package benchmarks

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha1"
	"math/big"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/modexp"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

// paymentRandom pays for real randomness, and then repeats the recorded number.
type paymentRandom struct{}

func (paymentRandom) Read(b []byte) (int, error) {
	n, err := rand.Read(b)
	clear(b)
	return n, err
}

// A recordedPayment is a whole offline payment against a recording of a virtual
// card, so that the card's signing is not timed.
type recordedPayment struct {
	trace  apdu.Trace
	card   *apdu.Replayer
	tap    emv.CardFunc
	entry  *emv.EntryPoint
	result emv.Result
}

var paymentSchemes = []struct {
	name string
	emvsim.Scheme
}{
	{"visa", emvsim.Visa}, {"mastercard", emvsim.Mastercard}, {"amex", emvsim.Amex},
	{"jcb", emvsim.JCB}, {"discover", emvsim.Discover}, {"unionpay", emvsim.UnionPay},
}

var paymentAmount = emv.Transaction{Amount: 1234, Currency: emv.Currency{Code: 978, Exponent: 2}}

func recordPayment(tb testing.TB, scheme emvsim.Scheme) *recordedPayment {
	tb.Helper()
	p, config, now := new(recordedPayment), kernels.Schemes().DefaultConfig(), time.Date(2030, 6, 1, 12, 0, 0, 0, time.UTC)
	config.Keys = emvsim.CAKeys()
	var err error
	p.entry, err = emv.NewEntryPoint(config, emv.Options{Random: paymentRandom{}, Now: func() time.Time { return now }}, kernels.Default()...)
	require.NoError(tb, err)
	card := emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: scheme}))
	recorder := apdu.TransmitterFunc(func(ctx context.Context, dst, command []byte) ([]byte, error) {
		out, err := card.Transmit(ctx, dst, command)
		p.trace.Steps = append(p.trace.Steps, apdu.Step{Command: slices.Clone(command), Response: slices.Clone(out[len(dst):])})
		return out, err
	})
	require.NoError(tb, p.entry.Run(tb.Context(), paymentAmount, emv.OneCard(recorder), &p.result))
	p.card = apdu.NewReplayer(&p.trace)
	p.tap = emv.OneCard(p.card)
	return p
}

func (p *recordedPayment) pay(ctx context.Context, tb testing.TB) {
	p.card.Rewind()
	if err := p.entry.Run(ctx, paymentAmount, p.tap, &p.result); err != nil || p.result.Outcome != emv.Approved || !p.result.ODA.Verified {
		tb.Fatal(p.result.Outcome, p.result.Reason, err)
	}
}

func (p *recordedPayment) element(tag tlv.Tag) []byte {
	for _, step := range p.trace.Steps {
		if value, err := tlv.Find(step.Response[:len(step.Response)-2], tag); err == nil {
			return value
		}
	}
	return nil
}

func benchmarkPayment(scheme emvsim.Scheme) func(*testing.B) {
	return func(b *testing.B) {
		p, ctx := recordPayment(b, scheme), context.Background()
		p.pay(ctx, b)
		b.ReportAllocs()
		for b.Loop() {
			p.pay(ctx, b)
		}
	}
}

// paymentArithmetic is the RSA and SHA-1 work of a payment and nothing else: three
// public-key operations, the hash under each, and CDA's transaction hash.
type paymentArithmetic struct {
	moduli     [3]big.Int
	signatures [3][]byte
	hashed     [][]byte
	scratch    modexp.Scratch
	plain      [248]byte
}

func (p *recordedPayment) arithmetic(tb testing.TB) *paymentArithmetic {
	tb.Helper()
	a := new(paymentArithmetic)
	for _, key := range emvsim.CAKeys() {
		if bytes.HasPrefix(p.result.AID, key.RID[:]) && key.Index == p.element(0x8F)[0] {
			a.moduli[0].SetBytes(key.Modulus)
		}
	}
	record := p.result.Record
	terminal := record.Find(0x9F37)
	if p.result.ODA.Method == emv.FDDA {
		terminal = slices.Concat(terminal, record.Find(0x9F02), record.Find(0x5F2A), p.element(0x9F69))
	}
	for i, link := range []struct {
		signature, remainder tlv.Tag
		keyAt                int // in the recovered certificate, after the key's length and the exponent's
		extra                []byte
	}{
		{0x90, 0x92, 15, slices.Concat(p.element(0x92), p.element(0x9F32))},
		{0x9F46, 0x9F48, 21, slices.Concat(p.element(0x9F48), p.element(0x9F47), p.staticData())},
		{0x9F4B, 0, 0, terminal},
	} {
		a.signatures[i] = p.element(link.signature)
		plain := a.recover(i)
		body, hash := plain[:len(plain)-sha1.Size-1], plain[len(plain)-sha1.Size-1:len(plain)-1]
		a.hashed = append(a.hashed, slices.Concat(body[1:], link.extra))
		require.Equal(tb, [sha1.Size]byte(hash), sha1.Sum(a.hashed[i]), "the baseline hashes what the payment does")
		if link.keyAt != 0 {
			a.moduli[i+1].SetBytes(slices.Concat(body[link.keyAt:], p.element(link.remainder))[:body[link.keyAt-2]])
		}
	}
	if p.result.ODA.Method == emv.CDA {
		data := p.transactionData()
		sum := sha1.Sum(data)
		require.True(tb, bytes.Contains(a.hashed[2], sum[:]), "the baseline has the transaction hash")
		a.hashed = append(a.hashed, data)
	}
	return a
}

// transactionData returns what CDA's transaction hash covers: the data of GET PROCESSING
// OPTIONS and of any GENERATE AC, and the signed answer without its signature.
func (p *recordedPayment) transactionData() (data []byte) {
	var answer []byte
	for _, step := range p.trace.Steps {
		switch c := step.Command; c[1] {
		case 0xA8:
			data, answer = append(data, c[7:len(c)-1]...), step.Response
		case 0xAE:
			data, answer = append(data, c[5:len(c)-1]...), step.Response
		}
	}
	answer, _ = tlv.Find(answer, 0x77)
	for it := tlv.NewIterator(answer); it.Next(); {
		if it.Tag() != 0x9F4B {
			data = append(data, it.Raw()...)
		}
	}
	return data
}

func (p *recordedPayment) staticData() (data []byte) {
	aip, afl := p.element(0x82), p.element(0x94)
	if options := p.element(0x80); options != nil { // Format 1 has no tags inside.
		aip, afl = options[:2], options[2:]
	}
	for entry := range slices.Chunk(afl, 4) {
		for _, step := range p.trace.Steps {
			if c := step.Command; c[1] == 0xB2 && c[3]>>3 == entry[0]>>3 && c[2] >= entry[1] && c[2] < entry[1]+entry[3] {
				value, _ := tlv.Find(step.Response, 0x70)
				data = append(data, value...)
			}
		}
	}
	if p.element(0x9F4A) != nil {
		data = append(data, aip...)
	}
	return data
}

// recover raises a signature to the power of 3, by the kernels' own means.
func (a *paymentArithmetic) recover(i int) []byte {
	plain := a.plain[:len(a.signatures[i])]
	a.scratch.Exp(plain, a.signatures[i], 1, &a.moduli[i])
	return plain
}

func benchmarkPaymentArithmetic(scheme emvsim.Scheme) func(*testing.B) {
	return func(b *testing.B) {
		a := recordPayment(b, scheme).arithmetic(b)
		b.ReportAllocs()
		for b.Loop() {
			a.compute()
		}
	}
}

func (a *paymentArithmetic) compute() {
	for i := range a.signatures {
		a.recover(i)
	}
	for _, data := range a.hashed {
		sha1.Sum(data)
	}
}

// BenchmarkPaymentRatio alternates short batches of a payment and of its baseline,
// and reports their medians, which a busy machine disturbs far less than means.
func BenchmarkPaymentRatio(b *testing.B) {
	const batch = 10
	for _, scheme := range paymentSchemes {
		b.Run(scheme.name, func(b *testing.B) {
			p, ctx := recordPayment(b, scheme.Scheme), context.Background()
			a := p.arithmetic(b)
			var times [2][]float64
			for b.Loop() {
				for i, work := range []func(){func() { p.pay(ctx, b) }, a.compute} {
					start := time.Now()
					for range batch {
						work()
					}
					times[i] = append(times[i], float64(time.Since(start))/batch)
				}
			}
			median := func(x []float64) float64 { return slices.Sorted(slices.Values(x))[len(x)/2] }
			payment, baseline := median(times[0]), median(times[1])
			b.ReportMetric(payment, "ns/op")
			b.ReportMetric(baseline, "baseline-ns/op")
			b.ReportMetric(payment/baseline, "ratio")
		})
	}
}

func TestPaymentAllocatesNothing(t *testing.T) {
	if testenv.Race {
		t.Skip("the race detector empties pools")
	}
	for _, scheme := range paymentSchemes {
		t.Run(scheme.name, func(t *testing.T) {
			p, ctx := recordPayment(t, scheme.Scheme), t.Context()
			p.arithmetic(t) // It checks the baseline against the card's signatures.
			require.Zero(t, testing.AllocsPerRun(50, func() { p.pay(ctx, t) }))
		})
	}
}
