package ultralight_test

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/originality"
	"github.com/tapkern/tapkern/tags/ultralight"
)

var (
	password = ultralight.Password{0x11, 0x22, 0x33, 0x44}
	pack     = ultralight.PACK{0xAB, 0xCD}
	key      = ultralight.Key([]byte("0123456789abcdef"))
	all      = ultralight.Protection{FirstPage: 4, Reads: true}
)

func TestPassword(t *testing.T) {
	ctx := t.Context()
	for _, product := range []tags.Product{tags.UltralightUL11, tags.UltralightUL21, tags.NTAG210, tags.NTAG213, tags.NTAG216} {
		b := newBench(t, product, nil)
		require.NoError(t, b.FormatNDEF(ctx))
		head := b.pages(0, 16)
		require.ErrorIs(t, b.Protect(ctx, all), tags.ErrAccess, "the password is not proved")
		require.NoError(t, b.SetPassword(ctx, password, pack))
		require.NoError(t, b.Protect(ctx, all))
		require.Equal(t, head, b.pages(0, 16), "no one-time bit is set, as it is in nfcpy issue 236")

		b.tapAgain()
		require.ErrorIs(t, b.WriteNDEF(ctx, filler(9)), tags.ErrAccess)
		require.ErrorIs(t, b.SetPassword(ctx, password, pack), tags.ErrAccess)
		b.requireNoWrite(t)
		require.Zero(t, b.sent[0x1B], "no password is ever guessed")

		// nfc-pcsc issue 36: a failure is reported, and the tag is usable after it.
		_, err := b.Authenticate(ctx, ultralight.FactoryPassword())
		require.ErrorIs(t, err, tags.ErrAccess)
		require.Equal(t, 1, b.sent[0x1B])
		require.ErrorIs(t, b.AuthenticatePACK(ctx, password, ultralight.PACK{}), ultralight.ErrImpostor)
		require.NoError(t, b.AuthenticatePACK(ctx, password, pack))
		require.NoError(t, b.WriteNDEF(ctx, filler(9)))
		img, err := b.Dump(ctx, nil)
		require.NoError(t, err)
		require.Equal(t, 8, img.Memory.Unknown())
		config, err := b.Config(ctx)
		require.NoError(t, err)
		require.Equal(t, ultralight.Config{Protected: true, Protection: all}, config)
		require.NoError(t, b.Unprotect(ctx))

		b.tapAgain()
		b.requireMessage(t, filler(9))
	}
}

func TestAuthLimitAndConfigLock(t *testing.T) {
	ctx, b := t.Context(), newBench(t, tags.NTAG213, nil)
	require.Error(t, b.SetAuthLimit(ctx, 8))
	require.NoError(t, b.SetAuthLimit(ctx, 2))
	require.NoError(t, b.LockConfig(ctx))
	require.NoError(t, b.LockConfig(ctx))
	b.tapAgain()
	require.ErrorIs(t, b.SetAuthLimit(ctx, 0), tags.ErrReadOnly)
	require.NoError(t, b.SetPassword(ctx, password, pack))
	for _, p := range []ultralight.Password{{1}, {2}, password} {
		_, err := b.Authenticate(ctx, p)
		require.ErrorIs(t, err, tags.ErrAccess)
	}
}

func TestTripleDES(t *testing.T) {
	ctx, b := t.Context(), newBench(t, tags.UltralightC, nil)
	require.NoError(t, b.AuthenticateKey(ctx, ultralight.FactoryKey()))
	require.NoError(t, b.FormatNDEF(ctx))
	require.NoError(t, b.SetKey(ctx, key))
	require.Equal(t, "76543210fedcba98", string(b.pages(44, 4)))
	require.NoError(t, b.Protect(ctx, all))
	b.tapAgain()
	require.ErrorIs(t, b.AuthenticateKey(ctx, ultralight.FactoryKey()), tags.ErrAccess)
	require.ErrorIs(t, b.WriteNDEF(ctx, filler(99)), tags.ErrAccess)
	require.NoError(t, b.AuthenticateKey(ctx, key))
	require.NoError(t, b.WriteNDEF(ctx, filler(99)))
	b.requireMessage(t, filler(99))

	b = newBench(t, tags.UltralightC, map[int]string{40: "0080"})
	require.ErrorIs(t, b.SetKey(ctx, key), tags.ErrReadOnly)
	b.requireNoWrite(t)
}

