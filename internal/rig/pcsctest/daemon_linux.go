package pcsctest

import (
	"bytes"
	"crypto/rand"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

const (
	socketVariable = "PCSCLITE_CSOCK_NAME"
	dirPrefix      = "/tmp/tapkern-pcscd-" // not TMPDIR: a socket's path is short
	socketName     = "/pcscd.comm"
	nobody         = 65534
	patience       = 30 * time.Second
)

// The client library reads the socket's name once, so it is set before any test
// runs. A child that is this program again keeps its parent's.
func init() {
	if !strings.HasPrefix(os.Getenv(socketVariable), dirPrefix) {
		if err := os.Setenv(socketVariable, dirPrefix+rand.Text()+socketName); err != nil {
			panic(err)
		}
	}
}

// turn is held by the test whose daemon has the socket.
var turn sync.Mutex

// A Daemon is a private pcscd. Its methods are for the test's own goroutine.
type Daemon struct {
	tb      testing.TB
	in      *installation
	dir     string
	library string
	devices []*device

	process *exec.Cmd
	events  *os.File
	log     bytes.Buffer
}

// Start runs a daemon until the test ends, and returns once it lists the
// devices. A test may start one only. Where pcscd, its headers or a C compiler
// is absent, it ends the test as [testenv.Missing] does.
func Start(tb testing.TB, devices ...Device) *Daemon {
	tb.Helper()
	turn.Lock()
	tb.Cleanup(turn.Unlock)
	d := &Daemon{tb: tb, in: install(tb), dir: filepath.Dir(os.Getenv(socketVariable))}
	check(tb, os.Mkdir(d.dir, 0o700))
	tb.Cleanup(func() { check(tb, os.RemoveAll(d.dir)) })

	for _, spec := range devices {
		d.devices = append(d.devices, newDevice(spec))
	}
	d.library = d.in.writeBundle(tb, d.dir, d.devices)
	listener, err := net.Listen("unix", d.dir+"/bridge")
	check(tb, err)
	var serving sync.WaitGroup
	serving.Go(func() { serve(listener, d.devices, &serving) })
	tb.Cleanup(func() {
		d.Stop()
		check(tb, listener.Close())
		serving.Wait()
		if tb.Failed() {
			tb.Logf("pcscd said:\n%s", &d.log)
		}
	})
	d.Restart()
	return d
}

// Restart starts the daemon anew, with the devices that are plugged in.
func (d *Daemon) Restart() {
	d.tb.Helper()
	d.Stop()
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: d.dir + socketName, Net: "unix"})
	check(d.tb, err)
	listener.SetUnlinkOnClose(false)
	socket, err := listener.File()
	check(d.tb, err)
	defer socket.Close()
	check(d.tb, listener.Close())

	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	check(d.tb, err)
	check(d.tb, syscall.SetNonblock(pair[0], true))
	theirs := os.NewFile(uintptr(pair[1]), "events")
	defer theirs.Close()
	d.events = os.NewFile(uintptr(pair[0]), "events")

	// Socket activation wants the daemon's own process ID, which only a shell
	// that becomes the daemon can know.
	args := []string{"-c", `LISTEN_PID=$$ LD_PRELOAD=$0 exec "$@"`, d.library, d.in.pcscd, "--foreground", "--config", d.dir + "/conf"}
	cmd := exec.Command("/bin/sh", append(args, d.in.flags...)...) //nolint:gosec // The arguments are our own.
	cmd.Env = []string{"LISTEN_FDS=1", "PCSCTEST_DIR=" + d.dir, "PCSCTEST_DRIVERS=" + d.in.drivers}
	cmd.Dir, cmd.ExtraFiles = "/", []*os.File{socket, theirs}
	cmd.Stdout, cmd.Stderr = &d.log, &d.log
	if os.Geteuid() == 0 {
		d.dropRoot(cmd)
	}
	check(d.tb, cmd.Start())
	d.process = cmd
	check(d.tb, theirs.Close())
	for i, dev := range d.devices {
		if !dev.Unplugged {
			d.Plug(i)
		}
	}
}

// dropRoot keeps the daemon from the pid file of the system's own.
func (d *Daemon) dropRoot(cmd *exec.Cmd) {
	d.tb.Helper()
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}
	root, err := os.OpenRoot(d.dir)
	check(d.tb, err)
	err = fs.WalkDir(root.FS(), ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return root.Lchown(path, nobody, nobody)
	})
	check(d.tb, root.Close())
	if err != nil {
		testenv.Missing(d.tb, "pcscd cannot be run as another user than root: "+err.Error())
	}
}

// Stop kills the daemon, and removes its socket.
func (d *Daemon) Stop() {
	d.tb.Helper()
	if d.process == nil {
		return
	}
	check(d.tb, os.Remove(d.dir+socketName))
	check(d.tb, d.process.Process.Kill())
	_ = d.process.Wait() // It reports the kill.
	check(d.tb, d.events.Close())
	d.process = nil
	for _, dev := range d.devices {
		dev.detach()
	}
}

// Plug attaches the device with index i among Start's, and returns once the
// daemon lists it.
func (d *Daemon) Plug(i int) {
	d.tb.Helper()
	dev := d.devices[i]
	dev.Unplugged = false
	slots := dev.attach()
	d.announce(byte(i))
	for _, s := range slots {
		select {
		case <-s.watched:
		case <-time.After(patience):
			d.tb.Fatalf("pcsctest: pcscd did not take on %s", dev.Name)
		}
	}
}

// Unplug detaches a device, and returns once the daemon has let go of it.
func (d *Daemon) Unplug(i int) {
	d.tb.Helper()
	d.devices[i].Unplugged = true
	d.devices[i].detach()
	d.announce(0x80 | byte(i))
}

func (d *Daemon) announce(event byte) {
	d.tb.Helper()
	check(d.tb, d.events.SetDeadline(time.Now().Add(patience)))
	_, err := d.events.Write([]byte{event})
	check(d.tb, err)
	_, err = d.events.Read(make([]byte, 1))
	check(d.tb, err)
}
