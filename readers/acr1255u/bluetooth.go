package acr1255u

import (
	"context"
	"fmt"

	"github.com/tapkern/tapkern/readers"
)

// This file has the commands that exist only over Bluetooth. Over PC/SC each is
// a [*readers.UnsupportedError].

// PowerOn activates the card and appends its ATR. With none there it returns
// [readers.ErrCardRemoved].
//
// This call and PowerOff are the manual's commands as they stand. WaitCard and
// WaitRemoval use them, and are the easier way; a Card that WaitCard returned
// must be reselected after either.
func (r *Reader) PowerOn(ctx context.Context, dst []byte) ([]byte, error) {
	err := r.core.Do(ctx, "powering a card on", func() (err error) {
		r.conn.bridge.Revoke(readers.PICC)
		var found bool
		if dst, found, err = r.conn.PowerOn(ctx, readers.PICC, dst); err == nil && !found {
			return fmt.Errorf("%w, or none was there", readers.ErrCardRemoved)
		}
		return err
	})
	return dst, err
}

// PowerOff deactivates the card.
func (r *Reader) PowerOff(ctx context.Context) error {
	return r.core.Do(ctx, "powering a card off", func() error {
		r.conn.bridge.Revoke(readers.PICC)
		_, err := r.conn.Release(ctx, readers.PICC)
		return err
	})
}

// SlotStatus is what the reader knows of the card.
type SlotStatus struct {
	Present bool
	Active  bool // it is powered on
}

// SlotStatus asks after the card, without disturbing it.
func (r *Reader) SlotStatus(ctx context.Context) (status SlotStatus, err error) {
	err = r.core.Do(ctx, "the slot status", func() error {
		state, err := r.conn.status(ctx)
		if err == nil {
			status = SlotStatus{Present: state != stateAbsent, Active: state == stateActive}
		}
		return err
	})
	return status, err
}

// SetBluetoothPolling chooses whether the reader looks for cards by itself and
// notifies the host, as it does from OpenBluetooth on. Without that, a wait asks
// four times a second.
func (r *Reader) SetBluetoothPolling(ctx context.Context, on bool) error {
	return r.core.Do(ctx, "Bluetooth polling", func() error { return r.conn.setPolling(ctx, on) })
}

// Asleep reports whether the reader's last message said that it is going to
// sleep. It sends nothing. A wait for a card goes on while the reader sleeps.
func (r *Reader) Asleep(ctx context.Context) (asleep bool, err error) {
	err = r.core.Do(ctx, "the sleep notification", func() error {
		asleep = r.conn.asleep
		return nil
	})
	return asleep, err
}

// WatchBattery has f called with the charge in percent whenever the reader notifies
// it (5.2), until the connection ends. The reader knows three steps. f may also hear
// of what Battery reads. It must return quickly, and must not call the Reader.
func (r *Reader) WatchBattery(ctx context.Context, f func(percent int)) error {
	return r.core.WatchBattery(ctx, f)
}

// DeviceInfo is the GATT Device Information service. What the reader lacks is
// empty.
type DeviceInfo struct {
	Manufacturer string
	Model        string
	Serial       string
	Firmware     string
	Hardware     string
	SystemID     []byte
}

// DeviceInfo reads the Device Information service.
func (r *Reader) DeviceInfo(ctx context.Context) (DeviceInfo, error) {
	info, err := r.core.DeviceInfo(ctx)
	return DeviceInfo(info), err
}
