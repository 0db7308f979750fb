package pcscd

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"sync"
	"syscall"
	"time"
)

const (
	nobody   = 65534
	patience = 30 * time.Second
)

// A Daemon is a private pcscd. Its methods are for one goroutine, but for AwaitCards.
type Daemon struct {
	in      *installation
	dir     string
	library string
	devices []*device
	bridge  net.Listener
	serving sync.WaitGroup

	process *exec.Cmd
	events  *os.File
	log     bytes.Buffer // the process's until it has ended
}

// Start makes the folder dir, runs a daemon in it, and returns once that lists the
// devices. If the machine lacks something, the error says what, and matches
// [errors.ErrUnsupported].
func Start(dir string, devices ...Device) (*Daemon, error) {
	in, err := install()
	if err != nil {
		return nil, err
	}
	if err := os.Mkdir(dir, 0o700); err != nil {
		return nil, err
	}
	d := &Daemon{in: in, dir: dir}
	for _, spec := range devices {
		d.devices = append(d.devices, newDevice(spec))
	}
	if d.library, err = in.writeBundle(dir, d.devices); err == nil {
		d.bridge, err = net.Listen("unix", dir+"/bridge")
	}
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	d.serving.Go(func() { serve(d.bridge, d.devices, &d.serving) })
	if err := d.Restart(); err != nil {
		err = errors.Join(err, d.Close())
		return nil, fmt.Errorf("starting pcscd: %w\n%s", err, &d.log)
	}
	return d, nil
}

// Close stops the daemon, and removes its folder.
func (d *Daemon) Close() error {
	err := errors.Join(d.Stop(), d.bridge.Close())
	d.serving.Wait()
	return errors.Join(err, os.RemoveAll(d.dir))
}

// Restart starts the daemon anew, with the devices that are plugged in.
func (d *Daemon) Restart() error {
	if err := d.Stop(); err != nil {
		return err
	}
	if err := d.run(); err != nil {
		return err
	}
	for i, dev := range d.devices {
		if !dev.Unplugged {
			if err := d.Plug(i); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *Daemon) run() error {
	listener, err := net.ListenUnix("unix", &net.UnixAddr{Name: Socket(d.dir), Net: "unix"})
	if err != nil {
		return err
	}
	listener.SetUnlinkOnClose(false)
	socket, err := listener.File()
	if err := errors.Join(err, listener.Close()); err != nil {
		return err
	}
	defer socket.Close()

	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	_ = syscall.SetNonblock(pair[0], true) // It fails only for a bad descriptor.
	ours, theirs := os.NewFile(uintptr(pair[0]), "events"), os.NewFile(uintptr(pair[1]), "events")
	defer theirs.Close()

	// Socket activation wants the daemon's own process ID, which only a shell
	// that becomes the daemon can know.
	args := []string{"-c", `LISTEN_PID=$$ LD_PRELOAD=$0 exec "$@"`, d.library, d.in.pcscd, "--foreground", "--config", d.dir + "/conf"}
	cmd := exec.Command("/bin/sh", append(args, d.in.flags...)...) //nolint:gosec // The arguments are our own.
	cmd.Env = []string{"LISTEN_FDS=1", "TAPKERN_PCSCD_DIR=" + d.dir, "TAPKERN_PCSCD_DRIVERS=" + d.in.drivers}
	cmd.Dir, cmd.ExtraFiles = "/", []*os.File{socket, theirs}
	cmd.Stdout, cmd.Stderr = &d.log, &d.log
	// On Ctrl-C the daemon would tidy up the system's own files, so it must not get that.
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	if os.Geteuid() == 0 { // As root it would replace the pid file of the system's daemon.
		cmd.SysProcAttr.Credential = &syscall.Credential{Uid: nobody, Gid: nobody}
		err = giveAway(d.dir)
	}
	if err == nil {
		err = cmd.Start()
	}
	if err != nil {
		return errors.Join(err, ours.Close())
	}
	d.process, d.events = cmd, ours
	return nil
}

func giveAway(dir string) error {
	root, err := os.OpenRoot(dir)
	if err != nil {
		return err
	}
	err = fs.WalkDir(root.FS(), ".", func(path string, _ fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		return root.Lchown(path, nobody, nobody)
	})
	if err != nil {
		err = missing("to run as another user than root: " + err.Error())
	}
	return errors.Join(err, root.Close())
}

// Stop kills the daemon, and removes its socket.
func (d *Daemon) Stop() error {
	if d.process == nil {
		return nil
	}
	err := errors.Join(os.Remove(Socket(d.dir)), d.process.Process.Kill(), d.events.Close())
	_ = d.process.Wait() // It reports the kill.
	d.process = nil
	for _, dev := range d.devices {
		dev.detach()
	}
	return err
}

// Plug attaches the device with index i among Start's, and returns once the
// daemon lists it.
func (d *Daemon) Plug(i int) error {
	dev := d.devices[i]
	dev.Unplugged = false
	slots := dev.attach()
	if err := d.announce(byte(i)); err != nil {
		return err
	}
	for _, s := range slots {
		select {
		case <-s.watched:
		case <-time.After(patience):
			return fmt.Errorf("pcscd did not take on %s", dev.Name)
		}
	}
	return nil
}

// Unplug detaches a device, and returns once the daemon has let go of it.
func (d *Daemon) Unplug(i int) error {
	d.devices[i].Unplugged = true
	d.devices[i].detach()
	return d.announce(0x80 | byte(i))
}

func (d *Daemon) announce(event byte) error {
	err := d.events.SetDeadline(time.Now().Add(patience))
	if err == nil {
		_, err = d.events.Write([]byte{event})
	}
	if err == nil {
		_, err = d.events.Read(make([]byte, 1))
	}
	return err
}

// AwaitCards returns once the daemon knows which cards are in the slots. A reader
// does not report every card, so it gives up after two seconds.
func (d *Daemon) AwaitCards() {
	deadline := time.Now().Add(2 * time.Second)
	for _, dev := range d.devices {
		if slots := dev.slots.Load(); slots != nil {
			for _, s := range *slots {
				for !s.caughtUp() && time.Now().Before(deadline) {
					time.Sleep(time.Millisecond)
				}
			}
		}
	}
}
