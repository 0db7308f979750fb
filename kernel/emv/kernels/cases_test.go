package kernels_test

import (
	"bytes"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/contact"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/sim/emvsim"
)

// reportedCases returns the files that match a pattern, of the cases that lie beside the reference vectors.
func reportedCases(t *testing.T, pattern string) []string {
	t.Helper()
	paths, err := filepath.Glob(filepath.Join(testenv.VectorPath(t, "."), "..", "cases", "emv", pattern))
	require.NoError(t, err)
	if len(paths) == 0 {
		t.Skip("the reported cases are absent")
	}
	return paths
}

// script is a card that gives a trace's answers in turn, each to a command of the same
// kind. It refuses any other.
func (p *tap) script(trace *apdu.Trace) apdu.Transmitter {
	steps := slices.Clone(trace.Steps)
	return apdu.TransmitterFunc(func(_ context.Context, dst, command []byte) ([]byte, error) {
		p.commands = append(p.commands, slices.Clone(command))
		i := slices.IndexFunc(steps, func(s apdu.Step) bool {
			return s.Command[1] == command[1] && (command[1] != insSelect || bytes.Equal(s.Command, command))
		})
		if i < 0 {
			return append(dst, 0x6A, 0x82), nil
		}
		step := steps[i]
		steps = append(slices.Delete(steps, i, i+1), step)
		return append(dst, step.Response...), nil
	})
}

func TestReportedCases(t *testing.T) {
	noMethod := func(c *emv.Config, _ *emv.Combination) { c.Terminal.Capabilities = emv.Capabilities{0x20, 0x08, 0x88} }
	cvmLimit := func(amount int64) setup {
		return func(_ *emv.Config, c *emv.Combination) { c.CVMLimit = emv.LimitOf(amount) }
	}
	cases := map[string]struct {
		scheme emvsim.Scheme
		scenario
	}{
		"amex-below-limit-list-ignored-pin.trace": {emvsim.Amex, scenario{
			amount: 1500, outcome: emv.OnlineRequest, cvm: emv.CVMOnlinePIN, check: all(has(0x9F34, "420000"), has(0x95, "8000040000")),
		}},
		"amex-below-limit-9f34.trace": {emvsim.Amex, scenario{amount: 1500, outcome: emv.OnlineRequest, check: has(0x9F34, "1F0302")}},
		"amex-phone-cvm-failed-below-limit.trace": {emvsim.Amex, scenario{
			amount: 1500, setup: noMethod, outcome: emv.OnlineRequest, check: all(has(0x9F34, "5F0302"), shows(
				emv.MessagePresentCard, emv.MessageSeePhone, emv.MessagePresentAgain, emv.MessageCardReadOK, emv.MessageAuthorising)),
		}},
		// The trace has no answer to GENERATE AC.
		"amex-9f70-no-contact.trace": {emvsim.Amex, scenario{
			amount: 5500, setup: both(noMethod, cvmLimit(0)), outcome: emv.EndApplication, reason: emv.ErrCardRefused,
			check: all(asks(0x80), shows(emv.MessagePresentCard, emv.MessageTryAnotherCard)),
		}},
		"sca-amex-13.trace": {emvsim.Amex, scenario{amount: 1000, outcome: emv.OnlineRequest, check: func(t *testing.T, p *tap) {
			require.NoError(t, p.entry.Continue(t.Context(), emv.OnlineResponse{Code: "13"}, nil, p.Result))
			assert.Equal(t, emv.RequestOnlinePIN, p.Outcome)
		}}},
		"contact-terminal-tag-9f1a-in-record.trace": {emvsim.Visa, scenario{amount: 1000, outcome: emv.OnlineRequest, check: has(0x9F1A, "0000")}},
		"mc-unknown-tag-twice-df3f.trace":           {emvsim.Mastercard, scenario{amount: 1000, outcome: emv.OnlineRequest, check: has(0x9F27, "80")}},
		"mc-magstripe-phone-unverified.trace": {emvsim.Mastercard, scenario{
			amount: 1001, setup: cvmLimit(1000), outcome: emv.EndApplication, reason: emv.ErrCVM, check: ends(emv.MessageTryAnotherCard),
		}},
		// The scripted card gives its TC all the same, and has expired.
		"nokey-visa-offline-card.trace": {emvsim.Visa, scenario{
			amount: 1000, outcome: emv.Declined, reason: emv.ErrExpired, check: starts(insGPO, "831036804000"),
		}},
	}
	for _, path := range reportedCases(t, "*.trace") {
		name := filepath.Base(path)
		t.Run(name, func(t *testing.T) {
			c, ok := cases[name]
			require.True(t, ok, "the case has no row here")
			p, config := &tap{}, kernels.Schemes().DefaultConfig()
			if c.setup != nil {
				c.setup(config, combinationOf(config, c.scheme))
			}
			card, sale := p.script(testenv.Must(apdu.LoadTrace(path))), emv.Transaction{Amount: c.amount, Currency: euro}
			options := emv.Options{UI: func(r emv.UIRequest) { p.ui = append(p.ui, r) }, Now: func() time.Time { return today }}
			var err error
			if strings.HasPrefix(name, "contact") {
				p.Result, err = testenv.Must(contact.New(config, contact.Options{Options: options})).Pay(t.Context(), sale, card)
			} else {
				p.entry = testenv.Must(emv.NewEntryPoint(config, options, kernels.Default()...))
				p.Result, err = p.entry.Pay(t.Context(), sale, func(context.Context, emv.CardRequest) (apdu.Transmitter, error) { return card, nil })
			}
			require.NoError(t, err)
			require.Equal(t, c.outcome, p.Outcome, "%v", p.Reason)
			require.ErrorIs(t, p.Reason, c.reason)
			assert.Equal(t, c.cvm, p.CVM)
			c.check(t, p)
		})
	}
}

func TestReportedLogs(t *testing.T) {
	explain := func(log []byte) string {
		report, err := analyze.Log(log, analyze.Options{Reveal: true})
		require.NoError(t, err)
		require.Empty(t, report.Notes)
		for i := range report.Steps {
			report.Steps[i].Line = 0
		}
		return report.String()
	}
	want := explain(testenv.Vector(t, "emv/traces/visa-qvsdc-online.trace"))
	for _, path := range reportedCases(t, "*.log") {
		assert.Equal(t, want, explain(testenv.Must(os.ReadFile(path))), path)
	}
}
