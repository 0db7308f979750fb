//go:build !(386 || arm || mips || mipsle)

package acquirer_test

import (
	"bufio"
	"encoding/json"
	"os"
	"os/exec"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/mpos/acquirer"
)

// The host finds npm's iso_8583 through NODE_PATH.
func TestASaleAndItsVoidAgainstAHostOnAnotherCodec(t *testing.T) {
	t.Parallel()
	node := testenv.Program(t, "node")
	if exec.Command(node, "-e", `require.resolve("iso_8583")`).Run() != nil {
		testenv.Missing(t, "npm's iso_8583 is not in NODE_PATH")
	}
	cmd := exec.Command(node, "testdata/host.js")
	cmd.Stderr = os.Stderr
	stdin, lines := must(cmd.StdinPipe()), bufio.NewScanner(must(cmd.StdoutPipe()))
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _, _ = stdin.Close(), cmd.Wait() })
	require.True(t, lines.Scan())
	c := client(t, lines.Text(), acquirer.Options{})
	read := func() (fields map[int]string) {
		require.True(t, lines.Scan())
		require.NoError(t, json.Unmarshal(lines.Bytes(), &fields))
		return fields
	}

	sale := request(7, 1234)
	sale.PINEntry = acquirer.PINIncapable
	response, err := c.Authorize(t.Context(), sale)
	require.NoError(t, err)
	require.Equal(t, acquirer.Response{Approved: true, Code: "00", AuthorizationCode: "JS0001", RRN: "NODE00000007"}, response)
	require.Subset(t, read(), map[int]string{
		0: "0200", 2: sale.PAN.Reveal(), 3: "000000", 4: "000000001234", 11: "000007", 14: sale.Expiry, 22: "072",
		35: sale.Track2.Reveal(), 37: sale.RRN, 41: "T1      ", 42: "SHOP           ", 49: "978",
	})

	void := quoting(sale, response, acquirer.Voided)
	require.NoError(t, c.Reverse(t.Context(), void))
	require.Subset(t, read(), map[int]string{0: "0400", 37: "NODE00000007", 38: "JS0001", 39: "17"})
	require.ErrorIs(t, c.Reverse(t.Context(), void), acquirer.ErrNotUndone, "this host forgets what it has voided")
}
