package main

import (
	"context"
	"errors"

	"github.com/tapkern/tapkern/kernel/jsonview"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/readers/transparent"
	"github.com/tapkern/tapkern/tags"
)

// This file has the operations that are more than one call of a driver.

type readerInfo struct {
	Model, Name, Firmware string
	Slots                 []readers.SlotKind
	LEDs                  []readers.Color
	Operations            []string
}

// info describes the reader.
func (d *device) info(ctx context.Context) (readerInfo, error) {
	reader := d.station.reader
	info := reader.Info()
	firmware, err := reader.Firmware(ctx)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return readerInfo{}, err
	}
	r := readerInfo{Model: info.Model, Name: info.Name, Firmware: firmware, Slots: info.Slots, LEDs: info.LEDs}
	for _, group := range d.groups {
		for _, op := range group.list {
			if get, set := d.methods(op); get != nil || set != nil {
				r.Operations = append(r.Operations, op.name())
			}
		}
	}
	return r, nil
}

type cardInfo struct {
	Product       tags.Product
	Technology    readers.Technology
	UID, ATR, ATS []byte
}

// describeCard describes the card, sending it no command.
func (d *device) describeCard(ctx context.Context) (cardInfo, error) {
	if err := d.takeCard(ctx, d.slotName); err != nil {
		return cardInfo{}, err
	}
	activation := d.inHand.Activation()
	uid, err := d.inHand.UID(ctx)
	if err != nil {
		return cardInfo{}, err
	}
	ats, err := d.inHand.ATS(ctx)
	if errors.Is(err, errors.ErrUnsupported) {
		err = nil
	}
	return cardInfo{tags.ClassifyATS(activation, ats).Product, activation.Technology, uid, activation.ATR, ats}, err
}

// apdu sends a command once, as it is.
func (d *device) apdu(ctx context.Context, command []byte) (*jsonview.Response, error) {
	if err := d.takeCard(ctx, d.slotName); err != nil {
		return nil, err
	}
	response, err := d.inHand.Transmit(ctx, nil, command)
	if err != nil {
		return nil, err
	}
	return jsonview.DecodeResponse(response, d.reveal)
}

// rewriteMasterKey changes an ACR1255U-J1's key. The table has asked for --yes.
func (d *device) rewriteMasterKey(ctx context.Context, old, key acr1255u.Key) error {
	return d.station.reader.(*acr1255u.Reader).RewriteMasterKey(ctx, acr1255u.KeyRewrite{Old: old, New: key, AcceptLockout: d.yes})
}

// peerSend sends a message as the initiator.
func (d *device) peerSend(ctx context.Context, message []byte, options acr1251u.PeerOptions) error {
	if err := ndef.Validate(message); err != nil {
		return usageError{err}
	}
	peer, err := d.waitPeer(ctx, (*acr1251u.Reader).Initiator, options)
	if err != nil {
		return err
	}
	return peer.SendNDEF(ctx, message)
}

// peerReceive takes a message as the target.
func (d *device) peerReceive(ctx context.Context, options acr1251u.PeerOptions) (struct{ NDEF []byte }, error) {
	var r struct{ NDEF []byte }
	peer, err := d.waitPeer(ctx, (*acr1251u.Reader).Target, options)
	if err == nil {
		r.NDEF, err = peer.ReceiveNDEF(ctx, nil)
	}
	return r, err
}

func (d *device) waitPeer(ctx context.Context, role func(*acr1251u.Reader, acr1251u.PeerOptions) readers.Slot, o acr1251u.PeerOptions) (readers.Peer, error) {
	card, err := d.waitCard(ctx, role(d.station.reader.(*acr1251u.Reader), o), errors.New("no peer came"))
	if err != nil {
		return nil, err
	}
	return card.(readers.Peer), nil
}

// These methods have a shape that the table cannot take as it is.
var (
	pollACR122L = ask1(func(r *acr122l.Reader, ctx context.Context, q acr122l.Query) (acr122l.Target, error) {
		_, target, err := r.Poll(ctx, q)
		return target, err
	})
	exchangeAPDU = ask2(func(r *amr220.Reader, ctx context.Context, kind readers.SlotKind, command []byte) ([]byte, error) {
		return r.ExchangeAPDU(ctx, kind, nil, command)
	})
	configureSession = do2(func(s *transparent.Session, ctx context.Context, flags transparent.Flags, settings []transparent.Setting) error {
		return s.Configure(ctx, flags, settings...)
	})
	setParameters = do1(func(s *transparent.Session, ctx context.Context, settings []transparent.Setting) error {
		return s.SetParameters(ctx, settings...)
	})
)