func TestATornChangeOfSecretNeverLocksTheOwnerOut(t *testing.T) {
	ctx := t.Context()
	byPassword := func(p ultralight.Password) func(*bench) error {
		return func(b *bench) error { _, err := b.Authenticate(ctx, p); return err }
	}
	byKey := func(k ultralight.Key) func(*bench) error {
		return func(b *bench) error { return b.AuthenticateKey(ctx, k) }
	}
	for product, c := range map[tags.Product]struct{ before, after, change func(*bench) error }{
		tags.NTAG213: {
			byPassword(ultralight.FactoryPassword()), byPassword(password),
			func(b *bench) error { return b.SetPassword(ctx, password, pack) },
		},
		tags.UltralightC: {byKey(ultralight.FactoryKey()), byKey(key), func(b *bench) error { return b.SetKey(ctx, key) }},
	} {
		for n, done := 0, false; !done; n++ {
			b := newBench(t, product, nil)
			require.NoError(t, c.before(b))
			require.NoError(t, b.Protect(ctx, all))
			b.card.Field.RemoveDuring(n)
			err := c.change(b)
			done = err == nil
			require.True(t, done || errors.Is(err, readers.ErrCardRemoved), err)
			b.tapAgain()
			_, errOpen := b.ReadPages(ctx, nil, 4, 1)
			require.False(t, done && errOpen == nil, "protection is back")
			require.True(t, errOpen == nil || c.after(b) == nil || !done && c.before(b) == nil, n)
		}
	}
}

// recorded is an Ultralight C that plays back one authentication.
type recorded struct {
	*tagsim.Type2
	challenge, token, proof []byte
}

func (r recorded) Exchange(dst, c []byte) ([]byte, error) {
	switch {
	case c[0] == 0x1A:
		return slices.Concat(dst, []byte{0xAF}, r.challenge), nil
	case c[0] == 0xAF && bytes.Equal(c[1:], r.token):
		return slices.Concat(dst, []byte{0}, r.proof), nil
	}
	return dst, air.ErrNAK
}

func TestReferenceAuthentications(t *testing.T) {
	type exchange struct {
		Key       string
		Challenge string `json:"enc_rnd_b"`
		RndA      string `json:"rnd_a"`
		Token     string `json:"reader_token"`
		Proof     string `json:"enc_rnd_a_rot"`
	}
	published := exchange{ //nolint:gosec // The example in NXP's data sheet MF0ICU2, 7.5.6.
		Key: "49454D4B41455242214E4143554F5946", Challenge: "577293FD2F34CA51", RndA: "A8AF3B256C75ED40",
		Token: "0A638559FC7737F9F15D7862EBBE967A", Proof: "3B884FA07C137CE1",
	}
	for _, c := range testenv.Cases(t, "tags/tagcrypto.json", "ultralight_c_auth", published) {
		chip := recorded{newBench(t, tags.UltralightC, nil).chip, testenv.Hex(c.Challenge), testenv.Hex(c.Token), testenv.Hex(c.Proof)}
		tag := ultralight.New(cardtest.New(chip))
		tag.SetRandom(bytes.NewReader(testenv.Hex(c.RndA + c.RndA)))
		require.NoError(t, tag.AuthenticateKey(t.Context(), ultralight.Key(testenv.Hex(c.Key))))
		chip.proof[0]++
		require.ErrorIs(t, tag.AuthenticateKey(t.Context(), ultralight.Key(testenv.Hex(c.Key))), ultralight.ErrImpostor)
	}
}

func TestOriginalityOfARealTag(t *testing.T) {
	img, _, err := dump.Load(testenv.VectorPath(t, "tags/dumps/flipper_empty_ntag213.nfc"))
	require.NoError(t, err)
	chip, err := tagsim.NewType2FromImage(img)
	require.NoError(t, err)
	signer, err := ultralight.New(cardtest.New(chip)).VerifyOriginality(t.Context())
	require.NoError(t, err)
	require.Equal(t, originality.NTAG21x, signer)
}

