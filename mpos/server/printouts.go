package server

import (
	"errors"
	"net/http"

	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/mpos/printout"
)

func (s *Server) printReceipt(c *call) error {
	q := newQuery(c)
	o := printout.Options{Shop: s.options.Shop, Copy: printout.Copy(q.text("copy")), Width: int(q.number("width", printout.MinWidth, printout.MaxWidth))}
	render, contentType := printout.Text, "text/plain; charset=utf-8"
	switch q.text("format") {
	case "", "text":
	case "html":
		render, contentType = printout.HTML, "text/html; charset=utf-8"
		c.w.Header().Set("Content-Security-Policy", "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'")
	default:
		q.fail("format", "text or html")
	}
	if err := q.check(); err != nil {
		return err
	}
	r, err := s.receipt(c.r.Context(), c.r.PathValue("order_id"))
	if err != nil {
		return err
	}
	text, err := render(r, o)
	if err != nil {
		return err
	}
	return c.send(http.StatusOK, contentType, []byte(text))
}

// A csvBody begins its response at the first write, so that a refusal can still be a problem.
type csvBody struct {
	*call
	begun bool
}

func (b *csvBody) Write(data []byte) (int, error) {
	if !b.begun {
		b.begun = true
		b.w.Header().Set("Content-Type", "text/csv; charset=utf-8")
		b.w.Header().Set("Content-Disposition", `attachment; filename="payments.csv"`)
	}
	b.limitWriting()
	return b.w.Write(data)
}

func (s *Server) exportPayments(c *call, j *journal.Journal, q *query) error {
	filter := q.filter()
	if err := q.check(); err != nil {
		return err
	}
	body := &csvBody{call: c}
	switch err := printout.WriteCSV(c.r.Context(), body, j, filter, 0); {
	case !body.begun:
		return err
	case err != nil && !errors.Is(err, printout.ErrIncomplete): // The CSV itself marks each order that could not be read.
		s.log.Warn("export cut short", "error", err.Error())
		panic(http.ErrAbortHandler) // A clean end would pass for a whole file.
	}
	return nil
}
