package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/internal/rig/simdeck"
	"github.com/tapkern/tapkern/mpos/edge"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/readers"
)

type relayFlags struct {
	tags                 tagFlags
	to, name, secretFile string
}

func (a *app) relayCommand() *cobra.Command {
	f := new(relayFlags)
	cmd := &cobra.Command{
		Use:   "relay --to URL",
		Short: "Lend the reader to a service, and read its cards here",
		Long: `relay runs the edge for a reader: it reads each card here, at the reader's own speed, and
the service decides. The token is in $` + envToken + `. It reconnects by itself, until Ctrl-C.

A Bluetooth reader's master key stays with the service, unless you give it here.
With --card, that card is tapped whenever a request waits, and enters its own PIN.`,
		Example: `  tapdemo relay --to https://pos.example.com/
  tapdemo relay --to http://127.0.0.1:8080/ --card visa`,
		RunE: a.action(func(ctx context.Context, _ []string) error { return a.relay(ctx, f) }),
	}
	s := cmd.Flags()
	s.StringVar(&f.to, "to", "", "the service's `URL`")
	s.StringVar(&f.name, "name", "", "what the service calls the reader, such as a till's `name`")
	s.StringVar(&f.secretFile, "secret-file", "", "`file` that keeps the reader's identity (default: one in your configuration folder)")
	f.tags.register(cmd)
	return cmd
}

func (a *app) relay(ctx context.Context, f *relayFlags) error {
	token := cmp.Or(a.getenv(envToken), a.getenv(envRelayToken))
	dial, err := edge.Dialer(f.to, token, nil)
	switch {
	case err != nil:
		return usagef("--to: %w", err)
	case token == "":
		return usagef("put the service's token, or its relay token, in $%s", envToken)
	case a.trace != "":
		return usagef("'tapdemo relay' takes no --trace: the service has each transcript")
	}
	if err := f.tags.parse(a.getenv); err != nil {
		return err
	}
	o := edge.Options{Dial: dial, Name: f.name, TagKeys: &f.tags.keyring}
	if a.virtual() {
		o.PINPad = new(simdeck.Pad).ReadPIN
	}
	if o.Secret, err = a.relaySecret(f.secretFile); err != nil {
		return err
	}

	ctx, stop := context.WithCancel(ctx)
	defer stop()
	hand := simdeck.NewHand()
	defer hand.Close()
	var current atomic.Pointer[station]
	var firstFailure error
	o.Open = func(ctx context.Context, service readers.Authenticator) (readers.Reader, error) {
		a.authenticator = service
		s, err := a.openReader(ctx)
		a.closers = nil // The edge closes each reader.
		if err == nil {
			hand.Hold(s.rig, s.card)
			current.Store(s)
			return s.reader, nil
		}
		_, isUsage := errors.AsType[usageError](err)
		if current.Load() == nil && (isUsage || a.virtual() || errors.Is(err, readers.ErrNoReader)) {
			firstFailure = err // A reader that was never there is not worth waiting for.
			stop()
		}
		return nil, err
	}
	o.Notify = func(event edge.Event, detail string) {
		hand.Notice(event)
		switch {
		case a.json:
			_ = a.out.json(map[string]string{"event": string(event), "detail": detail}, false) // Strings cannot fail.
		case event == edge.Ready:
			a.out.printf("Relaying %s as %s\n", current.Load(), a.out.bold(detail))
		case event == edge.Failed:
			a.note("Trying again: %s", detail)
		case event == edge.Prompt && detail != "":
			a.out.printf("  %s\n", detail)
		}
	}
	err = edge.Run(ctx, o)
	return cmp.Or(firstFailure, err)
}

// relaySecret loads --secret-file, or by default a file for each --reader. An emulator
// is a new reader in each run, unless a file is named.
func (a *app) relaySecret(path string) (string, error) {
	if path == "" && a.virtual() {
		return rand.Text() + rand.Text(), nil
	}
	if path == "" {
		dir, err := os.UserConfigDir()
		if err == nil {
			path = filepath.Join(dir, "tapkern", fmt.Sprintf("edge-%.8x", sha256.Sum256([]byte(cmp.Or(a.reader, "pcsc:")))))
			err = os.MkdirAll(filepath.Dir(path), 0o700)
		}
		if err != nil {
			return "", fmt.Errorf("%w: name a file with --secret-file", err)
		}
	}
	return edge.LoadSecret(path)
}

// loadPageEdge reads a build of cmd/tapedge, and the loader beside it or else that of
// the Go on this machine.
func loadPageEdge(ctx context.Context, path string) (*server.PageEdge, error) {
	wasm, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	loader, err := os.ReadFile(filepath.Join(filepath.Dir(path), "wasm_exec.js"))
	if errors.Is(err, fs.ErrNotExist) {
		root, _ := exec.CommandContext(ctx, "go", "env", "GOROOT").Output() // Without Go, the file is not found.
		loader, err = os.ReadFile(filepath.Join(strings.TrimSpace(string(root)), "lib", "wasm", "wasm_exec.js"))
	}
	if err != nil {
		return nil, fmt.Errorf("copy lib/wasm/wasm_exec.js from the Go that built %s into the same folder", path)
	}
	return server.NewPageEdge(wasm, loader)
}
