package server_test

import (
	"bufio"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/edgetest"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/edge"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

const killChild = "TAPKERN_KILL_CHILD"

// openBooks opens a shop on a journal and a host that outlive it.
func openBooks(t *testing.T, host, path string) *shop {
	link, book := must(acquirer.NewClient(host, acquirer.Options{})), must(journal.Open(t.Context(), path, journal.Key{1}))
	merchant := must(mpos.NewMerchant(link, book, mpos.Options{}))
	t.Cleanup(func() { _, _, _ = merchant.Close(), book.Close(), link.Close() })
	return (&shop{reader: "none", journal: book, options: server.Options{Merchant: merchant}}).open(t)
}

// TestKillChild is a server or an edge, in a process of its own. The server prints its
// address. The edge prints a line for each message, and waits for one before it goes on.
func TestKillChild(t *testing.T) {
	args := strings.Split(os.Getenv(killChild), "\n")
	switch lines := bufio.NewScanner(os.Stdin); args[0] {
	case "server":
		fmt.Println(openBooks(t, args[1], args[2]).url)
		lines.Scan()
	case "edge":
		e := startEdge(t, args[1], func(message []byte) {
			fmt.Printf("%.20s\n", message)
			lines.Scan()
		})
		_ = e.Err()
	default:
		t.Skip("TestKillingEitherSideOfAnEdge runs it")
	}
}

// startEdge starts one whose customer taps at once, and calls each before each message.
func startEdge(t *testing.T, url string, each func(message []byte)) *edgetest.Edge {
	e := &edgetest.Edge{Model: "amr220", Tamper: func(_ bool, message []byte) []byte {
		each(message)
		return message
	}}
	e.Notify = func(event edge.Event, _ string) {
		if event == edge.Waiting {
			assert.NoError(t, e.Rig.Place(bankCard(emvsim.Config{Faults: emvsim.GoesOnline})))
		}
	}
	return e.Start(t, must(edge.Dialer(url, token, nil)))
}

func startChild(t *testing.T, args ...string) (stdin io.Writer, stdout *bufio.Scanner, kill func()) {
	cmd := exec.Command(os.Args[0], "-test.run=^TestKillChild$")
	cmd.Env = append(os.Environ(), killChild+"="+strings.Join(args, "\n"))
	stdin, stdout = must(cmd.StdinPipe()), bufio.NewScanner(must(cmd.StdoutPipe()))
	require.NoError(t, cmd.Start())
	kill = sync.OnceFunc(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	t.Cleanup(kill)
	return stdin, stdout, kill
}

// The messages of a sale follow the hello, the reader and the ready: the configuration,
// pay, armed, the transcript, the verdict and the end.
const beforeSale, ofSale = 3, 6

func TestKillingEitherSideOfAnEdge(t *testing.T) {
	t.Parallel()
	for at := range ofSale + 1 {
		t.Run(fmt.Sprint("server at ", at), func(t *testing.T) {
			t.Parallel()
			kills, path := make(chan func(), 1), filepath.Join(t.TempDir(), "journal")
			host := must(hostsim.Start(hostsim.Options{Faults: func(m hostsim.Message) hostsim.Fault {
				if m.Type == "0200" && at == ofSale { // The last kill comes as the issuer approves.
					(<-kills)()
				}
				return hostsim.Fault{}
			}}))
			t.Cleanup(func() { _ = host.Close() })
			_, stdout, kill := startChild(t, "server", host.Addr(), path)
			kills <- kill
			require.True(t, stdout.Scan())
			messages := -beforeSale
			startEdge(t, stdout.Text(), func([]byte) {
				if messages++; messages == at+1 {
					kill()
				}
			})
			request := newClient(t, stdout.Text()).request(t.Context(), "POST /v1/sales", `{"amount":"1","currency":"EUR"}`, "Idempotency-Key", "a")
			if response, err := newClient(t, "").http.Do(request); err == nil {
				_ = response.Body.Close()
			}
			kill()

			s := openBooks(t, host.Addr(), path)
			s.host = host
			want := []string{"failed", "failed", "failed", "failed", "approved", "approved", "reversed"}[at]
			s.sale("a", "1", "").has(t, "status", want)
			assert.Equal(t, want == "approved", s.checkBooks() == 100)
		})
	}
	for at := range ofSale {
		t.Run(fmt.Sprint("edge at ", at), func(t *testing.T) {
			t.Parallel()
			s := (&shop{reader: "none"}).open(t)
			stdin, stdout, kill := startChild(t, "edge", s.url)
			var sale <-chan document
			for i := -beforeSale; stdout.Scan() && i < at; i++ {
				if must(fmt.Fprintln(stdin)); i == -1 {
					sale = s.beginSale(t.Context(), "a", "1", "")
				}
			}
			kill()
			const transcript = 3
			(<-sale).has(t, "status", map[bool]string{false: "failed", true: "approved"}[at > transcript])
			assert.Equal(t, at > transcript, s.checkBooks() == 100)
		})
	}
}
