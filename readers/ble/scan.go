package ble

import (
	"context"
	"errors"
	"iter"
	"runtime"
	"slices"
	"strings"
)

// ErrUnavailable means that this machine cannot use Bluetooth now. The error
// that wraps it says what to do.
var ErrUnavailable = errors.New("no Bluetooth")

// A Device is what a scan has learnt of a peripheral. Anyone in range chooses
// its name, so escape that before printing it.
type Device struct {
	Address string // such as "A0:E6:F8:01:02:03"; on macOS, a UUID that the system assigns
	Name    string // may be empty

	// Services are the UUIDs that it advertises, in 128-bit form. On Windows only the
	// first half of each is known, and the rest is zeros: ask Advertises.
	Services []string
}

// unknownHalf stands for the last eight bytes of a UUID. No real one has them all zero.
const unknownHalf = "-0000-000000000000"

func firstHalf(uuid string) string { return uuid[:min(len(uuid), len(unknownHalf))] + unknownHalf }

// Advertises reports whether the device advertises a service.
func (d Device) Advertises(uuid string) bool {
	return slices.ContainsFunc(d.Services, func(s string) bool { return strings.EqualFold(s, uuid) || strings.EqualFold(s, firstHalf(uuid)) })
}

// Scan yields the devices in range until ctx ends or an error is yielded. A
// device comes again when more of it is known: its name and its services often
// arrive apart.
func Scan(ctx context.Context) iter.Seq2[Device, error] {
	return func(yield func(Device, error) bool) {
		known := map[string]Device{}
		more := true
		err := scan(ctx, func(seen Device) bool {
			d, news := merge(known[seen.Address], seen, runtime.GOOS)
			if news {
				known[d.Address] = d
				d.Services = slices.Clone(d.Services)
				more = yield(d, nil)
			}
			return more
		})
		if err != nil && more && ctx.Err() == nil {
			yield(Device{}, err)
		}
	}
}

// merge adds a sighting to d, and reports whether it told anything new.
func merge(d, seen Device, goos string) (Device, bool) {
	news := d.Address == ""
	d.Address = seen.Address
	if seen.Name != "" && seen.Name != d.Name {
		d.Name, news = seen.Name, true
	}
	for _, uuid := range seen.Services {
		if goos == "windows" { // There tinygo.org/x/bluetooth reads 16 bytes from a value of 8.
			uuid = firstHalf(uuid)
		}
		if !d.Advertises(uuid) {
			d.Services, news = append(d.Services, strings.ToUpper(uuid)), true
		}
	}
	return d, news
}
