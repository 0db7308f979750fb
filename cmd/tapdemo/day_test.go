package main

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// Each line is a run of its own, so the simulated host must recall what went before.
func TestADayAcrossRuns(t *testing.T) {
	t.Parallel()
	const pan = "4111111111111111"
	for _, dialect := range []string{"ascii", "bcd"} {
		t.Run(dialect, func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			s.vars[envJournal] = s.path("journal")
			require.Equal(t, pan, s.json(exitDone, "pay --card visa --amount 1 --currency JPY --reveal").PAN)
			for _, c := range []struct {
				status     int
				line, says string
			}{
				{exitDone, "pay --card mastercard --amount 40 --currency EUR --tip 2 --cashback 10 --metadata description=Dinner --order dinner", `52.00 EUR.*Cashback +10.00 EUR`},
				{exitDone, "tip dinner --amount 4", `APPROVED  tip of 4.00 EUR.*sale of 54.00 EUR`},
				{exitFailed, "tip dinner --amount 400", `of the bill`},
				{exitDone, "hold --card visa --amount 100 --currency EUR --order room", `HELD  hold of 100.00 EUR.*Expires`},
				{exitDone, "increment room --amount 20 --key minibar", `hold of 120.00 EUR`},
				{exitDone, "increment room --amount 20 --key minibar --json", `"outcome":"approved".*"minor":12000.*"step"`},
				{exitFailed, "increment room --amount 21 --key minibar", `stands for`},
				{exitNotApproved, "increment room --amount 99999999", `DECLINED  increment.*hold of 120.00 EUR`},
				{exitUsage, "capture room --currency USD", `in EUR`},
				{exitDone, "hold --card visa --amount 30 --currency EUR --order late", `HELD`},
				{exitDone, "hold --card visa --amount 7 --currency EUR --order no-show", `HELD`},
				{exitDone, "void no-show", `VOIDED`},
				{exitDone, "capture room --amount 110", `APPROVED  hold of 110.00 EUR`},
				{exitDone, "capture room --amount 110", `APPROVED  hold of 110.00 EUR`},
				{exitFailed, "capture room --amount 111", `not held`},
				{exitDone, "refund room --amount 10 --order back", `APPROVED  refund of 10.00 EUR.*Refund of +room`},
				{exitDone, "refund room --amount 10 --order back", `APPROVED`},
				{exitFailed, "refund room --amount 100.01", `only 100.00 EUR`},
				{exitUsage, "refund room --amount 1 --card visa", `no card`},
				{exitUsage, "refund room", `--amount`},
				{exitFailed, "tip nothing --amount 1", `no such order`},
				{exitDone, "journal --totals", `Sales +2 +164.00 EUR.*Refunds +1 +10.00 EUR.*Net +154.00 EUR.*1 JPY`},
				{exitDone, "journal --status held", `late .*1 payment`},
				{exitDone, "journal --last-four 1111 --kind refund --from today", `back .*1 payment`},
				{exitDone, "journal --until 2020-01-01", `0 payments`},
				{exitDone, "journal --limit 1 --json", `"next":"\w+"`},
				{exitUsage, "journal --status lost --csv", `"lost"`},
				{exitUsage, "journal --from yesteryear", `2026-03-04`},
				{exitUsage, "journal room --totals", `no order`},
				{exitDone, "journal --csv", `,back,refund,approved,EUR,10.00,-10.00,.*,dinner,sale,`},
				{exitDone, "receipt back --shop-name Hotel", `Hotel.*\*\*\* REFUND \*\*\*.*-10.00 EUR.*\*\*\*\* 1111.*CARDHOLDER`},
				{exitDone, "receipt dinner --html --copy merchant", `<!doctype.*Dinner.*MERCHANT`},
				{exitUsage, "receipt dinner --copy bank", `cardholder`},
				{exitDone, "settle --key monday", `^BALANCED  batch 1.*154.00 EUR`},
				{exitDone, "settle --key monday --json", `"batch":1,.*"balanced":true`},
				{exitDone, "journal --totals --json", `"totals":\[\]`},
				{exitFailed, "void dinner", `cannot be voided`},
				{exitDone, "capture late", `APPROVED  hold of 30.00 EUR`},
				{exitDone, "refund dinner --amount 4", `APPROVED`},
				{exitDone, "settle", `^BALANCED  batch 2.*Net +26.00 EUR`},
			} {
				o := s.want(c.status, c.line, "--dialect", dialect)
				assert.Regexp(t, "(?s)"+c.says, o.stdout+o.stderr, c.line)
				assert.NotContains(t, o.stdout+o.stderr, pan[:12], c.line)
				if strings.HasPrefix(c.line, "receipt") || strings.HasSuffix(c.line, "--csv") {
					assert.NotContains(t, o.stdout, pan[:6], c.line)
				}
			}
		})
	}
}

func TestAVirtualCardAnswersAStepUp(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const pay = "pay --card visa-online --amount 30 --currency EUR --step-up "
	assert.Regexp(t, `"status":"approved".*"stepped_up":true.*"cvm":"online_pin"`, s.want(exitDone, pay+"70 --json").stdout)
	s.want(exitNotApproved, pay+"70 --pin 0000")
	assert.Contains(t, s.want(exitUsage, pay+"51").stderr, "65")
}
