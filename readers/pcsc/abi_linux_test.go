//go:build !android

package pcsc

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"unsafe"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
)

// The C compiler checks each size, offset and constant against pcsc-lite's headers.
func TestABIMatchesTheHeaders(t *testing.T) {
	compiler := testenv.Program(t, "cc", "gcc", "clang")
	if _, err := os.Stat("/usr/include/PCSC/winscard.h"); err != nil {
		testenv.Missing(t, "pcsc-lite's headers (libpcsclite-dev) are not installed")
	}
	var s readerState
	facts := map[string]uintptr{
		"sizeof(DWORD)": unsafe.Sizeof(dword(0)), "sizeof(SCARDHANDLE)": unsafe.Sizeof(handle(0)),
		"sizeof(SCARDCONTEXT)": unsafe.Sizeof(handle(0)), "sizeof(SCARD_READERSTATE)": unsafe.Sizeof(s),
		"sizeof(SCARD_IO_REQUEST)": unsafe.Sizeof(ioRequest{}), "MAX_ATR_SIZE": atrSize,

		"offsetof(SCARD_IO_REQUEST, cbPciLength)":     unsafe.Offsetof(ioRequest{}.length),
		"offsetof(SCARD_READERSTATE, dwCurrentState)": unsafe.Offsetof(s.current),
		"offsetof(SCARD_READERSTATE, dwEventState)":   unsafe.Offsetof(s.event),
		"offsetof(SCARD_READERSTATE, cbAtr)":          unsafe.Offsetof(s.atrLen),
		"offsetof(SCARD_READERSTATE, rgbAtr)":         unsafe.Offsetof(s.atr),

		"SCARD_SCOPE_SYSTEM": scopeSystem, "SCARD_PROTOCOL_ANY": protocolAny,
		"SCARD_SHARE_EXCLUSIVE": shareExclusive, "SCARD_SHARE_SHARED": shareShared, "SCARD_SHARE_DIRECT": shareDirect,
		"SCARD_LEAVE_CARD": leaveCard, "SCARD_RESET_CARD": resetCard,
		"CM_IOCTL_GET_FEATURE_REQUEST": uintptr(controlCode(featureRequest)), "FEATURE_CCID_ESC_COMMAND": featureEscape,
		fmt.Sprintf("MAX_BUFFER_SIZE_EXTENDED >= %d", max(maxCommand, maxResponse, maxControl)): 1,
		fmt.Sprintf("MAX_READERNAME <= %d", maxName):                                            1,
	}
	for name, flag := range map[string]state{
		"UNAWARE": stateUnaware, "IGNORE": stateIgnore, "CHANGED": stateChanged, "UNKNOWN": stateUnknown,
		"UNAVAILABLE": stateUnavailable, "PRESENT": statePresent, "MUTE": stateMute,
	} {
		facts["SCARD_STATE_"+name] = uintptr(flag)
	}
	for code, m := range meanings {
		facts["(unsigned)"+m.name] = uintptr(code)
	}
	var source strings.Builder
	source.WriteString("#include <stddef.h>\n#include <winscard.h>\n#include <reader.h>\n")
	for expression, value := range facts {
		fmt.Fprintf(&source, "_Static_assert((%s) == %du, %q);\n", expression, value, expression)
	}
	file := filepath.Join(t.TempDir(), "abi.c")
	require.NoError(t, os.WriteFile(file, []byte(source.String()), 0o600))
	out, err := exec.Command(compiler, "-fsyntax-only", "-I/usr/include/PCSC", file).CombinedOutput()
	require.NoError(t, err, "%s", out)
}

func TestMissingLibrarySaysWhatToInstall(t *testing.T) {
	_, err := load("libpcsclite-absent.so.1")
	require.ErrorIs(t, err, ErrNoLibrary)
	require.ErrorContains(t, err, "apt install pcscd")
}