func TestCounters(t *testing.T) {
	ctx := t.Context()
	count := func(b *bench, n int) uint32 {
		v, err := b.Counter(ctx, n)
		require.NoError(t, err)
		return v
	}
	b := newBench(t, tags.UltralightUL11, nil)
	require.NoError(t, b.IncrementCounter(ctx, 1, 0xFFFFFE))
	require.ErrorContains(t, b.IncrementCounter(ctx, 1, 2), "at most 1")
	require.Error(t, b.IncrementCounter(ctx, 3, 1))
	b.card.Field.RemoveDuring(1)
	require.ErrorIs(t, b.IncrementCounter(ctx, 0, 5), readers.ErrCardRemoved)
	b.tapAgain()
	require.Equal(t, []uint32{5, 0xFFFFFE}, []uint32{count(b, 0), count(b, 1)})
	torn, err := b.CounterTorn(ctx, 0)
	require.NoError(t, err)
	require.False(t, torn)
	img, err := b.Dump(ctx, nil)
	require.NoError(t, err)
	require.Equal(t, dump.Counter{Value: 5, Tearing: 0xBD}, img.Counters[0])

	b = newBench(t, tags.NTAG203, nil)
	require.NoError(t, b.IncrementCounter(ctx, 0, 1000))
	require.ErrorContains(t, b.IncrementCounter(ctx, 0, 16), "at most 15")
	require.NoError(t, b.IncrementCounter(ctx, 0, 15))
	require.EqualValues(t, 1015, count(b, 0))

	b = newBench(t, tags.NTAG215, nil)
	_, err = b.Counter(ctx, ultralight.NFCCounter)
	require.ErrorIs(t, err, tags.ErrAccess)
	require.NoError(t, b.SetNFCCounter(ctx, true))
	for range 3 {
		b.tapAgain()
		b.requireMessage(t, nil)
	}
	require.EqualValues(t, 3, count(b, ultralight.NFCCounter))
	require.ErrorIs(t, b.IncrementCounter(ctx, ultralight.NFCCounter, 1), errors.ErrUnsupported)
}

func TestWhatAChipOrReaderLacksIsUnsupported(t *testing.T) {
	noNative := newBench(t, tags.NTAG213, nil)
	noNative.card.NoNative = true
	for _, b := range []*bench{newBench(t, tags.Ultralight, nil), noNative} {
		for i, call := range []func(context.Context) error{
			func(ctx context.Context) error { _, err := b.Version(ctx); return err },
			func(ctx context.Context) error { _, err := b.Signature(ctx); return err },
			func(ctx context.Context) error { _, err := b.Counter(ctx, 2); return err },
			func(ctx context.Context) error { _, err := b.Authenticate(ctx, password); return err },
			func(ctx context.Context) error { return b.AuthenticateKey(ctx, key) },
			func(ctx context.Context) error { return b.SetPassword(ctx, password, pack) },
			func(ctx context.Context) error { return b.SetKey(ctx, key) },
			func(ctx context.Context) error { return b.Protect(ctx, all) },
			b.Unprotect, b.LockConfig,
		} {
			require.ErrorIs(t, call(t.Context()), errors.ErrUnsupported, i)
		}
		b.requireNoWrite(t)
	}
}

// namedC is an Ultralight C on a reader that names it in the ATR.
type namedC struct{ *cardtest.Card }

func (namedC) Activation() readers.Activation {
	return readers.Activation{ATR: testenv.Hex("3B8F8001804F0CA00000030603003A0000000051")}
}

func TestNoKeyIsWrittenThatTheReaderCouldNotPresent(t *testing.T) {
	b := newBench(t, tags.UltralightC, nil)
	b.card.NoNative = true
	b.Reset(namedC{b.card})
	require.ErrorIs(t, b.SetKey(t.Context(), key), errors.ErrUnsupported)
	b.requireNoWrite(t)
}

func TestSecretsPrintMasked(t *testing.T) {
	secrets := struct {
		P ultralight.Password
		K *ultralight.Key
	}{password, &key}
	var out bytes.Buffer
	fmt.Fprintf(&out, "%v %+v %#v %x %d %s", secrets, secrets, secrets, password, key, key)
	slog.New(slog.NewTextHandler(&out, &slog.HandlerOptions{ReplaceAttr: func(_ []string, a slog.Attr) slog.Attr {
		if a.Key == slog.TimeKey {
			return slog.Attr{}
		}
		return a
	}})).Info("", "p", password, "k", key)
	require.NoError(t, json.NewEncoder(&out).Encode(secrets))
	require.NotRegexp(t, `[0-9]`, out.String())
}
