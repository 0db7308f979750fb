package pcsctest

import (
	"embed"
	"fmt"
	"html"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/tapkern/tapkern/internal/rig/testenv"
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

var installed *installation // guarded by turn

func install(tb testing.TB) *installation {
	tb.Helper()
	if installed != nil {
		return installed
	}
	in := &installation{pcscd: testenv.Program(tb, "pcscd", "/usr/sbin/pcscd")}
	compiler := testenv.Program(tb, "cc", "gcc", "clang")
	const headers = "/usr/include/PCSC"
	if _, err := os.Stat(headers + "/ifdhandler.h"); err != nil {
		testenv.Missing(tb, "pcsc-lite's headers (libpcsclite-dev) are not installed")
	}

	version := output(tb, in.pcscd, "--version")
	drivers := regexp.MustCompile(`usbdropdir=(\S+)`).FindStringSubmatch(version)
	if drivers == nil || !strings.Contains(version, "libudev") || !strings.Contains(version, "systemd") {
		testenv.Missing(tb, "this pcscd was built without libudev or socket activation")
	}
	in.drivers = drivers[1]
	if strings.Contains(output(tb, in.pcscd, "--help"), "--disable-polkit") {
		in.flags = []string{"--disable-polkit"}
	}

	dir := tb.TempDir()
	check(tb, os.CopyFS(dir, sources))
	library := filepath.Join(dir, "library.so")
	output(tb, compiler, "-shared", "-fPIC", "-Wall", "-I"+headers, "-o", library, dir+"/c/handler.c", dir+"/c/surroundings.c", "-ldl")
	var err error
	in.library, err = os.ReadFile(library)
	check(tb, err)
	installed = in
	return in
}

func output(tb testing.TB, program string, args ...string) string {
	tb.Helper()
	out, err := exec.Command(program, args...).CombinedOutput() //nolint:gosec // The programs are those found above.
	if err != nil {
		tb.Fatalf("%s: %v\n%s", program, err, out)
	}
	return string(out)
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal("pcsctest: ", err)
	}
}

// writeBundle writes a driver for the devices, whose product IDs are their
// numbers, and returns the path of its library.
func (in *installation) writeBundle(tb testing.TB, dir string, devices []*device) string {
	tb.Helper()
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
	check(tb, os.MkdirAll(contents+"/Linux", 0o700))
	check(tb, os.Mkdir(dir+"/conf", 0o700))
	check(tb, os.WriteFile(contents+"/Info.plist", []byte(plist), 0o600))
	check(tb, os.WriteFile(library, in.library, 0o600))
	return library
}
