package ble

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/godbus/dbus/v5"

	"github.com/tapkern/tapkern/readers"
)

func scan(ctx context.Context, found func(Device) bool) error {
	b, err := openBus(ctx)
	if err != nil {
		return err
	}
	defer b.close()
	all, adapter, err := b.discover(ctx)
	if err != nil {
		return err
	}

	devices := map[dbus.ObjectPath]properties{}
	update := func(path dbus.ObjectPath, changed properties) bool {
		if changed == nil {
			return true
		}
		if devices[path] == nil {
			devices[path] = properties{}
		}
		p := devices[path]
		maps.Copy(p, changed)
		// BlueZ also remembers devices that are far away. Those have no RSSI.
		_, heard := p["RSSI"]
		d := Device{property[string](p, "Address"), property[string](p, "Name"), property[[]string](p, "UUIDs")}
		return d.Address == "" || !heard && !property[bool](p, "Connected") || found(d)
	}
	for _, path := range slices.Sorted(maps.Keys(all)) {
		if !update(path, all[path][deviceInterface]) {
			return nil
		}
	}
	for {
		s, err := b.next(ctx)
		if err != nil {
			return err
		}
		if path, p := changes(s, adapterInterface); path == adapter && cleared(p, "Powered") || removal(s, adapterInterface) == adapter {
			return errOff
		}
		delete(devices, removal(s, deviceInterface))
		if !update(changes(s, deviceInterface)) {
			return nil
		}
	}
}

// discover starts a discovery, and returns what BlueZ knew before it.
func (b *bus) discover(ctx context.Context) (all objects, adapter dbus.ObjectPath, err error) {
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	if all, err = b.objects(ctx); err != nil {
		return nil, "", err
	}
	if adapter, err = poweredAdapter(all); err != nil {
		return nil, "", err
	}
	filter := properties{"Transport": dbus.MakeVariant("le")}
	if err = b.call(ctx, adapter, adapterInterface+".SetDiscoveryFilter", filter).Err; err != nil {
		return nil, "", err
	}
	return all, adapter, b.call(ctx, adapter, adapterInterface+".StartDiscovery").Err
}

// A bluezDevice is a peripheral under BlueZ.
type bluezDevice struct {
	*bus
	path      dbus.ObjectPath
	ours      bool        // the connection is ours to end
	lost      atomic.Bool // it has ended, so that any other is not ours
	table     table[characteristic]
	out       dbus.ObjectPath
	writeType properties
	listening chan struct{}
	watchers  sync.Map // from a characteristic's path to its func([]byte)
}

type characteristic struct {
	path       dbus.ObjectPath
	properties properties
}

func dial(ctx context.Context, address string, services []Service, in *inbox) (peripheral, Service, error) {
	b, err := openBus(ctx)
	if err != nil {
		return nil, Service{}, err
	}
	d := &bluezDevice{bus: b}
	service, err := d.open(ctx, address, services, in)
	if err != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), closeTimeout)
		defer cancel()
		_ = d.close(ctx) // The first error is the one that helps.
		return nil, Service{}, err
	}
	return d, service, nil
}

func (d *bluezDevice) open(ctx context.Context, address string, services []Service, in *inbox) (Service, error) {
	if err := d.claim(ctx, address); err != nil {
		return Service{}, err
	}
	connected, err := d.connect(ctx)
	if err != nil {
		return Service{}, err
	}
	service, write, notify, err := d.table.pick(services)
	if err != nil {
		return Service{}, err
	}
	// A write that is answered cannot be dropped unnoticed.
	kind := "command"
	if slices.Contains(property[[]string](write.properties, "Flags"), "write") {
		kind = "request"
	}
	d.out, d.writeType = write.path, properties{"type": dbus.MakeVariant(kind)}
	d.listening = make(chan struct{})
	go d.listen(context.WithoutCancel(ctx), notify.path, connected, in)
	return service, d.call(ctx, notify.path, characteristicInterface+".StartNotify").Err
}

var errInUse = errors.New("another program is using the device: close it")

