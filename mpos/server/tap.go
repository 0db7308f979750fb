package server

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/jsonview"
	"github.com/tapkern/tapkern/tags"
)

type tapView struct {
	Reader    string            `json:"reader"`
	Time      time.Time         `json:"time"`
	Action    string            `json:"action"`
	Product   tags.Product      `json:"product"`
	UID       string            `json:"uid"`
	Capacity  int               `json:"capacity"`
	ReadOnly  bool              `json:"read_only"`
	NDEF      *string           `json:"ndef"`
	Records   []jsonview.Record `json:"records"`
	Exchanges int               `json:"exchanges"`
	Stages    []stage           `json:"stages"`
	Error     *problem          `json:"error,omitempty"`

	PartlyLocked bool `json:"partly_locked,omitempty"`
	*infoView
}

// An infoView is what only an inspection tells.
type infoView struct {
	Protected      bool       `json:"protected"`
	WriteProtected bool       `json:"write_protected"`
	Original       *bool      `json:"original"`
	Facts          tags.Facts `json:"facts"`
	NDEFError      string     `json:"ndef_error,omitempty"` // why the message has no records
}

// serveTap reads a card, or does the job that was waiting before it came. Once
// begun it outlasts the watch and the client, so that no write is left half done.
func (st *station) serveTap(tap kernel.Tap, j *job) error {
	s := st.server
	ctx, cancel := context.WithTimeout(s.working, maxWait)
	defer cancel()
	task := j.taskOrRead()
	visit, err := tap.Open(ctx, cmp.Or(task.Keys, s.options.TagKeys), s.options.Processors...)
	task.Keys = nil
	switch {
	case err != nil:
	case j == nil || j.row == nil:
		err = visit.Do(ctx, task)
	default:
		if err = visit.Check(ctx, task); err == nil {
			err = j.row.Apply(ctx, visit)
		}
	}
	return st.reportTap(j, tap.Time, &visit.Report, err)
}

// taskOrRead returns the job's task. With no job, a tag is read.
func (j *job) taskOrRead() kernel.Task {
	if j == nil {
		return kernel.Task{Action: kernel.Read}
	}
	return j.task
}

// reportTap publishes what a reader or an edge has done with a tag, and ends its job.
func (st *station) reportTap(j *job, came time.Time, report *kernel.Report, err error) error {
	s := st.server
	watch := stopwatch{metrics: s.metrics, last: came}
	if j != nil {
		watch.last = j.since
		watch.lap("detect", came)
	}
	v := &tapView{Reader: st.ID, Time: came, Action: string(j.taskOrRead().Action)}
	err = cmp.Or(err, v.fill(report, watch))

	outcome := "ok"
	if err != nil {
		if v.Error = problemOf(err, readerFailed); s.working.Err() != nil {
			v.Error = errShuttingDown
		}
		outcome = v.Error.Code
	}
	s.metrics.taps.WithLabelValues(v.Action, outcome).Inc()
	s.log.Info("tap", "reader", st.ID, "action", v.Action, "product", v.Product, "outcome", outcome, "took", time.Since(came))
	s.events.publish(st.ID, "tap", v)
	st.update(func() {
		st.served++
		if j != nil {
			st.free()
		}
	})
	if j != nil {
		j.tap = v
		s.end(j, nil)
	}
	return err
}

// fill copies a report, and times its stages on the watch. A tag that is
// protected or malformed is an error to a client, unless it is only inspected.
func (v *tapView) fill(r *kernel.Report, watch stopwatch) error {
	var work time.Duration
	for _, step := range r.Stages {
		if step.Name == kernel.StageIdentify {
			watch.lap("classify", watch.last.Add(step.Duration))
		} else {
			work += step.Duration
		}
	}
	if len(r.Stages) > 1 {
		watch.lap(v.Action, watch.last.Add(work))
	}
	message, err := r.Records()
	v.Product, v.UID, v.Records = r.Identity.Product, fmt.Sprintf("%X", r.UID), jsonview.Records(message)
	v.Exchanges, v.Stages, v.PartlyLocked = r.Exchanges, watch.stages, r.PartlyLocked
	if r.HasMessage {
		v.NDEF = new(fmt.Sprintf("%X", r.Message))
	}
	if r.Area != nil {
		v.Capacity, v.ReadOnly = r.Area.Capacity, r.Area.ReadOnly
	}
	switch d := r.Description; {
	case d != nil && v.Action == string(kernel.Inspect):
		v.infoView = &infoView{Protected: r.Protected, WriteProtected: d.WriteProtected, Original: d.Original, Facts: d.Facts}
		if err != nil {
			v.NDEFError = err.Error()
		}
	case r.Protected:
		return fmt.Errorf("%w: the service has no key or password that opens it", tags.ErrAccess)
	case err != nil:
		return fmt.Errorf("%w: %w", tags.ErrCorrupt, err)
	}
	return nil
}
