package kernel

import (
	"context"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

func init() {
	tags.Register(tags.FamilyPeer, tags.Declaration{New: func() tags.Processor { return new(peer) }})
}

// A peer lets another NFC device stand where a tag does.
type peer struct {
	link     readers.Peer
	message  []byte // kept, so that reading twice gives one message, as on a tag
	received bool
}

func (p *peer) Reset(card readers.Card) {
	p.link, _ = card.(readers.Peer)
	p.message, p.received = p.message[:0], false
}

func notOnPeer(operation string) error {
	return &readers.UnsupportedError{Model: string(tags.PeerDevice), Operation: operation}
}

func (p *peer) ReadNDEF(ctx context.Context, dst []byte) (_ []byte, err error) {
	if p.link == nil {
		return dst, notOnPeer("messages through this reader")
	}
	if !p.received {
		if p.message, err = p.link.ReceiveNDEF(ctx, p.message); err != nil {
			return dst, err
		}
		p.received = true
	}
	return append(dst, p.message...), nil
}

func (p *peer) WriteNDEF(ctx context.Context, message []byte) error {
	if p.link == nil {
		return notOnPeer("messages through this reader")
	}
	return p.link.SendNDEF(ctx, message)
}

func (*peer) NDEFInfo(context.Context) (tags.NDEFInfo, error) {
	return tags.NDEFInfo{}, notOnPeer("a capacity")
}

func (*peer) FormatNDEF(context.Context) error { return notOnPeer("formatting") }

func (*peer) MakeReadOnly(context.Context) error { return notOnPeer("locking") }
