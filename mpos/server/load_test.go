package server_test

import (
	"bufio"
	"context"
	"flag"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/edgetest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/mpos/edge"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/readers/remote"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
)

var (
	loadRounds  = flag.Int("rounds", 2, "taps on each reader in TestLoad; from 10 on, it also compares the rates")
	loadReaders = flag.Int("readers", 1000, "readers in TestLoad")
)

const loadChild = "TAPKERN_LOAD_SERVER"

var loadKey = [16]byte{1}

// TestLoadServer is the server's side of TestLoad, in a process of its own so that
// its memory is its own. It answers each line of input with its figures.
func TestLoadServer(t *testing.T) {
	if os.Getenv(loadChild) == "" {
		t.Skip("TestLoad runs it")
	}
	s := (&shop{reader: "none", options: server.Options{
		Logger: slog.New(slog.DiscardHandler),
		Relay:  remote.Options{Admit: func(context.Context, remote.Hello) (*[16]byte, error) { return &loadKey, nil }},
	}}).open(t)
	fmt.Println(s.url)
	for lines := bufio.NewScanner(os.Stdin); lines.Scan(); {
		var m runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&m)
		fmt.Println(m.HeapAlloc, m.StackInuse, runtime.NumGoroutine())
	}
}

type footprint struct{ heap, stack, goroutines int }

// startLoadServer returns a client of the child, and a way to measure it.
func startLoadServer(t *testing.T) (client, func() footprint) {
	cmd := exec.Command(os.Args[0], "-test.run=^TestLoadServer$")
	cmd.Env, cmd.Stderr = append(os.Environ(), loadChild+"=1"), os.Stderr
	stdin, stdout := must(cmd.StdinPipe()), bufio.NewReader(must(cmd.StdoutPipe()))
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = stdin.Close()
		rest, _ := stdout.ReadString(0)
		assert.NoError(t, cmd.Wait(), rest) // The child checks for goroutines as it ends, too.
	})
	return newClient(t, strings.TrimSpace(must(stdout.ReadString('\n')))), func() (f footprint) {
		must(fmt.Fprintln(stdin))
		must(fmt.Fscanln(stdout, &f.heap, &f.stack, &f.goroutines))
		return f
	}
}

type loadReader struct {
	cut    func()
	id     string
	field  *air.Field
	events feed
}

// connect attaches an emulated reader, through the byte relay or an edge.
func (r *loadReader) connect(c client, i int, throughEdge bool) {
	model := []string{"acr1255u", "amr220"}[i%2]
	e := emulate(model)
	switch e := e.(type) {
	case *readersim.ACR1255U:
		e.SetMasterKey(loadKey)
	case *readersim.AMR220:
		e.SetFirmware("2.2.11")
		e.SetMasterKey(loadKey)
	}
	if r.field = e.Field(readers.PICC); !throughEdge {
		relay, id := c.relay(model, fmt.Sprint(i), e)
		r.cut, r.id = relay.Cut, id
		return
	}
	pipe := e.Bluetooth()
	r.cut = func() { _ = pipe.Close() }
	r.id = (&edgetest.Edge{Options: edge.Options{
		Secret: fmt.Sprint(i),
		Open: func(ctx context.Context, server readers.Authenticator) (readers.Reader, error) {
			if model == "amr220" {
				return amr220.OpenBluetooth(ctx, pipe, amr220.Options{Authenticator: server, Timeout: patience})
			}
			return acr1255u.OpenBluetooth(ctx, pipe, acr1255u.Options{Authenticator: server, Timeout: patience})
		},
	}}).Start(c.t, must(edge.Dialer(c.url, token, nil))).ID
}

func TestLoad(t *testing.T) {
	t.Parallel()
	var relays, edges float64
	t.Run("relay", func(t *testing.T) { relays = load(t, false) })
	t.Run("edge", func(t *testing.T) { edges = load(t, true) })
	if *loadRounds >= 10 { // A short run on a busy machine says nothing of speed.
		assert.GreaterOrEqual(t, edges, relays, "taps a second")
	}
}

