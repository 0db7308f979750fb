package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/auto"
	"github.com/tapkern/tapkern/readers/serial"
)

// scanTime is how long Bluetooth is listened to. Tests shorten it.
var scanTime = 3 * time.Second

func (r *Report) checkSetup(ctx context.Context, address string) {
	scheme, _, _ := strings.Cut(strings.ToLower(strings.TrimSpace(address)), ":")
	all, before := scheme == "", len(r.Checks)
	if all || scheme == "pcsc" {
		r.checkService(ctx)
		if runtime.GOOS == "linux" {
			r.checkDrivers(os.DirFS("/"))
			r.checkModule(os.DirFS("/"))
		}
	}
	if all || scheme == "serial" {
		ports, err := serial.List()
		r.record("serial ports", cmp.Or(strings.Join(ports, ", "), "none"), err)
	}
	if all || scheme == "ble" {
		r.checkBluetooth(ctx)
	}
	if len(r.Checks) == before {
		r.add("set-up", Skipped, "this reader needs no daemon, driver or Bluetooth", "")
	}
}

func (r *Report) checkService(ctx context.Context) {
	const name = "PC/SC service"
	entries, err := auto.List(ctx)
	switch {
	case errors.Is(err, readers.ErrNoReader):
		r.add(name, Warning, err.Error(), "")
	case err != nil:
		r.add(name, Failed, err.Error(), "")
	default:
		slots := make([]string, len(entries))
		for i, e := range entries {
			slots[i] = fmt.Sprintf("%s as %s %v", e.Name, e.Model, e.Slot)
		}
		r.add(name, OK, "it lists "+strings.Join(slots, "; "), "")
	}
}

var driverOptions = regexp.MustCompile(`<key>ifdDriverOptions</key>\s*<string>(\w+)</string>`)

// checkDrivers looks at the drivers that pcscd would load from a Linux system's files.
func (r *Report) checkDrivers(root fs.FS) {
	const installACS = "install ACS's driver (Debian and Ubuntu: sudo apt install libacsccid1; Fedora: pcsc-lite-acsccid)"
	settings := map[string]string{} // from a driver's bundle to its Info.plist
	for _, lib := range []string{"usr/lib", "usr/lib64", "usr/local/lib"} {
		files, _ := fs.Glob(root, lib+"/pcsc/drivers/*.bundle/Contents/Info.plist") // The pattern is sound.
		for _, file := range files {
			settings[path.Base(path.Dir(path.Dir(file)))] = file
		}
	}
	ccid := settings["ifd-ccid.bundle"]
	switch {
	case settings["ifd-acsccid.bundle"] != "":
		r.add("driver", OK, "ACS's driver is installed", "")
	case ccid != "":
		r.add("driver", Warning, "only libccid is installed, which does not know the AMR220-C1", installACS)
	default:
		r.add("driver", Warning, "neither ACS's driver nor libccid is in the usual places", installACS)
	}
	if ccid == "" {
		return
	}
	var options uint64
	text, err := fs.ReadFile(root, ccid)
	if match := driverOptions.FindSubmatch(text); match != nil {
		options, err = strconv.ParseUint(string(match[1]), 0, 16)
	}
	switch {
	case err != nil:
		r.add("escape permission", Warning, err.Error(), "")
	case options&1 != 0:
		r.add("escape permission", OK, "libccid allows escape commands", "")
	default:
		r.add("escape permission", Warning, "libccid refuses escape commands, so a reader under it has no LEDs, buzzer or settings",
			"set ifdDriverOptions to 0x0001 in /"+ccid+" and restart pcscd, or let ACS's driver serve the reader")
	}
}

func (r *Report) checkModule(root fs.FS) {
	const name = "pn533 module"
	switch modules, err := fs.ReadFile(root, "proc/modules"); {
	case err != nil:
		r.add(name, Skipped, "the kernel does not list its modules", "")
	case strings.Contains("\n"+string(modules), "\npn533"):
		r.add(name, Warning, "it is loaded, and takes an ACR122U away from pcscd",
			"run `sudo modprobe -r pn533_usb pn533`, put `blacklist pn533_usb` in a file in /etc/modprobe.d/, and plug the reader in again")
	default:
		r.add(name, OK, "it is not loaded", "")
	}
}

// checkBluetooth only listens, since connecting to a reader spends one of its key tries.
func (r *Report) checkBluetooth(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, scanTime)
	defer cancel()
	models := map[string]string{} // by address
	for entry, err := range auto.Scan(ctx) {
		if err != nil {
			r.add("Bluetooth", Warning, err.Error(), "")
			return
		}
		models[entry.Address] = entry.Model
	}
	r.add("Bluetooth", OK, "readers in range: "+cmp.Or(strings.Join(slices.Sorted(maps.Values(models)), ", "), "none"), "")
}
