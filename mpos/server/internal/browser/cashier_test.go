package browser

import (
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"

	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/sim/hostsim"
)

// sell takes a sale to its approval.
func (p *tab) sell(amount string) {
	p.t.Helper()
	p.charge(amount)
	p.click("[data-card=visa]")
	p.see("#receipt", "Approved")
}

func TestNothingOfAFailedPaymentGoesIntoTheNext(t *testing.T) {
	_, p := visit(t)
	p.tolerate("/cancel")
	for _, typeFive := range []func(){
		func() { p.click("#next"); p.press("5") },
		func() { p.click(`#keys [aria-label="5"]`) },
		func() { p.click("#amount"); p.press("5") },
	} {
		p.charge("12")
		p.click("[data-card=visa-declined]")
		p.see("#receipt", "The customer has not paid")
		typeFive()
		p.see("#charge", "Charge €5.00")
	}
	p.click("[name=kind][value=refund]")
	p.click("#charge")
	p.click("#pay-cancel")
	p.see("#receipt", "The customer has not been refunded")
	assert.Equal(t, "Charge", p.text("#charge"))
}

func TestADoubleClickActsOnce(t *testing.T) {
	s, p := visit(t)
	p.do(chromedp.EmulateViewport(390, 844))
	p.click("#tab-pay")
	p.fill("#amount", "70")
	p.clickTwice("#charge")
	p.see("#prompt", "Present card")
	p.click("[data-card=visa]")
	p.see("#receipt", "Approved")

	p.clickTwice("#void")
	p.see("#void-confirm", "Void €70.00")
	assert.EqualValues(t, 7000, s.host.Total())
	p.clickTwice("#void-confirm")
	p.see("#receipt", "Voided")
	s.charged(t, 0)
}

func TestASlowVoidShowsAtOnceAndDisturbsNoLaterSale(t *testing.T) {
	s, p := visit(t)
	p.sell("70")
	_, release := s.stall(t, "0400")
	p.click("#void")
	p.click("#void-confirm")
	p.see("#receipt h3", "Voiding")
	p.see("#taps", "Voiding")

	p.click("#next")
	p.sell("80")
	p.click("#next")
	release()
	p.see("#taps li:last-child", "Voided")
	p.until(`announcer.textContent.includes("Voided")`)
	assert.Contains(t, p.text("#receipt"), "€80.00")
	assert.True(t, p.focused("#amount"))
	assert.Equal(t, 2, eval[int](p, `taps.children.length`), "a payment has one row")
	s.charged(t, 8000)
}

func TestEachEndingIsInACashiersWords(t *testing.T) {
	s, p := visit(t)
	p.tolerate("404")
	plainly := func(words ...string) {
		t.Helper()
		for _, text := range words {
			p.see("#receipt, #day-status", text)
		}
		assert.NotRegexp(t, `context|response code|\(digits\)`, p.text("main"))
		p.audit()
	}
	arrived, release := s.stall(t, "0200")
	p.charge("70")
	p.click("[data-card=visa]")
	<-arrived
	p.click("#pay-cancel")
	plainly("The customer has not paid", "before the issuer had answered")
	release()

	s.bank.Store(new(func(hostsim.Message) hostsim.Fault { return hostsim.Fault{Decline: "51"} }))
	p.charge("71")
	p.click("[data-card=visa]")
	plainly("€71.00", "The customer has not paid", "not enough money")

	s.bank.Store(new(func(m hostsim.Message) hostsim.Fault {
		return hostsim.Fault{Decline: map[bool]string{true: "25"}[m.Void]}
	}))
	p.sell("72")
	plainly("The customer has paid")
	p.click("#void")
	p.click("#void-confirm")
	plainly("Voided, not confirmed", "Call the bank")
	must(s.merchant.Resolve(t.Context(), eval[string](p, `[...document.querySelectorAll(".paper dd")].find((e) => e.innerText.startsWith("web-")).innerText`),
		mpos.Charged, "the bank says so"))
	p.do(chromedp.Reload())
	plainly("Approved", "The customer has paid")

	p.fill("#find-order", "123456789012")
	p.click("#find button")
	plainly("No payment")
}

func TestARefundsReceiptIsUnlikeASales(t *testing.T) {
	_, p := visit(t)
	const background = `getComputedStyle(document.querySelector(".paper")).backgroundColor`
	p.sell("70")
	ofSale := eval[string](p, background)
	p.click("[name=kind][value=refund]")
	p.sell("70")
	p.see("#receipt .sum", "−€70.00")
	p.see("#receipt", "REFUND")
	p.see("#receipt", "goes back to the customer’s card")
	assert.NotEqual(t, ofSale, eval[string](p, background))
}

func TestAllIsInReachOnASmallPhone(t *testing.T) {
	s, p := visit(t)
	p.do(chromedp.EmulateViewport(360, 640))
	uncovered := func(selector string) {
		t.Helper()
		p.see(selector, "")
		assert.Empty(t, eval[[]string](p, script(`[...document.querySelectorAll(%s)].filter((e) => {
			const box = e.getBoundingClientRect();
			return [box.top + 2, box.bottom - 2].some((y) => !e.contains(document.elementFromPoint(box.x + box.width / 2, y)));
		}).map((e) => e.outerHTML.slice(0, 60))`, selector)), "covered, or out of sight")
	}
	p.see("#cards", "NTAG213")
	p.click("#tab-pay")
	p.fill("#amount", "70")
	uncovered("#charge, #keys button, #amount, #currency")
	p.click("#charge")
	p.see("#prompt", "Present card")
	uncovered("#pay-cancel, #prompt, #progress-amount, #cards-hand button")
	p.click("[data-card=visa]")
	p.see("#receipt", "Approved")
	uncovered("#receipt h3, #next, #void")
	s.charged(t, 7000)
}

func TestTheCurrencyPicker(t *testing.T) {
	s, p := visit(t)
	p.click("#tab-pay")
	p.until(`currency.options.length > 100`)
	assert.Equal(t, "EUR", eval[string](p, "currency.value"))
	p.fill("#amount", "12.5")
	p.fill("#currency", "JPY")
	p.see("#pay-error", "JPY has no decimals")
	p.see("#keys", "00")
	p.do(chromedp.Reload())
	p.until(`currency.value === "JPY"`)
	p.sell("12000")
	p.see("#receipt .sum", "¥12,000")
	s.charged(t, 12000)
	assert.Equal(t, 392, s.host.Bookings()[0].Currency)
}
