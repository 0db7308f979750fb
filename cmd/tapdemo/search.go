package main

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/mpos"
)

// registerFilter adds the flags that select payments.
func registerFilter(cmd *cobra.Command, f *mpos.Filter) {
	s := cmd.Flags()
	s.Var((*moment)(&f.From), "from", "only those from this `time` on: today, 2026-03-04 or 2026-03-04T10:30")
	s.Var((*moment)(&f.Until), "until", "only those before this `time`")
	s.StringVar((*string)(&f.Status), "status", "", "only those of this `status`, such as approved, held or voided")
	s.StringVar((*string)(&f.Kind), "kind", "", "only those of this `kind`: sale, refund or hold")
	s.StringVar(&f.TerminalID, "terminal", "", "only those of the terminal with this `ID`")
	s.StringVar(&f.LastFour, "last-four", "", "only those of a card that ends in these `digits`")
	s.StringVar(&f.AuthorizationCode, "authorization-code", "", "only those with this `code`")
	s.StringVar(&f.RRN, "rrn", "", "only those with this `reference`")
	s.IntVar(&f.Batch, "batch", 0, "only those in the batch of this `number`")
	s.BoolVar(&f.Unsettled, "unsettled", false, "only what the acquirer is yet to acknowledge")
	s.BoolVar(&f.NeedsPerson, "needs-person", false, "only what does not settle by itself")
}

// A moment is a flag for a time, which is local unless it names a zone.
type moment time.Time

func (m *moment) Set(text string) error {
	if text == "today" {
		text = time.Now().Format(time.DateOnly)
	}
	for _, layout := range []string{time.DateOnly, time.RFC3339, "2006-01-02T15:04", "2006-01-02T15:04:05", "2006-01-02 15:04", time.DateTime} {
		if t, err := time.ParseInLocation(layout, text, time.Local); err == nil {
			*m = moment(t)
			return nil
		}
	}
	return errors.New("want a time such as today, 2026-03-04 or 2026-03-04T10:30")
}

func (m *moment) String() string {
	if time.Time(*m).IsZero() {
		return ""
	}
	return time.Time(*m).Format(time.RFC3339)
}

func (*moment) Type() string { return "time" }
