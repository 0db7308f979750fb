package pcscd

import (
	"embed"
	"errors"
	"fmt"
	"html"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"sync"
)

//go:embed c
var sources embed.FS

// An installation is the system's pcscd, with the library built for it.
type installation struct {
	pcscd   string
	flags   []string
	drivers string // the directory in which it looks for them
	library []byte
}

var install = sync.OnceValues(func() (*installation, error) {
	const headers = "/usr/include/PCSC"
	in := &installation{pcscd: findProgram("pcscd", "/usr/sbin/pcscd")}
	compiler := findProgram("cc", "gcc", "clang")
	var packages []string
	if in.pcscd == "" {
		packages = append(packages, "pcscd")
	}
	if _, err := os.Stat(headers + "/ifdhandler.h"); err != nil {
		packages = append(packages, "libpcsclite-dev")
	}
	if compiler == "" {
		packages = append(packages, "gcc", "libc6-dev")
	}
	if packages != nil {
		return nil, missing("pcscd, its headers and a C compiler: on Debian, sudo apt install " + strings.Join(packages, " "))
	}

	version, err := output(in.pcscd, "--version")
	if err != nil {
		return nil, err
	}
	drivers := regexp.MustCompile(`usbdropdir=(\S+)`).FindStringSubmatch(version)
	if drivers == nil || !strings.Contains(version, "libudev") || !strings.Contains(version, "systemd") {
		return nil, missing("a build of pcscd with libudev and socket activation, such as Debian's")
	}
	in.drivers = drivers[1]
	if help, _ := output(in.pcscd, "--help"); strings.Contains(help, "--disable-polkit") {
		in.flags = []string{"--disable-polkit"}
	}
	in.library, err = compile(compiler, headers)
	return in, err
})

func compile(compiler, headers string) ([]byte, error) {
	dir, err := os.MkdirTemp("", "tapkern-handler-")
	if err != nil {
		return nil, err
	}
	defer func() { _ = os.RemoveAll(dir) }() // The result does not depend on it.
	if err := os.CopyFS(dir, sources); err != nil {
		return nil, err
	}
	library := filepath.Join(dir, "library.so")
	if _, err := output(compiler, "-shared", "-fPIC", "-Wall", "-I"+headers, "-o", library, dir+"/c/handler.c", dir+"/c/surroundings.c", "-ldl"); err != nil {
		return nil, err
	}
	return os.ReadFile(library)
}

// findProgram returns the path of the first of names that is installed, or "".
func findProgram(names ...string) string {
	for _, name := range names {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	return ""
}

func output(program string, args ...string) (string, error) {
	out, err := exec.Command(program, args...).CombinedOutput() //nolint:gosec // The programs are those found above.
	if err != nil {
		err = fmt.Errorf("%s: %w\n%s", program, err, out)
	}
	return string(out), err
}

// writeBundle writes a driver for the devices, whose product IDs are their
// numbers, and returns the path of its library.
func (in *installation) writeBundle(dir string, devices []*device) (string, error) {
	// pcscd ignores udev unless a driver claims some product.
	vendors, products, names := "<string>0x072F</string>\n", "<string>0xFFFF</string>\n", "<string>none</string>\n"
	for i, d := range devices {
		vendors += "<string>0x072F</string>\n"
		products += fmt.Sprintf("<string>0x%04X</string>\n", i)
		names += "<string>" + html.EscapeString(d.Name) + "</string>\n"
	}
	plist := "<plist>\n<dict>\n<key>CFBundleExecutable</key>\n<string>library.so</string>\n" +
		"<key>ifdVendorID</key>\n<array>\n" + vendors + "</array>\n" +
		"<key>ifdProductID</key>\n<array>\n" + products + "</array>\n" +
		"<key>ifdFriendlyName</key>\n<array>\n" + names + "</array>\n</dict>\n</plist>\n"

	contents := dir + "/drivers/test.bundle/Contents"
	library := contents + "/Linux/library.so"
	return library, errors.Join(
		os.MkdirAll(contents+"/Linux", 0o700), os.Mkdir(dir+"/conf", 0o700),
		os.WriteFile(contents+"/Info.plist", []byte(plist), 0o600), os.WriteFile(library, in.library, 0o600))
}
