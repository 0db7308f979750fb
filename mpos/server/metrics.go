package server

import (
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"
)

// The metrics' labels come from fixed sets, never from a client or a card.
type metrics struct {
	registry                 *prometheus.Registry
	handler                  http.Handler
	taps, payments, requests *prometheus.CounterVec
	stages                   *prometheus.HistogramVec
	readers                  *prometheus.GaugeVec
	dropped                  prometheus.Counter
}

func newMetrics() *metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	auto := promauto.With(registry)
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return auto.NewCounterVec(prometheus.CounterOpts{Name: name, Help: help}, labels)
	}
	return &metrics{
		registry: registry,
		handler:  promhttp.HandlerFor(registry, promhttp.HandlerOpts{}),
		taps:     counter("tapkern_taps_total", "Tags read or written.", "action", "outcome"),
		payments: counter("tapkern_payments_total", "Payments ended or voided.", "kind", "status"),
		requests: counter("tapkern_http_requests_total", "Requests answered.", "route", "status"),
		dropped:  counter("tapkern_event_streams_dropped_total", "Event streams closed for falling behind.").WithLabelValues(),
		readers:  auto.NewGaugeVec(prometheus.GaugeOpts{Name: "tapkern_readers", Help: "Readers attached."}, []string{"relayed"}),
		stages: auto.NewHistogramVec(prometheus.HistogramOpts{
			Name: "tapkern_stage_seconds", Help: "Time in each stage of a tap or a payment.",
			Buckets: prometheus.ExponentialBuckets(0.0005, 2, 18),
		}, []string{"stage"}),
	}
}

func (m *metrics) serve(c *call) error {
	c.limitWriting()
	m.handler.ServeHTTP(c.w, c.r)
	return nil
}

type stage struct {
	Name         string  `json:"name"`
	Milliseconds float64 `json:"ms"`
}

// A stopwatch times stages that follow one another.
type stopwatch struct {
	metrics *metrics
	last    time.Time
	stages  []stage
}

func (w *stopwatch) lap(name string, end time.Time) {
	took := end.Sub(w.last)
	w.last, w.stages = end, append(w.stages, stage{name, float64(took.Microseconds()) / 1000})
	w.metrics.stages.WithLabelValues(name).Observe(took.Seconds())
}
