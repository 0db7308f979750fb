package browser

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"

	"github.com/tapkern/tapkern/sim/hostsim"
)

// step takes a step from the receipt on show.
func (p *tab) step(route, amount string) {
	p.t.Helper()
	p.click("#step-" + route)
	p.fill("#step-amount", amount)
	p.click("#step-confirm")
}

func TestAHoldIsCapturedTippedAndRefundedFromItsReceipt(t *testing.T) {
	s, p := visit(t)
	p.tolerate("409")
	p.click("#tab-pay")
	p.click("[name=kind][value=hold]")
	p.charge("100")
	p.click("[data-card=visa]")
	p.see("#receipt", "The amount is reserved")
	p.step("increment", "20")
	p.see("#receipt .sum", "€120.00")

	s.bank.Store(new(func(hostsim.Message) hostsim.Fault { return hostsim.Fault{Decline: "51"} }))
	p.step("increment", "30")
	p.see("#receipt-error", "not enough money")
	s.bank.Store(nil)
	assert.EqualValues(t, 12000, s.host.Held())

	p.click("#step-capture")
	p.see("#step-confirm", "Capture €120.00")
	p.audit()
	p.fill("#step-amount", "110,5")
	p.click("#step-confirm")
	p.see("#receipt", "The customer has paid")
	p.step("tip", "9.50")
	p.see("#receipt .sum", "€120.00")
	s.charged(t, 12000)
	p.audit()

	p.step("refunds", "120.01")
	p.see("#receipt-error", "nothing was changed")
	p.step("refunds", "20")
	p.see("#receipt .sum", "−€20.00")
	s.charged(t, 10000)
	for _, text := range []string{"€100.00", "1 tip: €9.50", "1 refund: €20.00"} {
		p.see("#totals", text)
	}
	p.click("#day-list li:last-child button")
	p.see("#receipt", "got €20.00 back")
}

func TestARefundWhoseAnswerIsLostIsMadeOnce(t *testing.T) {
	s, p := visit(t)
	p.tolerate("502")
	p.sell("70")
	s.inject(func(w http.ResponseWriter, r *http.Request, service http.Handler) {
		if strings.HasSuffix(r.URL.Path, "/refunds") {
			service.ServeHTTP(httptest.NewRecorder(), r)
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		service.ServeHTTP(w, r)
	})
	p.step("refunds", "10")
	p.see("#receipt-error", "may have worked")
	s.mend()
	p.do(chromedp.Reload())
	p.step("refunds", "10")
	p.see("#receipt .sum", "−€10.00")
	assert.EqualValues(t, 6000, s.host.Total())

	s.bank.Store(new(func(hostsim.Message) hostsim.Fault { return hostsim.Fault{Decline: "05"} }))
	p.click("#day-list li:last-child button")
	p.step("refunds", "10")
	p.see("#receipt", "has not been refunded")
	p.see("#receipt-error", "refunding failed")
}

func TestAHoldIsReleased(t *testing.T) {
	s, p := visit(t)
	p.click("#tab-pay")
	p.click("[name=kind][value=hold]")
	p.charge("100")
	p.click("[data-card=visa]")
	p.click("#void")
	p.click("#void-confirm")
	p.see("#receipt h3", "Released")
	assert.Zero(t, s.host.Held())
}
