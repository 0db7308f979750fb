package acr1251u

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/tapkern/tapkern/readers"
)

// PeerOptions set up peer-to-peer exchanges. The zero value is usable.
type PeerOptions struct {
	Passive bool          // send in passive mode, where the peer makes no field of its own
	Speed   Speed         // for sending: Speed106, Speed212 or Speed424
	Timeout time.Duration // how long SendNDEF waits for a peer; 0 means 10 s

	// Conductance is the antenna's setting for receiving. The manual gives no
	// values for it.
	Conductance byte
}

// Target returns a slot whose WaitCard waits until a peer has sent an NDEF
// message. Its Card is a [readers.Peer], whose ReceiveNDEF returns that message.
// The reader sees no cards during the wait.
//
// The reader does not report that a peer has left, so WaitRemoval only ends the
// tap.
func (r *Reader) Target(options PeerOptions) readers.Slot { return r.peerSlot(options, true) }

// Initiator returns a slot for sending. The reader notices a peer only by
// sending it a message, so WaitCard returns a [readers.Peer] without one, at most
// four times a second. It is SendNDEF that waits, for at most the options'
// timeout and then with [ErrNoPeer].
//
// A message has at most [MaxMessage] bytes. The reader cannot be
// interrupted: it keeps to a context's deadline, but after a cancellation it may
// still send the message until the timeout.
//
// The reader gives no receipt. SendNDEF succeeds when the reader takes up other
// work before the timeout, which by the manual it does once the message is sent.
// WaitRemoval returns 1.25 s after that, when the reader's own retries are over.
func (r *Reader) Initiator(options PeerOptions) readers.Slot { return r.peerSlot(options, false) }

func (r *Reader) peerSlot(options PeerOptions, target bool) *peerSlot {
	return &peerSlot{target: target, peer: peer{reader: r, options: options}}
}

type peerSlot struct {
	target bool
	peer   peer
}

// WaitCard implements [readers.Slot].
func (s *peerSlot) WaitCard(ctx context.Context) (readers.Card, error) {
	p := &s.peer
	if err := p.reader.link.lock(ctx); err != nil {
		return nil, err
	}
	defer p.reader.link.unlock()
	p.held, p.message = false, p.message[:0]
	p.exchanges.Store(0)
	var err error
	if s.target {
		err = p.receive(ctx)
	} else {
		err = p.reader.offer(ctx)
	}
	if err != nil {
		return nil, err
	}
	p.held = true
	return p, nil
}

// WaitRemoval implements [readers.Slot].
func (s *peerSlot) WaitRemoval(ctx context.Context) error {
	r := s.peer.reader
	if err := r.link.lock(ctx); err != nil {
		return err
	}
	defer r.link.unlock()
	s.peer.held = false
	return r.backToCards(ctx)
}

// A peer is a peer slot's Card, reused from tap to tap.
type peer struct {
	reader    *Reader
	options   PeerOptions
	exchanges atomic.Int64

	// Guarded by the link's turn.
	held    bool
	message []byte
}

var (
	_ readers.Peer = (*peer)(nil)

	errTapOver  = fmt.Errorf("%w, or none was taken: call WaitCard", readers.ErrCardRemoved)
	errNotACard = &readers.UnsupportedError{Model: model, Operation: "card commands to a peer"}
)

func (p *peer) lock(ctx context.Context) error {
	if err := p.reader.link.lock(ctx); err != nil {
		return err
	}
	if !p.held {
		p.reader.link.unlock()
		return errTapOver
	}
	return nil
}

func (p *peer) receive(ctx context.Context) (err error) {
	if p.message, err = p.reader.receive(ctx, p.message[:0], p.options.Conductance); err == nil {
		p.exchanges.Add(1)
	}
	return err
}

// ReceiveNDEF implements [readers.Peer]. If the tap has no message yet, it waits
// for one as the target.
func (p *peer) ReceiveNDEF(ctx context.Context, dst []byte) ([]byte, error) {
	if err := p.lock(ctx); err != nil {
		return dst, err
	}
	defer p.reader.link.unlock()
	if len(p.message) == 0 {
		if err := p.receive(ctx); err != nil {
			return dst, err
		}
	}
	return append(dst, p.message...), nil
}

// SendNDEF implements [readers.Peer].
func (p *peer) SendNDEF(ctx context.Context, message []byte) error {
	if err := p.lock(ctx); err != nil {
		return err
	}
	defer p.reader.link.unlock()
	if err := p.reader.send(ctx, message, p.options); err != nil {
		return err
	}
	p.exchanges.Add(1)
	return nil
}

// The rest of [readers.Card]: the reader tells nothing about a peer, and carries
// only messages to it.

func (*peer) Activation() readers.Activation {
	return readers.Activation{Technology: readers.PeerToPeer}
}
func (p *peer) Exchanges() int                    { return int(p.exchanges.Load()) }
func (*peer) UID(context.Context) ([]byte, error) { return nil, nil }
func (*peer) ATS(context.Context) ([]byte, error) { return nil, nil }
func (*peer) Reselect(context.Context) error      { return errNotACard }

func (*peer) Transmit(_ context.Context, dst, _ []byte) ([]byte, error)   { return dst, errNotACard }
func (*peer) Transceive(_ context.Context, dst, _ []byte) ([]byte, error) { return dst, errNotACard }

func (*peer) ReadBlocks(_ context.Context, dst []byte, _, _ int) ([]byte, error) {
	return dst, errNotACard
}

func (*peer) WriteBlock(context.Context, int, []byte) error                  { return errNotACard }
func (*peer) ChangeValue(context.Context, readers.ValueOp, int, int32) error { return errNotACard }
func (*peer) CopyValue(context.Context, int, int) error                      { return errNotACard }

func (*peer) Authenticate(context.Context, int, readers.KeyType, readers.Key) error {
	return errNotACard
}
