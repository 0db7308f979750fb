package server

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/internal/jsonview"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/ndef"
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
}

const (
	actionRead  = "read"
	actionWrite = "write"
)

// serveTap reads a card, or writes it if a job was waiting to before it came. Once
// begun it outlasts the watch and the client, so that no write is left half done.
func (st *station) serveTap(tap kernel.Tap, j *job) error {
	s := st.server
	v := &tapView{Reader: st.ID, Time: tap.Time, Action: actionRead, Product: tap.Identity.Product, Records: []jsonview.Record{}}
	watch := stopwatch{metrics: s.metrics, last: tap.Time}
	var message []byte
	if j != nil {
		watch.last = j.since
		if watch.lap("detect", tap.Time); j.state == stateWriting {
			v.Action, message = actionWrite, j.message
		}
	}

	ctx, cancel := context.WithTimeout(s.working, maxWait)
	defer cancel()
	err := v.classify(ctx, tap, s.options.Processors)
	if watch.lap("classify", time.Now()); err == nil {
		err = v.process(ctx, tap, message)
		watch.lap(v.Action, time.Now())
	}
	v.Exchanges, v.Stages = tap.Card().Exchanges(), watch.stages

	outcome := "ok"
	if err != nil {
		if v.Error = problemOf(err, readerFailed); s.working.Err() != nil {
			v.Error = errShuttingDown
		}
		outcome = v.Error.Code
	}
	s.metrics.taps.WithLabelValues(v.Action, outcome).Inc()
	s.log.Info("tap", "reader", st.ID, "action", v.Action, "product", v.Product, "outcome", outcome, "took", time.Since(tap.Time))
	s.events.publish(st.ID, "tap", v)
	st.update(func() {
		if st.served++; j != nil {
			st.free()
		}
	})
	if j != nil {
		j.tap = v
		s.end(j, nil)
	}
	return err
}

func (v *tapView) classify(ctx context.Context, tap kernel.Tap, processors []kernel.Processor) error {
	if tap.Identity.Family != tags.FamilyContact {
		uid, err := tap.UID(ctx)
		if err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return err
		}
		v.UID = fmt.Sprintf("%X", uid)
	}
	identity, err := tap.Identify(ctx)
	if err != nil {
		return err
	}
	v.Product = identity.Product
	for _, process := range processors {
		if err := process(ctx, tap); err != nil {
			return err
		}
	}
	return nil
}

// process reads the tag, or writes message to it.
func (v *tapView) process(ctx context.Context, tap kernel.Tap, message []byte) error {
	tag, err := tap.NDEF()
	switch {
	case err != nil:
	case v.Action == actionWrite:
		err = tag.WriteNDEF(ctx, message)
	default:
		message, err = tag.ReadNDEF(ctx, nil)
	}
	if v.Action == actionRead && errors.Is(err, tags.ErrNoNDEF) {
		return nil
	} else if err != nil {
		return err
	}
	text := fmt.Sprintf("%X", message)
	v.NDEF = &text
	if info, err := tag.NDEFInfo(ctx); err == nil { // The job is done, even if the tag has left since.
		v.Capacity, v.ReadOnly = info.Capacity, info.ReadOnly
	}
	if len(message) == 0 {
		return nil
	}
	records, err := ndef.Parse(message)
	if err != nil {
		return fmt.Errorf("%w: %w", tags.ErrCorrupt, err)
	}
	v.Records = jsonview.Records(records)
	return nil
}