// load returns the taps a second.
func load(t *testing.T, throughEdges bool) float64 {
	count := *loadReaders
	if testing.Short() || testenv.Race {
		count = 50
	}
	c, measure := startLoadServer(t)
	c.do("GET /healthz", "")
	c.http.CloseIdleConnections()
	before := measure()

	fleet := make([]loadReader, count)
	each := func(f func(i int, r *loadReader)) {
		var all sync.WaitGroup
		for i := range fleet {
			all.Go(func() { f(i, &fleet[i]) })
		}
		all.Wait()
		require.False(t, t.Failed())
	}
	each(func(i int, r *loadReader) {
		r.connect(c, i, throughEdges)
		r.events = feed{t, make(chan document, 64)}
		assert.NotEmpty(t, r.id)
	})

	// One stream carries every reader's events, and another is never read.
	byID, all := map[string]feed{}, c.follow("")
	for _, r := range fleet {
		byID[r.id] = r.events
	}
	require.Len(t, byID, count)
	go func() {
		for d := range all.events {
			if f, ok := byID[d.at(map[string]string{"tap": "reader", "reader": "id"}[d.name])]; ok {
				select {
				case f.events <- d:
				case <-t.Context().Done():
				}
			}
		}
	}()
	stalled := must(c.http.Do(c.request(t.Context(), "GET /v1/events", ""))) //nolint:bodyclose // It is, after the taps.

	// In each round all readers wait, and then all tags come at once.
	var latencies []time.Duration
	var busy time.Duration
	for round := range *loadRounds {
		cards, answers, took := make([]air.Card, count), make([]<-chan document, count), make([]time.Duration, count)
		got := make([]document, count)
		each(func(i int, r *loadReader) {
			cards[i] = newTag(round*count + i)
			answers[i] = c.begin(t.Context(), "POST /v1/ndef/read", `{"reader":"`+r.id+`"}`)
			r.events.state("reading")
		})
		start := time.Now()
		each(func(i int, r *loadReader) {
			r.field.Place(cards[i])
			got[i] = <-answers[i]
			took[i] = time.Since(start)
		})
		busy, latencies = busy+time.Since(start), append(latencies, took...)
		each(func(i int, r *loadReader) {
			n := round*count + i
			got[i].has(t, "reader", r.id, "uid", fmt.Sprintf("04%012X", n), "records.0.text", fmt.Sprint("tag ", n))
			assert.Equal(t, got[i].text, r.events.next("tap", "").text)
			r.field.Remove()
		})
	}
	assert.Contains(t, c.do("GET /metrics", "").text, fmt.Sprintf("tapkern_taps_total{action=\"read\",outcome=\"ok\"} %d\n", len(latencies)))

	require.NoError(t, stalled.Body.Close())
	c.http.CloseIdleConnections()
	idle := measure()
	slices.Sort(latencies)
	t.Logf("%d readers, %d taps: %.0f taps/s, median %v, 99th percentile %v", count, len(latencies), float64(len(latencies))/busy.Seconds(),
		latencies[len(latencies)/2].Round(time.Millisecond), latencies[len(latencies)*99/100].Round(time.Millisecond))
	t.Logf("per idle reader: %d KiB of heap, %d KiB of stack, %d goroutines",
		(idle.heap-before.heap)/count>>10, (idle.stack-before.stack)/count>>10, (idle.goroutines-before.goroutines)/count)
	assert.LessOrEqual(t, (idle.heap-before.heap)/count, 256<<10)

	each(func(_ int, r *loadReader) {
		r.cut()
		r.events.state("detached")
	})
	const ofTheOpenStream = 2
	assert.Eventually(t, func() bool { return measure().goroutines <= before.goroutines+ofTheOpenStream }, patience, 50*time.Millisecond)
	return float64(len(latencies)) / busy.Seconds()
}
