package bluetest

import (
	"errors"
	"maps"

	"github.com/godbus/dbus/v5"
)

const (
	adapterPath dbus.ObjectPath = "/org/bluez/hci0"

	adapterInterface        = "org.bluez.Adapter1"
	deviceInterface         = "org.bluez.Device1"
	serviceInterface        = "org.bluez.GattService1"
	characteristicInterface = "org.bluez.GattCharacteristic1"
	managerInterface        = "org.freedesktop.DBus.ObjectManager"
)

type (
	properties = map[string]dbus.Variant
	methods    = map[string]any
)

var variant = dbus.MakeVariant

func refusal(name, text string) *dbus.Error {
	return dbus.NewError("org.bluez.Error."+name, []any{text})
}

func (b *BlueZ) export() error {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.add(adapterPath, adapterInterface, properties{"Powered": variant(true)})
	for _, d := range b.devices {
		if d.Away {
			d.appear()
		}
	}
	return errors.Join(
		b.conn.ExportMethodTable(methods{"GetManagedObjects": b.managedObjects}, "/", managerInterface),
		b.conn.ExportMethodTable(methods{
			"SetDiscoveryFilter": func(properties) *dbus.Error { return nil },
			"StartDiscovery":     b.discover,
		}, adapterPath, adapterInterface),
	)
}

func (b *BlueZ) managedObjects() (map[dbus.ObjectPath]map[string]properties, *dbus.Error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	all := map[dbus.ObjectPath]map[string]properties{}
	for path, object := range b.objects {
		all[path] = map[string]properties{}
		for iface, p := range object {
			all[path][iface] = maps.Clone(p)
		}
	}
	return all, nil
}

func (b *BlueZ) discover() *dbus.Error {
	b.mu.Lock()
	defer b.mu.Unlock()
	if !b.flag(adapterPath, adapterInterface, "Powered") {
		return refusal("NotReady", "Resource Not Ready")
	}
	for _, d := range b.devices {
		if d.Away || d.pipe != nil {
			continue
		}
		d.appear()
		b.set(d.path, deviceInterface, "RSSI", int16(-50))
		if d.Name != "" { // It comes in the scan response, after the rest.
			b.set(d.path, deviceInterface, "Name", d.Name)
		}
	}
	return nil
}

// The methods below need the lock.

func (b *BlueZ) emit(path dbus.ObjectPath, name string, values ...any) {
	_ = b.conn.Emit(path, name, values...) // It fails once BlueZ is stopped.
}

func (b *BlueZ) add(path dbus.ObjectPath, iface string, p properties) {
	b.objects[path] = map[string]properties{iface: p}
	b.emit("/", managerInterface+".InterfacesAdded", path, b.objects[path])
}

func (b *BlueZ) remove(path dbus.ObjectPath) {
	for iface := range b.objects[path] {
		b.emit("/", managerInterface+".InterfacesRemoved", path, []string{iface})
	}
	delete(b.objects, path)
}

func (b *BlueZ) set(path dbus.ObjectPath, iface, name string, value any) {
	b.objects[path][iface][name] = variant(value)
	b.emit(path, "org.freedesktop.DBus.Properties.PropertiesChanged", iface, properties{name: variant(value)}, []string{})
}

func (b *BlueZ) flag(path dbus.ObjectPath, iface, name string) bool {
	on, _ := b.objects[path][iface][name].Value().(bool)
	return on
}
