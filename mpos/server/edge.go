package server

import (
	"context"
	"time"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/mpos/edge"
)

// edge attaches a reader whose driver and kernels run beside it.
func (s *Server) edge(c *call) error {
	return s.upgrade(c, "edge", func(ctx context.Context) (*station, error) {
		link, err := s.hub.AcceptEdge(ctx, c.w, c.r)
		if err != nil {
			return nil, err
		}
		st := &station{Reader: Reader{ID: link.Hello().ID}, link: link}
		if st.edge, err = edge.NewRemote(ctx, link); err != nil {
			_ = link.Close() // It cannot fail.
			return nil, err
		}
		st.info = st.edge.Info()
		if trusts := s.options.TrustEdge; trusts != nil && trusts(st.ID) {
			_ = st.edge.ShareKeys(s.options.TagKeys) // Serve reports a lost edge.
		}
		return st, nil
	})
}

// watchEdge takes the edge's messages, until the link ends after the station. An edge
// has made its first look before it is attached.
func (st *station) watchEdge() {
	st.edge.OnCard(func(came time.Time) { st.update(func() { st.detect(came) }) })
	st.server.work.Go(func() {
		_ = st.edge.Serve(st.server.working, func(report *kernel.Report, err error) { st.reportFromEdge(nil, report, err) })
		_ = st.link.Close() // Its Serve logs why.
	})
	st.endFirstLook()
	<-st.alive.Done()
}

// delegate has the edge do a job for a tag. It needs the lock.
func (st *station) delegate(j *job) {
	var ctx context.Context
	ctx, j.recall = context.WithCancelCause(context.Background())
	j.taken = true
	go func() {
		defer j.recall(nil)
		report, err := st.edge.Do(ctx, j.task, func() { st.update(func() { st.markReady(j) }) })
		if report != nil {
			st.reportFromEdge(j, report, err)
			return
		}
		st.update(st.free)
		st.server.end(j, problemOf(err, readerFailed))
	}()
}

func (st *station) reportFromEdge(j *job, report *kernel.Report, err error) {
	came := time.Now()
	for _, stage := range report.Stages {
		came = came.Add(-stage.Duration)
	}
	if j != nil && (j.since.IsZero() || came.Before(j.since)) {
		st.update(func() { j.since = came })
	}
	_ = st.reportTap(j, came, report, err) // The edge deals with its reader's failures.
}
