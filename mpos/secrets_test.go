package mpos_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/pgtest"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
	"github.com/tapkern/tapkern/tlv"
)

type syncBuffer struct {
	sync.Mutex
	all []byte
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	b.all = append(b.all, p...)
	return len(p), nil
}

// disguises returns a secret as text, packed, in hex, and in base 64 at each offset.
func disguises(secret string) (forms []string) {
	for _, plain := range []string{secret, string(must(hex.DecodeString(secret[:len(secret)&^1])))} {
		forms = append(forms, plain, hex.EncodeToString([]byte(plain)), strings.Trim(fmt.Sprintf("%d", []byte(plain)), "[]"))
		for offset := range 3 {
			whole := plain[offset : offset+(len(plain)-offset)/3*3]
			if encoded := base64.StdEncoding.EncodeToString([]byte(whole)); len(encoded) >= 8 {
				forms = append(forms, encoded, hex.EncodeToString([]byte(encoded)))
			}
		}
	}
	return forms
}

func show[T any](out *syncBuffer, logger *slog.Logger, v T) {
	fmt.Fprintf(out, "%v %+v %#v %s\n", v, v, v, must(json.Marshal(v)))
	logger.Info("shown", "value", v)
}

func TestNoCardDataReachesLogsErrorsOutputOrTheJournal(t *testing.T) {
	t.Parallel()
	const pan, digits = "4761739001010119", "738291046512"
	pgtest.EachJournal(t, func(t *testing.T, location string) {
		out, issuer := new(syncBuffer), new(emvsim.Issuer)
		logger := slog.New(slog.NewMultiHandler(slog.NewTextHandler(out, nil), slog.NewJSONHandler(out, nil)))
		secrets := []string{pan, digits}
		s := &shop{location: location, options: mpos.Options{Logger: logger, KeepCardData: true, HostTimeout: 3 * patience}}
		s.config = mpos.Config{EnterPIN: enter(digits), Inspect: func(_ context.Context, r *emv.Result) {
			show(out, logger, r)
			if _, rest, ok := strings.Cut(r.Track2.Reveal(), "="); ok && len(rest) >= 12 {
				secrets = append(secrets, rest[:12])
			}
		}}
		s.hostOptions = hostsim.Options{Issuer: issuer, Faults: func(m hostsim.Message) hostsim.Fault {
			return hostsim.Fault{Disconnect: m.Type != "0200" || m.STAN == "000003"} // Nothing settles, so nothing is erased.
		}}
		s.wrap = tapped(func(_ string, r *acquirer.Request, call func() error) error {
			show(out, logger, r)
			err := call()
			fmt.Fprintln(out, err)
			return err
		})
		s.open(t)
		online := emvsim.Config{PAN: pan, PIN: digits, CVMs: []emvsim.CVM{emvsim.OnlinePIN}}
		issuer.Enroll(card(online))
		requireStatus(t, mpos.Approved, s.sell(card(online), "PIN", large))
		s.sell(chipCard(emvsim.Config{PAN: pan, PIN: digits, Faults: emvsim.DeclinesAfterApproval}), "chip", large)
		requireStatus(t, mpos.Reversed, s.sell(card(online), "lost", large))
		s.sell(card(online), "offline", small)
		require.Equal(t, "************0119", s.sell(card(emvsim.Config{PAN: pan, Data: map[tlv.Tag][]byte{0x50: []byte(pan)}}), "label", small).Label)
		s.sell(card(emvsim.Config{PAN: pan, Scheme: emvsim.Mastercard, MagStripe: true}), "stripe", small)
		s.sell(card(emvsim.Config{PAN: pan, Faults: emvsim.BadSignature | emvsim.BadCryptogram}), "clone", small)
		fmt.Fprintln(out, s.Merchant().Flush(t.Context()))
		for r, err := range mpos.History(t.Context(), s.journal) {
			require.NoError(t, err)
			show(out, logger, r)
		}
		require.NoError(t, s.Merchant().Close())

		if strings.HasPrefix(location, "postgres") {
			fmt.Fprintln(out, pgtest.Exec(t, location, "SELECT e::text FROM tapkern_entries e"))
		} else {
			must(out.Write(must(os.ReadFile(location))))
		}
		require.Contains(t, string(out.all), "476173******0119")
		require.Greater(t, len(secrets), 2)
		for _, secret := range secrets {
			for _, form := range disguises(secret) {
				require.False(t, bytes.Contains(out.all, []byte(form)), "found %q, which is %s", form, secret)
			}
		}
	})
}