// claim finds the device, and leaves it disconnected.
func (d *bluezDevice) claim(ctx context.Context, address string) error {
	all, err := d.objects(ctx)
	if err != nil {
		return err
	}
	if _, err := poweredAdapter(all); err != nil {
		return err
	}
	for _, path := range slices.Sorted(maps.Keys(all)) {
		p := all[path][deviceInterface]
		powered := property[bool](all[property[dbus.ObjectPath](p, "Adapter")][adapterInterface], "Powered")
		if powered && strings.EqualFold(property[string](p, "Address"), address) {
			d.path = path
			break
		}
	}
	if d.path == "" {
		return fmt.Errorf("%w: BlueZ does not know the address: scan for the device first", readers.ErrNoReader)
	}
	if !property[bool](all[d.path][deviceInterface], "Connected") {
		return nil
	}
	for key, c := range d.characteristics(all) {
		// BlueZ subscribes to some of the standard services by itself.
		standard := strings.HasPrefix(key[0], "000018")
		if !standard && (property[bool](c.properties, "Notifying") || property[bool](c.properties, "NotifyAcquired")) {
			return errInUse
		}
	}
	// BlueZ keeps the link of a program that has died, and the reader its session.
	if err := d.call(ctx, d.path, deviceInterface+".Disconnect").Err; errorName(err) != "NotConnected" {
		return err
	}
	return nil
}

// connect waits until the services are known. Signals up to the one that it
// returns may be of an earlier connection.
func (d *bluezDevice) connect(ctx context.Context) (dbus.Sequence, error) {
	d.ours = true // Disconnect also calls off a Connect that is under way.
	switch err := d.call(ctx, d.path, deviceInterface+".Connect").Err; {
	case errorName(err) == "InProgress":
		d.ours = false
		return 0, errInUse
	case err != nil && errorName(err) != "AlreadyConnected": // BlueZ reconnects to some devices by itself.
		return 0, err
	}
	for {
		var all objects
		call := d.call(ctx, "/", getManagedObjects)
		if err := call.Store(&all); err != nil {
			return 0, err
		}
		switch p := all[d.path][deviceInterface]; {
		case !property[bool](p, "Connected"):
			return 0, fmt.Errorf("%w: %s", readers.ErrDisconnected, linkLost)
		case property[bool](p, "ServicesResolved"):
			d.table = d.characteristics(all)
			return call.ResponseSequence, nil
		}
		for changed := false; !changed; {
			s, err := d.next(ctx)
			if err != nil {
				return 0, err
			}
			changed = s.Path == d.path || removal(s, deviceInterface) == d.path
		}
	}
}

func (d *bluezDevice) characteristics(all objects) table[characteristic] {
	t := table[characteristic]{}
	for path, object := range all {
		p := object[characteristicInterface]
		service := all[property[dbus.ObjectPath](p, "Service")][serviceInterface]
		if property[dbus.ObjectPath](service, "Device") == d.path {
			t.add(property[string](service, "UUID"), property[string](p, "UUID"), characteristic{path, p})
		}
	}
	return t
}

// listen runs until the bus is closed, so that signals never pile up.
func (d *bluezDevice) listen(ctx context.Context, notify dbus.ObjectPath, connected dbus.Sequence, in *inbox) {
	defer close(d.listening)
	for {
		s, err := d.next(ctx)
		if err != nil {
			in.lose("BlueZ has stopped")
			return
		}
		if s.Sequence < connected {
			continue
		}
		if path, p := changes(s, characteristicInterface); path == notify && s.Name == propertiesChanged {
			in.put(property[[]byte](p, "Value"))
		} else if f, ok := d.watchers.Load(path); ok && property[[]byte](p, "Value") != nil {
			f.(func([]byte))(property[[]byte](p, "Value"))
		}
		if path, p := changes(s, deviceInterface); path == d.path && cleared(p, "Connected") || removal(s, deviceInterface) == d.path {
			d.lost.Store(true)
			in.lose(linkLost)
		}
	}
}

func (d *bluezDevice) write(ctx context.Context, piece []byte) error {
	return d.call(ctx, d.out, characteristicInterface+".WriteValue", piece, d.writeType).Err
}

func (d *bluezDevice) read(ctx context.Context, uuid string) (value []byte, err error) {
	c, err := d.table.find(uuid)
	if err != nil {
		return nil, err
	}
	err = d.call(ctx, c.path, characteristicInterface+".ReadValue", properties{}).Store(&value)
	return value, err
}

func (d *bluezDevice) watch(ctx context.Context, uuid string, f func([]byte)) error {
	c, err := d.table.find(uuid)
	if err != nil {
		return err
	}
	d.watchers.Store(c.path, f)
	return d.call(ctx, c.path, characteristicInterface+".StartNotify").Err
}

func (d *bluezDevice) close(ctx context.Context) (err error) {
	if d.ours && !d.lost.Load() {
		err = d.call(ctx, d.path, deviceInterface+".Disconnect").Err
	}
	d.bus.close()
	if d.listening != nil {
		<-d.listening
	}
	if err == nil || errors.Is(err, readers.ErrDisconnected) || errors.Is(err, ErrUnavailable) || errors.Is(err, dbus.ErrClosed) {
		return nil
	}
	return fmt.Errorf("disconnect: %w", err)
}
