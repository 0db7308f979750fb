package sun_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/ndefsuite"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/sun"
)

// foreign presents another issuer's tag, and returns its keys.
func foreign(t *testing.T, change func(*dump.Image)) (b *bench, keys []desfire.Key) {
	b, old := newBench(t, change), setup(t, 9, usual)
	require.NoError(t, b.provision(old))
	for _, key := range old.Issuer.Keys(b.chip.Image().Version[14:21]) {
		keys = append(keys, testenv.Must(desfire.NewKey(desfire.AES, key[:])))
	}
	return b, keys
}

func TestAMissingKeyChangesNothing(t *testing.T) {
	for missing := range 5 {
		b, keys := foreign(t, nil)
		s, before := setup(t, 1, usual), b.chip.Image()
		s.OtherKeys = slices.Delete(keys, missing, missing+1)
		_, resetErr := s.Reset(t.Context(), b.tap())
		for _, err := range []error{resetErr, b.provision(s)} {
			require.ErrorIs(t, err, tags.ErrAccess)
			require.ErrorContains(t, err, fmt.Sprintf("key %d is neither", missing))
		}
		require.Equal(t, before, b.chip.Image(), "without key %d", missing)
	}
}

func TestTornTakeoverOfAnotherIssuersTag(t *testing.T) {
	for n, done := 0, false; !done; n++ {
		b, keys := foreign(t, nil)
		s, tag := setup(t, 1, "https://new.example/{picc}/{mac}"), b.tap()
		s.OtherKeys = keys
		b.card.Field.RemoveDuring(n)
		_, _, err := s.Provision(t.Context(), tag)
		done = err == nil
		require.NoError(t, b.provision(s), "pulled at %d", n)
		_, err = s.Issuer.Verifier().Verify(b.url())
		require.NoError(t, err, "pulled at %d", n)
	}
}

func TestWrongKeysAreSentSparingly(t *testing.T) {
	failures := func(b *bench, s sun.Setup) (n int) {
		b.card.Present(ndefsuite.Altered{Card: b.chip, Change: func(command []byte, exchange func([]byte) []byte) []byte {
			answer := exchange(command)
			if bytes.Equal(answer, []byte{0x91, 0xAE}) || bytes.Equal(answer, []byte{0x91, 0x1E}) {
				n++
			}
			return answer
		}})
		_, _, _ = s.Provision(t.Context(), desfire.New(b.card))
		return n
	}
	b, s := newBench(t, nil), setup(t, 1, usual)
	require.Zero(t, failures(b, s), "the factory's tag")
	require.Zero(t, failures(b, s), "the issuer's own tag")

	b, keys := foreign(t, nil)
	s.OtherKeys = []desfire.Key{keys[1], keys[1].WithVersion(7), desfire.FactoryKey(desfire.AES)}
	require.Equal(t, 3, failures(b, s), "each different key is tried once, as key 0 alone")

	b, s.OtherKeys = foreign(t, func(img *dump.Image) { img.UID = []byte{0x08, 1, 2, 3} })
	require.Equal(t, 1+2+3+4+5, failures(b, s), "key 1 has shown the UID, and is not sought again")
}

// Whichever command the tag refuses, an error that callers take for a refusal comes
// only from a tag that is unchanged.
func TestARefusalMeansThatNothingChanged(t *testing.T) {
	refusals := []error{tags.ErrAccess, tags.ErrReadOnly, tags.ErrNoNDEF, errors.ErrUnsupported}
	for _, status := range []string{"919D", "91AE", "911C", "6A82"} {
		for at, reached := 0, true; reached; at++ {
			b := newBench(t, func(img *dump.Image) { img.Applications[0].Files[1].Settings[2] = 0xEE })
			before, sent := b.chip.Image(), 0
			b.card.Present(ndefsuite.Altered{Card: b.chip, Change: func(command []byte, exchange func([]byte) []byte) []byte {
				if sent++; sent == at+1 {
					return testenv.Hex(status)
				}
				return exchange(command)
			}})
			_, _, err := setup(t, 1, usual).Provision(t.Context(), desfire.New(b.card))
			reached = sent > at
			require.Equal(t, reached, err != nil)
			if slices.ContainsFunc(refusals, func(refusal error) bool { return errors.Is(err, refusal) }) {
				require.Equal(t, before, b.chip.Image(), "%s at %d: %v", status, at, err)
			}
		}
	}
}

func TestOnlyALinkThatAPhoneOpensIsProvisioned(t *testing.T) {
	for _, text := range []string{"www.e.com/{picc}/{mac}", "e.com:8080/{picc}/{mac}", "https:/e.com/{picc}/{mac}", "?e={picc}&c={mac}"} {
		require.ErrorContains(t, newBench(t, nil).provision(setup(t, 1, text)), "needs a scheme", text)
	}
	v := sun.Verifier{Template: setup(t, 1, "www.e.com/{picc}/{mac}").Template}
	_, err := v.Verify("www.e.com/" + picc + "/" + mac)
	require.NoError(t, err, "tags that have such a link still verify")
}
