//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/moov-io/iso8583"
)

const (
	closeBatch   = "92" // these two begin field 3
	closeUpload  = "96"
	outOfBalance = "95"
)

// Reconcile implements [Reconciler], with one currency after another.
func (c *Client) Reconcile(ctx context.Context, b *Batch) (Verdict, error) {
	switch {
	case !c.Supports(Reconciliation):
		return Verdict{}, c.failed(unsupported(Reconciliation))
	case b.Number < 1 || b.NextSTAN == nil || b.Payments == nil:
		return Verdict{}, c.failed(errors.New("a batch needs a Number, NextSTAN and Payments"))
	}
	totals := b.Totals
	if len(totals) == 0 {
		totals = []Total{{}}
	}
	verdict := Verdict{Balanced: true}
	for i, total := range totals {
		if err := c.reconcile(ctx, b, total, i < len(totals)-1, &verdict); err != nil {
			return Verdict{}, c.failed(fmt.Errorf("closing batch %d of terminal %q: %w", b.Number, b.TerminalID, err))
		}
	}
	return verdict, nil
}

func (c *Client) reconcile(ctx context.Context, b *Batch, total Total, more bool, verdict *Verdict) error {
	answer, response, err := c.sendTotals(ctx, b, processingCode(closeBatch, more), total)
	if err != nil || response.Approved {
		return err
	}
	if response.Code != outOfBalance {
		return refusal("reconciliation", response)
	}
	verdict.Balanced = false
	if theirs, ok := c.options.Dialect.readTotals(answer); ok && theirs != total {
		verdict.Host = append(verdict.Host, theirs)
	}
	uploaded, err := c.upload(ctx, b, total.Currency)
	if err != nil {
		return err
	}
	verdict.Uploaded += uploaded
	_, response, err = c.sendTotals(ctx, b, processingCode(closeUpload, more), total)
	if err == nil && !response.Approved {
		return refusal("reconciliation after the upload", response)
	}
	return err
}

// processingCode returns field 3, which ends in 1 while more of the kind follow.
func processingCode(kind string, more bool) string {
	if more {
		return kind + "0001"
	}
	return kind + "0000"
}

func (b *Batch) number() string { return fmt.Sprintf("%06d", b.Number%1_000_000) }

func (c *Client) sendTotals(ctx context.Context, b *Batch, processing string, total Total) (*iso8583.Message, Response, error) {
	stan, err := b.NextSTAN(ctx)
	if err != nil {
		return nil, Response{}, err
	}
	f, r := c.options.Dialect.totalsFields(b, stan, processing, total)
	return c.exchange(ctx, reconciliationRequest, f, r)
}

func (d Dialect) totalsFields(b *Batch, stan int, processing string, total Total) (fields, *Request) {
	r := &Request{
		Operation: Reconciliation, MerchantID: b.MerchantID, TerminalID: b.TerminalID,
		STAN: stan, Time: time.Now(), Zone: b.Zone, Currency: total.Currency,
	}
	f := r.header()
	f[fieldProcessingCode], f[fieldBatch] = processing, b.number()
	d.writeTotals(f, total)
	return f, r
}

// upload sends a currency's payments. It holds each back until it knows whether
// another follows.
func (c *Client) upload(ctx context.Context, b *Batch, currency int) (count int, err error) {
	var last *Request
	for r, err := range b.Payments {
		if err != nil {
			return 0, err
		}
		if r.Currency != currency {
			continue
		}
		if last != nil {
			if err := c.uploadOne(ctx, b, last, true); err != nil {
				return 0, err
			}
		}
		last, count = new(*r), count+1
	}
	if last == nil {
		return 0, nil
	}
	return count, c.uploadOne(ctx, b, last, false)
}

func (c *Client) uploadOne(ctx context.Context, b *Batch, r *Request, more bool) error {
	stan, err := b.NextSTAN(ctx)
	if err != nil {
		return err
	}
	d := c.options.Dialect
	f := d.paymentFields(r)
	d.nameItself(f, r)
	f[fieldProcessingCode] = processingCode(f[fieldProcessingCode][:2], more)
	f[fieldBatch] = fmt.Sprintf("%04d%s%-12s", d.typeOf(r), f[fieldSTAN], f[fieldRRN])
	f[fieldSTAN] = fmt.Sprintf("%06d", stan)
	r.Repeat = false
	_, response, err := c.exchange(ctx, uploadAdvice, f, r)
	if err == nil && !response.Approved {
		return refusal(fmt.Sprintf("upload of trace number %d", r.STAN), response)
	}
	return err
}

func (d Dialect) writeTotals(f fields, t Total) {
	if t.Currency != 0 {
		f[fieldSettlementCurrency] = fmt.Sprintf("%03d", t.Currency)
	}
	if d.PackedTotals && max(t.Sales.Count, t.Refunds.Count) < 1e3 && max(t.Sales.Amount, t.Refunds.Amount) < 1e12 {
		// Two more pairs are for debit cards, which are counted with the rest here.
		f[fieldTotals] = fmt.Sprintf("%03d%012d%03d%012d%030d", t.Sales.Count, t.Sales.Amount, t.Refunds.Count, t.Refunds.Amount, 0)
		return
	}
	net, sign := t.Refunds.Amount-t.Sales.Amount, "C"
	if net < 0 {
		net, sign = -net, "D"
	}
	f[fieldCreditCount], f[fieldCreditAmount] = fmt.Sprintf("%010d", t.Refunds.Count), fmt.Sprintf("%016d", t.Refunds.Amount)
	f[fieldDebitCount], f[fieldDebitAmount] = fmt.Sprintf("%010d", t.Sales.Count), fmt.Sprintf("%016d", t.Sales.Amount)
	f[fieldNet] = fmt.Sprintf("%s%016d", sign, net)
}

func (d Dialect) readTotals(m *iso8583.Message) (t Total, ok bool) {
	t.Currency, _ = strconv.Atoi(get(m, fieldSettlementCurrency))
	sales, salesOK := parseSum(get(m, fieldDebitCount), get(m, fieldDebitAmount))
	refunds, refundsOK := parseSum(get(m, fieldCreditCount), get(m, fieldCreditAmount))
	if packed := get(m, fieldTotals); d.PackedTotals && !salesOK && len(packed) >= 30 {
		sales, salesOK = parseSum(packed[:3], packed[3:15])
		refunds, refundsOK = parseSum(packed[15:18], packed[18:30])
	}
	t.Sales, t.Refunds = sales, refunds
	return t, salesOK && refundsOK
}

func parseSum(count, amount string) (Sum, bool) {
	n, countErr := strconv.ParseUint(count, 10, 31)
	minor, amountErr := strconv.ParseUint(amount, 10, 63)
	return Sum{Count: int(n), Amount: int64(minor)}, countErr == nil && amountErr == nil
}
