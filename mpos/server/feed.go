package server

import (
	"context"
	"math"
	"time"

	"github.com/tapkern/tapkern/internal/chans"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/mpos/webhook"
)

// feedPoll is how soon a waiting client sees a change that another server has made.
const feedPoll = time.Second

type changeView struct {
	mpos.Change
	Receipt receiptView `json:"receipt"`
}

type changesView struct {
	Changes []changeView `json:"changes"`
	Next    int64        `json:"next"`
	Unread  []string     `json:"unread,omitempty"`
}

func (s *Server) listChanges(c *call, j *journal.Journal, q *query) error {
	after, limit, wait := q.number("after", 0, math.MaxInt64), q.limit(), q.number("wait_ms", 0, maxWait.Milliseconds())
	if err := q.check(); err != nil {
		return err
	}
	changed := make(semaphore, 1)
	defer s.options.Merchant.Notify(func(mpos.Change) { chans.Offer(changed) })()
	for timeout := time.After(time.Duration(wait) * time.Millisecond); ; {
		view, err := readChanges(c.r.Context(), j, after, limit)
		if err != nil {
			return err
		} else if view.Next != after {
			return c.reply(view)
		}
		select {
		case <-changed:
		case <-time.After(feedPoll):
		case <-timeout:
			return c.reply(view)
		case <-s.open.Done():
			return c.reply(view)
		case <-c.r.Context().Done():
			return c.r.Context().Err()
		}
	}
}

func readChanges(ctx context.Context, j *journal.Journal, after int64, limit int) (changesView, error) {
	view := changesView{Changes: []changeView{}, Next: after}
	for change, err := range mpos.Changes(ctx, j, after) {
		switch {
		case change.Sequence == 0:
			return view, err
		case err != nil:
			view.Unread = append(view.Unread, err.Error())
		default:
			view.Changes = append(view.Changes, changeView{change, viewOf(change.Receipt)})
		}
		view.Next = change.Sequence
		if len(view.Changes)+len(view.Unread) == limit {
			break
		}
	}
	return view, nil
}

// startWebhooks has each deliver until a shutdown begins. What is left goes after the next start.
func (s *Server) startWebhooks() error {
	for _, o := range s.options.Webhooks {
		if o.Logger == nil {
			o.Logger = s.log
		}
		sender, err := webhook.New(s.open, s.options.Merchant, o)
		if err != nil {
			return err
		}
		s.work.Go(func() {
			if err := sender.Run(s.open); err != nil {
				o.Logger.Error("webhook stopped until the next start", "error", err.Error())
			}
		})
	}
	return nil
}
