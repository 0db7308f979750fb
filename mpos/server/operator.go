package server

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/mpos"
)

// probeTimeout bounds what a health check or a scrape asks of the journal.
const probeTimeout = 3 * time.Second

func (s *Server) health(c *call) error {
	ctx, cancel := context.WithTimeout(c.r.Context(), probeTimeout)
	defer cancel()
	for _, m := range s.merchants() {
		if err := m.Journal().CheckWritable(ctx); err != nil { // The route needs no token, so only the log has the cause.
			s.log.LogAttrs(ctx, slog.LevelError, "the journal cannot be written", slog.String("error", err.Error()))
			return journalFailing.with("the journal cannot be written, and the service's log says why")
		}
	}
	return c.reply(struct {
		Status string `json:"status"`
	}{"ok"})
}

// backlog is the collector of the gauges that are read from the journal. While that
// fails they are absent, and not zero.
type backlog []*mpos.Merchant

var (
	unsettledGauge = prometheus.NewDesc("tapkern_unsettled_orders", "Orders on which the acquirer's books and the journal differ.", nil, nil)
	personGauge    = prometheus.NewDesc("tapkern_orders_needing_person", "Unsettled orders that a person must resolve.", nil, nil)
)

func (backlog) Describe(to chan<- *prometheus.Desc) {
	to <- unsettledGauge
	to <- personGauge
}

func (b backlog) Collect(to chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), probeTimeout)
	defer cancel()
	var unsettled, needsPerson int
	for _, m := range b {
		n, err := mpos.CountBacklog(ctx, m.Journal())
		if err != nil {
			return
		}
		unsettled, needsPerson = unsettled+n.Unsettled, needsPerson+n.NeedsPerson
	}
	to <- prometheus.MustNewConstMetric(unsettledGauge, prometheus.GaugeValue, float64(unsettled))
	to <- prometheus.MustNewConstMetric(personGauge, prometheus.GaugeValue, float64(needsPerson))
}

type orderEvent struct {
	Time    time.Time   `json:"time"`
	Receipt receiptView `json:"receipt"`
}

// watchMerchant publishes what happens to orders after their requests have been
// answered, until the Server stops.
func (s *Server) watchMerchant() {
	m := s.options.Merchant
	if m == nil {
		return
	}
	context.AfterFunc(s.working, m.Notify(func(c mpos.Change) {
		switch c.Event {
		case mpos.EventSettled, mpos.EventResolved:
			s.events.publish("", "settled", orderEvent{c.Time, viewOf(c.Receipt)})
		case mpos.EventNeedsPerson:
			s.events.publish("", "needs_person", orderEvent{c.Time, viewOf(c.Receipt)})
		default:
			s.publishStep(c)
		}
	}))
}

type resolveRequest struct {
	Resolution mpos.Resolution `json:"resolution"`
	Note       string          `json:"note"`
}

func (s *Server) resolve(c *call, request resolveRequest) error {
	return c.replyReceipt(s.change(c, func(ctx context.Context, orderID string) (*mpos.Receipt, error) {
		return s.options.Merchant.Resolve(ctx, orderID, request.Resolution, request.Note)
	}))
}

// backUp copies the journal to a temporary file first, so that a slow client holds
// up no payment.
func (s *Server) backUp(c *call) error {
	q, whose := newQuery(c), s
	if name := q.text("tenant"); name != "" {
		whose = s.tenants[name]
	}
	switch err := q.check(); {
	case err != nil:
		return err
	case whose == nil:
		return notFound.with("no tenant has this name")
	case whose.options.Merchant == nil:
		return errNoPayments
	}
	if err := chans.Take(c.r.Context(), s.backups); err != nil {
		return err
	}
	defer s.backups.release()
	dir, err := os.MkdirTemp("", "tapkern-backup-")
	if err != nil {
		return err
	}
	defer func() { _ = os.RemoveAll(dir) }()
	path := filepath.Join(dir, "journal")
	if err := whose.options.Merchant.Journal().Backup(c.r.Context(), path); err != nil {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	h := c.w.Header()
	h.Set("Content-Type", "application/octet-stream")
	h.Set("Content-Length", strconv.FormatInt(info.Size(), 10)) // A copy that is cut short then shows as such.
	h.Set("Content-Disposition", `attachment; filename="`+time.Now().UTC().Format("20060102T150405Z")+`.journal"`)
	c.w.WriteHeader(http.StatusOK)
	for err == nil {
		c.limitWriting()
		_, err = io.CopyN(c.w, f, 256<<10)
	}
	if !errors.Is(err, io.EOF) {
		c.status = statusClientGone
	}
	return nil
}
