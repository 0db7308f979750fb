package browser

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// sell takes a sale through the API, as another till would.
func (s *service) sell(t *testing.T, order, amount, currency, card string) {
	t.Helper()
	body := fmt.Sprintf(`{"amount":%q,"currency":%q,"virtual_card":%q}`, amount, currency, card)
	request := must(http.NewRequestWithContext(t.Context(), http.MethodPost, s.url+"v1/sales", strings.NewReader(body)))
	request.Header = http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}, "Idempotency-Key": {order}}
	response, err := s.web.Client().Do(request)
	require.NoError(t, err)
	require.NoError(t, response.Body.Close())
	require.Equal(t, http.StatusOK, response.StatusCode)
}

func (p *tab) find(text string) {
	p.t.Helper()
	p.fill("#find-order", text)
	p.click("#find button")
}

func (p *tab) rows(n int) {
	p.t.Helper()
	p.until(script(`document.querySelectorAll("#day-list > li").length === %s`, n))
}

func TestTheDaysPaymentsAndTheSearch(t *testing.T) {
	s, p := visit(t)
	p.tolerate("404") // The text is tried as an order ID too.
	p.click("#tab-pay")
	p.see("#day", "No payment yet")
	s.sell(t, "table 7", "70", "EUR", "mastercard")
	s.sell(t, "table 8", "80", "USD", "amex")
	s.sell(t, "table 9", "90", "EUR", "mastercard")
	p.rows(3)
	p.see("#day-list li:first-child", "€90.00")
	p.see("#totals", "2 sales: €160.00")
	p.see("#totals", "$80.00")

	p.click("#day-list li:last-child button")
	p.see("#receipt", "table 7")
	p.click("#void")
	p.click("#void-confirm")
	p.see("#day-list li:last-child", "Voided")
	p.see("#totals", "1 sale: €90.00")
	p.do(chromedp.Reload())
	p.rows(3)
	p.see("#day-list li:last-child", "Voided")
	p.audit()

	p.see("#receipt", "table 7")
	p.find(regexp.MustCompile(`\*(\d{4})`).FindStringSubmatch(p.text("#receipt"))[1])
	p.rows(2)
	for text, order := range map[string]string{"table 8": "table 8", s.host.Bookings()[2].RRN: "table 9", "s00001": "table 7"} {
		p.find(text)
		p.see("#receipt", order)
		assert.Equal(t, "Found", p.text("#day-title"))
	}
	p.fill("#find-order", "")
	p.rows(3)
}
