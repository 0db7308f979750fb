package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/analyze"
	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/kernel/emv/replay"
	"github.com/tapkern/tapkern/sim/emvsim"
)

// traceFlags say what a trace cannot.
type traceFlags struct {
	date    string
	simKeys bool
}

func (f *traceFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.date, "date", "", "the `day`, as 2026-01-31, for a trace whose commands have none")
	cmd.Flags().BoolVar(&f.simKeys, "sim-keys", false, "trust the simulator's CA keys, for a trace of a virtual card")
}

// A recording is a trace or a log, with what judges it.
type recording struct {
	log    []byte
	config *emv.Config
	date   time.Time
}

func (a *app) loadRecording(path string, f *traceFlags) (r recording, err error) {
	if f.date != "" {
		if r.date, err = time.Parse(time.DateOnly, f.date); err != nil {
			return r, usagef("--date must be a day such as 2026-01-31")
		}
	}
	if r.config, err = a.emvConfig(); err != nil {
		return r, err
	}
	if f.simKeys {
		r.config.Keys = addKeys(r.config.Keys, emvsim.CAKeys())
	}
	r.log, err = a.readInput(path)
	return r, err
}

// noteAll tells what was passed over or is in doubt in a file.
func (a *app) noteAll(path string, notes []string) {
	for _, note := range notes {
		a.note("%s: %s", path, note)
	}
}

func (a *app) replayCommand() *cobra.Command {
	var f traceFlags
	cmd := &cobra.Command{
		Use:   "replay FILE.trace",
		Short: "Run the kernel against a recorded card",
		Long: `Run the kernel against a recorded card, as far as its outcome. The file is a trace, or another
tool's log. The amount, currency, date, unpredictable number and terminal data are taken from
the recorded commands. No CA key is trusted but those of --capk and --config.`,
		Example: `  tapdemo replay tap.trace --capk keys.json
  tapdemo pay --card visa --amount 5 --currency EUR --trace tap.trace --reveal
  tapdemo replay tap.trace --sim-keys`,
		Args: needs(1, "the trace file"),
		RunE: a.action(func(ctx context.Context, args []string) error {
			rec, err := a.loadRecording(args[0], &f)
			if err != nil {
				return err
			}
			trace, notes, err := apdu.ParseLog(rec.log)
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			a.noteAll(args[0], notes)
			report, err := replay.Run(ctx, trace, replay.Options{Keys: rec.config.Keys, Revoked: rec.config.Revoked, Date: rec.date})
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			return a.printReplay(report, len(rec.config.Keys) > 0)
		}),
	}
	f.register(cmd)
	return cmd
}

func (a *app) printReplay(report *replay.Report, keys bool) error {
	result := report.Result
	accepted := result.Outcome == emv.Approved || result.Outcome == emv.OnlineRequest
	r := struct {
		resultReport
		Date         string              `json:"date"`
		DateRecorded bool                `json:"date_recorded"`
		Differences  []replay.Difference `json:"differences"`
	}{describeResult(result, a.reveal), result.Time.Format(time.DateOnly), report.DateRecorded, append([]replay.Difference{}, report.Differences...)}
	err := a.report(r, func(p *printer) {
		switch outcome := strings.ToUpper(words(r.Outcome)); {
		case result.Outcome == emv.Approved:
			p.printf("%s offline, in a replay\n", p.good(outcome))
		case accepted:
			p.printf("%s in a replay: the issuer would decide\n", p.good(outcome))
		default:
			p.printf("%s in a replay\n", p.bad(outcome))
		}
		p.field("Reason", r.Reason)
		p.field("Amount", dict.FormatAmount(result.Transaction.Amount, result.Transaction.Currency.Code))
		if r.DateRecorded {
			p.field("Date", r.Date)
		} else {
			p.field("Date", "not recorded, so "+r.Date+" is assumed; --date sets it")
		}
		r.printCard(p)
		p.field("Field 55", r.DE55)
		if len(r.Differences) == 0 {
			p.field("Commands", fmt.Sprintf("%d, as recorded", r.Exchanges))
		} else {
			p.field("Commands", fmt.Sprint(r.Exchanges))
		}
		for _, d := range r.Differences {
			p.field("Differs", d.String())
		}
		if !keys && result.ODA.Err != nil {
			p.printf("%s\n", p.warn(noKeysHint))
		}
	})
	if err == nil && !accepted {
		return errNotApproved
	}
	return err
}

const noKeysHint = "No CA key is trusted: give them with --capk FILE, or --sim-keys for a virtual card."

func (a *app) decodeTraceCommand() *cobra.Command {
	var f traceFlags
	cmd := &cobra.Command{
		Use:     "trace FILE",
		Short:   "Explain a recorded transaction, and verify its certificates and signatures",
		Example: "  tapdemo decode trace tap.trace --capk keys.json",
		Args:    needs(1, "the trace file"),
		RunE: a.action(func(_ context.Context, args []string) error {
			rec, err := a.loadRecording(args[0], &f)
			if err != nil {
				return err
			}
			keys, err := oda.NewKeyStore(rec.config.Keys, rec.config.Revoked)
			if err != nil {
				return err
			}
			report, err := analyze.Log(rec.log, analyze.Options{Keys: keys, Date: rec.date, Reveal: a.reveal})
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			a.noteAll(args[0], report.Notes)
			return a.report(report, func(p *printer) {
				for line := range strings.Lines(report.String()) {
					if line = strings.TrimSuffix(line, "\n"); strings.HasPrefix(line, " ") {
						p.printf("%s\n", line)
					} else {
						p.printf("%s\n", p.bold(line))
					}
				}
				if len(rec.config.Keys) == 0 && report.ODA.Method != analyze.None {
					p.printf("%s\n", p.warn(noKeysHint))
				}
			})
		}),
	}
	f.register(cmd)
	return cmd
}
