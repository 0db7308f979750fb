package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/tapkern/tapkern/internal/jsonview"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/tags"
)

// The methods of this file are exported so that the table of operations reaches them.

type readerInfo struct {
	Model, Name, Firmware string
	Slots                 []readers.SlotKind
	LEDs                  []readers.Color
	Operations            []string
}

// Info describes the reader.
func (d *device) Info(ctx context.Context) (readerInfo, error) {
	reader := d.station.reader
	info := reader.Info()
	firmware, err := reader.Firmware(ctx)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return readerInfo{}, err
	}
	r := readerInfo{Model: info.Model, Name: info.Name, Firmware: firmware, Slots: info.Slots, LEDs: info.LEDs}
	_, peers := reader.(*acr1251u.Reader)
	_, rekeys := reader.(*acr1255u.Reader)
	for _, group := range operations {
		for _, op := range group.list {
			get, set := d.methods(op)
			if get.Name+set.Name != "" && (peers || !strings.HasPrefix(op.set, "Peer")) && (rekeys || op.set != "RewriteMasterKey") {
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

// Card describes the card, sending it no command.
func (d *device) Card(ctx context.Context) (cardInfo, error) {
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

// APDU sends a command once, as it is.
func (d *device) APDU(ctx context.Context, command []byte) (*jsonview.Response, error) {
	if err := d.takeCard(ctx, d.slotName); err != nil {
		return nil, err
	}
	response, err := d.inHand.Transmit(ctx, nil, command)
	if err != nil {
		return nil, err
	}
	return jsonview.DecodeResponse(response, d.reveal)
}

// RewriteMasterKey changes an ACR1255U-J1's key. The table has asked for --yes.
func (d *device) RewriteMasterKey(ctx context.Context, old, key acr1255u.Key) error {
	reader, ok := d.station.reader.(*acr1255u.Reader)
	if !ok {
		return &readers.UnsupportedError{Model: d.station.reader.Info().Model, Operation: "changes of the master key"}
	}
	return reader.RewriteMasterKey(ctx, acr1255u.KeyRewrite{Old: old, New: key, AcceptLockout: d.yes})
}

// PeerSend sends a message as the initiator.
func (d *device) PeerSend(ctx context.Context, message []byte, options acr1251u.PeerOptions) error {
	if err := ndef.Validate(message); err != nil {
		return usageError{err}
	}
	peer, err := d.waitPeer(ctx, (*acr1251u.Reader).Initiator, options)
	if err != nil {
		return err
	}
	return peer.SendNDEF(ctx, message)
}

// PeerReceive takes a message as the target.
func (d *device) PeerReceive(ctx context.Context, options acr1251u.PeerOptions) (struct{ NDEF []byte }, error) {
	var r struct{ NDEF []byte }
	peer, err := d.waitPeer(ctx, (*acr1251u.Reader).Target, options)
	if err == nil {
		r.NDEF, err = peer.ReceiveNDEF(ctx, nil)
	}
	return r, err
}

func (d *device) waitPeer(ctx context.Context, role func(*acr1251u.Reader, acr1251u.PeerOptions) readers.Slot, o acr1251u.PeerOptions) (readers.Peer, error) {
	reader, ok := d.station.reader.(*acr1251u.Reader)
	if !ok {
		return nil, &readers.UnsupportedError{Model: d.station.reader.Info().Model, Operation: "peer-to-peer exchanges"}
	}
	if err := d.checkCard(d.station); err != nil {
		return nil, err
	}
	wait, cancel := context.WithTimeout(ctx, d.patience(d.station))
	defer cancel()
	card, err := role(reader, o).WaitCard(wait)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, fmt.Errorf("no peer came within %v", d.patience(d.station))
	} else if err != nil {
		return nil, err
	}
	return card.(readers.Peer), nil
}
