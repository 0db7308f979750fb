package bluetooth

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

// The characteristics of the Battery and Device Information services.
const (
	uuidBattery      = 0x2A19
	uuidSystemID     = 0x2A23
	uuidModel        = 0x2A24
	uuidSerial       = 0x2A25
	UUIDFirmware     = 0x2A26
	uuidHardware     = 0x2A27
	uuidManufacturer = 0x2A29
)

// DeviceInfo is the Device Information service.
type DeviceInfo struct {
	Manufacturer, Model, Serial, Firmware, Hardware string
	SystemID                                        []byte
}

// Characteristic reads through the pipe's optional method. It needs no lock.
func (b *Bridge) Characteristic(ctx context.Context, uuid uint16) ([]byte, error) {
	model := b.profile.Model
	gatt, ok := b.pipe.(interface {
		ReadCharacteristic(ctx context.Context, uuid uint16) ([]byte, error)
	})
	if !ok {
		return nil, &readers.UnsupportedError{Model: model, Operation: "GATT characteristics over a pipe without ReadCharacteristic"}
	}
	if err := b.Link.Err(); err != nil {
		return nil, err
	}
	limited, cancel := context.WithTimeout(ctx, b.Timeout)
	defer cancel()
	value, err := gatt.ReadCharacteristic(limited, uuid)
	if err == nil {
		return value, nil
	}
	if limited.Err() != nil && ctx.Err() == nil {
		err = readers.ErrTimeout
	}
	return nil, fmt.Errorf("%s: characteristic %04X: %w", model, uuid, err)
}

// Battery implements [readers.Portable].
func (r *Reader[_, _]) Battery(ctx context.Context) (int, error) {
	if r.bridge == nil {
		return 0, r.Unsupported("the battery level over PC/SC")
	}
	value, err := r.bridge.Characteristic(ctx, uuidBattery)
	if err != nil {
		return 0, err
	}
	if !isPercent(value) {
		return 0, fmt.Errorf("%s: %w: the battery level is not one byte of 0 to 100", r.Info().Model, readers.ErrProtocol)
	}
	return int(value[0]), nil
}

// WatchBattery subscribes to the battery level through the pipe's optional method.
func (r *Reader[_, _]) WatchBattery(ctx context.Context, f func(percent int)) error {
	if r.bridge == nil {
		return r.Unsupported("the battery level over PC/SC")
	}
	gatt, ok := r.bridge.pipe.(interface {
		WatchCharacteristic(ctx context.Context, uuid uint16, f func([]byte)) error
	})
	if !ok {
		return r.Unsupported("notifications over a pipe without WatchCharacteristic")
	}
	return gatt.WatchCharacteristic(ctx, uuidBattery, func(value []byte) {
		if isPercent(value) {
			f(int(value[0]))
		}
	})
}

func isPercent(value []byte) bool { return len(value) == 1 && value[0] <= 100 }

// DeviceInfo reads the whole service. Each characteristic is optional, so one
// that cannot be read stays empty, unless the link is at fault or none can be.
func (r *Reader[_, _]) DeviceInfo(ctx context.Context) (DeviceInfo, error) {
	var info DeviceInfo
	if r.bridge == nil {
		return info, r.Unsupported("device information over PC/SC")
	}
	var failure error
	found := false
	for _, field := range []struct {
		uuid uint16
		text *string
	}{
		{uuidManufacturer, &info.Manufacturer}, {uuidModel, &info.Model}, {uuidSerial, &info.Serial},
		{UUIDFirmware, &info.Firmware}, {uuidHardware, &info.Hardware}, {uuidSystemID, nil},
	} {
		value, err := r.bridge.Characteristic(ctx, field.uuid)
		switch {
		case err == nil && field.text == nil:
			info.SystemID, found = value, true
		case err == nil:
			*field.text, _ = acs.Text(value) // What is not text stays out of the caller's terminal.
			found = true
		case ctx.Err() != nil, errors.Is(err, readers.ErrTimeout),
			errors.Is(err, readers.ErrDisconnected), errors.Is(err, readers.ErrClosed):
			return DeviceInfo{}, err
		default:
			failure = err
		}
	}
	if !found {
		return DeviceInfo{}, failure
	}
	return info, nil
}

// A Version is a firmware's major, minor and patch number.
type Version [3]int

var versionPattern = regexp.MustCompile(`(\d{1,4})\.(\d{1,4})(?:\.(\d{1,4}))?`)

// ParseVersion finds the first dotted number in text. With none it returns zero,
// which is older than every feature.
func ParseVersion(text string) (v Version) {
	if match := versionPattern.FindStringSubmatch(text); match != nil {
		for i := range v {
			v[i], _ = strconv.Atoi(match[i+1]) // An absent patch number is 0.
		}
	}
	return v
}

// AtLeast reports whether v is the given version or a later one.
func (v Version) AtLeast(major, minor, patch int) bool {
	return slices.Compare(v[:], []int{major, minor, patch}) >= 0
}
