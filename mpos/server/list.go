package server

import (
	"cmp"
	"net/url"
	"strconv"
	"time"

	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/journal"
)

const (
	defaultLimit = 50
	maxLimit     = 1000
)

// A query reads a URL's parameters, and keeps the first fault. A parameter that is
// never read is a fault too, since a misspelt filter would select too much.
type query struct {
	values url.Values
	err    error
}

func newQuery(c *call) *query {
	values, err := url.ParseQuery(c.r.URL.RawQuery)
	q := &query{values: values}
	if err != nil {
		q.err = invalidRequest.with("the URL's query is malformed")
	}
	return q
}

func (q *query) fail(name, want string) {
	if q.err == nil {
		q.err = invalidRequest.with("the parameter %q must be %s", name, want)
	}
}

func (q *query) text(name string) string {
	defer q.values.Del(name)
	if len(q.values[name]) > 1 {
		q.fail(name, "given once")
	}
	return q.values.Get(name)
}

// number returns 0 for a parameter that is absent.
func (q *query) number(name string, least, most int64) int64 {
	text := q.text(name)
	n, err := strconv.ParseInt(text, 10, 64)
	if text != "" && (err != nil || n < least || n > most) {
		q.fail(name, "a number from "+strconv.FormatInt(least, 10)+" to "+strconv.FormatInt(most, 10))
	}
	return n
}

func (q *query) flag(name string) bool {
	text := q.text(name)
	if text != "" && text != "true" {
		q.fail(name, "true, or left out")
	}
	return text == "true"
}

func (q *query) time(name string) time.Time {
	text := q.text(name)
	t, err := time.Parse(time.RFC3339, text)
	if text != "" && err != nil {
		q.fail(name, "a time such as 2026-03-04T10:30:00Z, with any + written as %2B")
	}
	return t
}

func (q *query) limit() int { return cmp.Or(int(q.number("limit", 1, maxLimit)), defaultLimit) }

func (q *query) filter() mpos.Filter {
	return mpos.Filter{
		From: q.time("from"), Until: q.time("until"), Status: mpos.Status(q.text("status")), Kind: mpos.Kind(q.text("kind")),
		TerminalID: q.text("terminal_id"), LastFour: q.text("last_four"), Batch: int(q.number("batch", 1, 1<<31-1)),
		AuthorizationCode: q.text("authorization_code"), RRN: q.text("rrn"),
		Unsettled: q.flag("unsettled"), NeedsPerson: q.flag("needs_person"),
	}
}

// check is called once every parameter has been read.
func (q *query) check() error {
	for name := range q.values {
		q.fail(name, "left out, since this route does not take it")
	}
	return q.err
}

// withQuery makes a route of a handler that reads the journal by the URL's parameters.
func (s *Server) withQuery(handle func(*call, *journal.Journal, *query) error) func(*call) error {
	return func(c *call) error {
		if s.options.Merchant == nil {
			return errNoPayments
		}
		return handle(c, s.options.Merchant.Journal(), newQuery(c))
	}
}

func (s *Server) sumUp(c *call, j *journal.Journal, q *query) error {
	filter := q.filter()
	if err := q.check(); err != nil {
		return err
	}
	totals, err := mpos.Totals(c.r.Context(), j, filter)
	if err != nil {
		return err
	}
	return c.reply(struct {
		Totals []mpos.Total `json:"totals"`
	}{totals})
}

func (s *Server) listPayments(c *call, j *journal.Journal, q *query) error {
	filter, cursor, limit := q.filter(), q.text("cursor"), q.limit()
	if err := q.check(); err != nil {
		return err
	}
	page, err := mpos.List(c.r.Context(), j, filter, cursor, limit)
	if err != nil {
		return err
	}
	view := struct {
		Payments []receiptView `json:"payments"`
		Next     string        `json:"next,omitempty"`
		Unread   []string      `json:"unread,omitempty"`
	}{Payments: make([]receiptView, len(page.Receipts)), Next: page.Next}
	for i, r := range page.Receipts {
		view.Payments[i] = viewOf(r)
	}
	for _, err := range page.Unread {
		view.Unread = append(view.Unread, err.Error())
	}
	return c.reply(view)
}
