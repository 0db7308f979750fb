package browser

import (
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/readersim"
)

// buildEdge builds cmd/tapedge as docs/edge.md says.
func buildEdge(t *testing.T) *server.PageEdge {
	path := filepath.Join(t.TempDir(), "edge.wasm")
	build := exec.CommandContext(t.Context(), "go", "build", "-trimpath", "-ldflags=-s", "-o", path, "./cmd/tapedge")
	build.Dir, build.Env = testenv.Root(t), append(os.Environ(), "GOOS=js", "GOARCH=wasm")
	out, err := build.CombinedOutput()
	require.NoError(t, err, "%s", out)
	root := strings.TrimSpace(string(must(exec.CommandContext(t.Context(), "go", "env", "GOROOT").Output())))
	return must(server.NewPageEdge(must(os.ReadFile(path)), must(os.ReadFile(filepath.Join(root, "lib", "wasm", "wasm_exec.js")))))
}

func TestEdge(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds the edge")
	}
	browser(t) // It may skip.
	built := buildEdge(t)
	withEdge := func(o *server.Options) { o.PageEdge = built }

	t.Run("size", func(t *testing.T) {
		get := func(headers http.Header) (*http.Response, int) {
			request := must(http.NewRequestWithContext(t.Context(), http.MethodGet, newService(t, withEdge).url+"page/edge.wasm", nil))
			request.Header, request.Close = headers, true
			response := must(http.DefaultClient.Do(request))
			defer func() { _ = response.Body.Close() }()
			return response, len(must(io.ReadAll(response.Body)))
		}
		response, size := get(http.Header{"Accept-Encoding": {"gzip"}}) //nolint:bodyclose // get does.
		t.Logf("%d bytes compressed", size)
		assert.Less(t, size, 3_000_000)
		response, _ = get(http.Header{"If-None-Match": {response.Header.Get("ETag")}}) //nolint:bodyclose // get does.
		assert.Equal(t, http.StatusNotModified, response.StatusCode)
	})

	for name, c := range map[string]struct {
		device   device
		emulator emulator
	}{"amr220": {deviceAMR220, readersim.NewAMR220()}, "acr1255u": {device1255V2, readersim.NewACR1255U()}} {
		t.Run(name, func(t *testing.T) {
			s, p := visit(t, withEdge)
			radio, field := p.bring(c.device, c.emulator), c.emulator.Field(readers.PICC)
			p.click("#relay")
			p.see("#relay-status", "Relaying "+c.device.Name)
			p.see(".reader:has(:checked)", c.device.Name)
			p.until(`typeof tapkernEdge === "function"`)

			// The reader goes out of range, and comes back as the same one.
			assert.NoError(t, radio.pipe(1).Close())
			assert.Eventually(t, func() bool { return radio.connections() == 2 }, patience, 5*time.Millisecond)
			p.see("#relay-status", "Relaying")
			p.see(".reader:has(:checked)", "Ready")

			p.charge("12.50") // The card's signature is verified in the browser too.
			p.see("#prompt", "Present card")
			field.Place(must(sim.NewCard("mastercard")))
			p.see("#receipt", "Approved")
			s.charged(t, 1250)

			p.click("#tab-tags")
			p.see(".reader:has(:checked)", "Ready")
			field.Place(must(sim.NewCard("ntag213")))
			p.see("#tag", sim.SampleURI)
			p.click("#relay")
			p.see("#relay-status", "Stopped")
			p.until(`document.querySelectorAll(".reader").length === 1`)
		})
	}

	t.Run("wrong key", func(t *testing.T) {
		_, p := visit(t, withEdge)
		e := readersim.NewACR1255U()
		e.SetMasterKey([16]byte{1})
		radio := p.bring(device1255, e)
		p.click("#relay")
		p.see("#relay-status[data-tone=bad]", "key")
		assert.Equal(t, []int{1, 1}, []int{radio.connections(), e.WrongKeys()})
	})
}

func TestTheByteRelaySaysWhenTheNetworkIsSlow(t *testing.T) {
	s, p := visit(t)
	s.inject(func(w http.ResponseWriter, r *http.Request, service http.Handler) {
		time.Sleep(80 * time.Millisecond)
		service.ServeHTTP(w, r)
	})
	p.bring(device1255, readersim.NewACR1255U())
	p.click("#relay")
	p.see("#relay-status[data-tone=warn]", "too slow for a quick tap")
}
