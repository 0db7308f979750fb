package kernel

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/readers"
)

// The tones of EMV Contactless Book A, as far as a buzzer of one pitch goes.
const (
	successTone = 500 * time.Millisecond
	alertTone   = 200 * time.Millisecond // twice, with as long between
)

// maxQueued bounds the requests that wait for a slow reader; older ones go.
const maxQueued = 8

// An Indicator shows a kernel's user-interface requests on a reader's LEDs,
// buzzer and screen. Whatever the reader lacks or fails to show is left out, so
// that a payment never depends on it. It is safe for use by many goroutines.
//
// One LED shows that the reader is ready. A card that has been read lights all
// but the red ones, with a long tone; an error lights those, with two short ones.
type Indicator struct {
	reader readers.Reader

	mu    sync.Mutex
	queue []emv.UIRequest
	done  chan struct{} // closed when the queue has been shown; nil while nothing is

	// Only the goroutine that shows the queue uses these.
	lit       readers.LEDs
	litKnown  bool
	heldUntil time.Time
}

// NewIndicator returns an Indicator on a reader. It needs no closing.
func NewIndicator(reader readers.Reader) *Indicator {
	if station, ok := reader.(*Station); ok {
		reader = station.Reader // It may be a Display.
	}
	return &Indicator{reader: reader}
}

// Show queues a request and returns at once. It suits [emv.Options].UI.
func (in *Indicator) Show(request emv.UIRequest) {
	in.mu.Lock()
	defer in.mu.Unlock()
	if len(in.queue) == maxQueued {
		in.queue = slices.Delete(in.queue, 0, 1)
	}
	in.queue = append(in.queue, request)
	if in.done == nil {
		in.done = make(chan struct{})
		go in.drain()
	}
}

// Wait returns once all that was queued has been shown, or ctx has ended.
func (in *Indicator) Wait(ctx context.Context) error {
	in.mu.Lock()
	done := in.done
	in.mu.Unlock()
	if done == nil {
		return nil
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (in *Indicator) drain() {
	for {
		in.mu.Lock()
		if len(in.queue) == 0 {
			close(in.done)
			in.done = nil
			in.mu.Unlock()
			return
		}
		request := in.queue[0]
		in.queue = slices.Delete(in.queue, 0, 1)
		in.mu.Unlock()
		in.show(context.Background(), request) // Each command has the reader's own deadline.
	}
}

func (in *Indicator) show(ctx context.Context, request emv.UIRequest) {
	if on := lights(in.reader.Info().LEDs, request.Status); request.Status != emv.NoStatus && (!in.litKnown || on != in.lit) {
		in.lit, in.litKnown = on, in.reader.SetLEDs(ctx, on) == nil
	}
	switch request.Status {
	case emv.StatusCardRead:
		_ = in.reader.Beep(ctx, successTone)
	case emv.StatusError:
		start := time.Now()
		if in.reader.Beep(ctx, alertTone) == nil {
			time.Sleep(2*alertTone - time.Since(start)) // Some readers answer before the tone ends.
			_ = in.reader.Beep(ctx, alertTone)
		}
	}
	if display, ok := in.reader.(readers.Display); ok && request.Message != emv.NoMessage {
		time.Sleep(time.Until(in.heldUntil))
		if display.ShowText(ctx, request.Message.String()) == nil {
			in.heldUntil = time.Now().Add(request.Hold)
		}
	}
}

func lights(leds []readers.Color, status emv.Status) readers.LEDs {
	var red, others readers.LEDs
	for i, color := range leds {
		if color == readers.Red {
			red |= 1 << i
		} else {
			others |= 1 << i
		}
	}
	switch status {
	case emv.StatusReadyToRead, emv.StatusProcessing:
		return others & -others
	case emv.StatusCardRead:
		return others
	case emv.StatusError:
		return red
	}
	return 0
}

// WithoutVerdict passes a kernel's requests on to show, but for "Approved" and "Not
// authorised". A terminal says those itself, once the ending is recorded.
func WithoutVerdict(show func(emv.UIRequest)) func(emv.UIRequest) {
	return func(request emv.UIRequest) {
		switch request.Message {
		case emv.MessageApproved, emv.MessageApprovedSign, emv.MessageDeclined:
			request.Message, request.Hold = emv.NoMessage, 0
		}
		if request.Message != emv.NoMessage || request.Status != emv.NoStatus {
			show(request)
		}
	}
}
