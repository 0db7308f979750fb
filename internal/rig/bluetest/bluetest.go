// Package bluetest runs a fake BlueZ on a private dbus-daemon, whose devices
// are emulators. It offers the objects, methods and signals of BlueZ's
// adapter, device and GATT interfaces in BlueZ's order, and refuses what a real
// link would: writes of more than 20 bytes or of the wrong type, and any call on
// a device that is not connected.
package bluetest

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/godbus/dbus/v5"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

// A Peripheral is a device in range.
type Peripheral struct {
	Address string // the default is AA:BB:CC:00:00:01, and so on
	Name    string

	Service, Write, Notify string // UUIDs in 128-bit form
	Unadvertised           bool   // the service is found only by connecting
	CommandsOnly           bool   // Write takes no write requests
	Away                   bool   // BlueZ remembers it, but does not hear it

	// Overtaken is the error, such as "InProgress", with which Connect answers
	// although the link comes up. Disconnect then answers "NotConnected" as it ends one.
	Overtaken string

	// Connect returns the device's end of a new connection. The link is lost
	// when its Read fails. If it has the method
	// ReadCharacteristic(context.Context, uint16) ([]byte, error), the device
	// has the battery and device information services.
	Connect func() io.ReadWriteCloser
}

// BlueZ is the fake daemon.
type BlueZ struct {
	conn    *dbus.Conn
	devices []*device
	running sync.WaitGroup

	mu      sync.Mutex // also keeps signals in the order of the changes
	objects map[dbus.ObjectPath]map[string]properties
}

const config = `<busconfig><listen>unix:path=%s/bus</listen><auth>EXTERNAL</auth>
<policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/></policy></busconfig>`

// Start runs the bus and BlueZ until the test ends, and makes it the system bus
// of this process and those it starts. The test must not be parallel. Without
// dbus-daemon it ends the test as [testenv.Missing] does.
func Start(tb testing.TB, peripherals ...Peripheral) *BlueZ {
	tb.Helper()
	if runtime.GOOS != "linux" {
		tb.Skip("BlueZ is used on Linux only")
	}
	address := startBus(tb)
	tb.Setenv("DBUS_SYSTEM_BUS_ADDRESS", address)
	conn, err := dbus.Connect(address)
	check(tb, err)
	b := &BlueZ{conn: conn, objects: map[dbus.ObjectPath]map[string]properties{}}
	tb.Cleanup(b.Stop)

	for i, p := range peripherals {
		if p.Address == "" {
			p.Address = fmt.Sprintf("AA:BB:CC:00:00:%02X", i+1)
		}
		d := &device{Peripheral: p, bluez: b, path: adapterPath + dbus.ObjectPath("/dev_"+strings.ReplaceAll(p.Address, ":", "_"))}
		b.devices = append(b.devices, d)
		check(tb, d.export())
	}
	check(tb, b.export())
	_, err = conn.RequestName("org.bluez", dbus.NameFlagDoNotQueue)
	check(tb, err)
	return b
}

func startBus(tb testing.TB) string {
	tb.Helper()
	program := testenv.Program(tb, "dbus-daemon")
	dir, err := os.MkdirTemp("/tmp", "tapkern-dbus-") // A socket's path must be short.
	check(tb, err)
	tb.Cleanup(func() { check(tb, os.RemoveAll(dir)) })
	check(tb, os.WriteFile(dir+"/config", fmt.Appendf(nil, config, dir), 0o600))

	cmd := exec.Command(program, "--nofork", "--nosyslog", "--print-address", "--config-file", dir+"/config") //nolint:gosec // The arguments are our own.
	out, err := cmd.StdoutPipe()
	check(tb, err)
	check(tb, cmd.Start())
	tb.Cleanup(func() {
		check(tb, cmd.Process.Kill())
		_ = cmd.Wait() // It reports the kill.
	})
	address, err := bufio.NewReader(out).ReadString('\n')
	check(tb, err)
	return strings.TrimSpace(address)
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal("bluetest: ", err)
	}
}

// Stop takes BlueZ off the bus, as if it had crashed.
func (b *BlueZ) Stop() {
	_ = b.conn.Close() // It may be closed already.
	b.mu.Lock()
	for _, d := range b.devices {
		d.drop()
	}
	b.mu.Unlock()
	b.running.Wait()
}

// SetPowered switches the adapter.
func (b *BlueZ) SetPowered(on bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, d := range b.devices {
		d.drop()
	}
	b.set(adapterPath, adapterInterface, "Powered", on)
}

// Drop loses the link of the device with index i among Start's.
func (b *BlueZ) Drop(i int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.devices[i].drop()
}

// Orphan connects a device on behalf of a program that has since died.
func (b *BlueZ) Orphan(i int) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.devices[i].appear()
	b.devices[i].link()
	b.devices[i].resolve()
}

// Connected reports whether a device is connected.
func (b *BlueZ) Connected(i int) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.devices[i].pipe != nil
}
