package edge_test

import (
	"context"
	"crypto/rand"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/tapkern/tapkern/internal/rig/edgetest"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/edge"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/remote"
	"github.com/tapkern/tapkern/sim"
)

// A backend of your own, with no mpos/server, takes one sale through an edge.
func Example() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	dir := must(os.MkdirTemp("", "edge"))
	book := must(journal.Open(ctx, filepath.Join(dir, "journal.db"), journal.NewKey()))
	merchant := must(mpos.NewMerchant(new(edgetest.Issuer), book, mpos.Options{})) // Yours is an acquirer.Client.
	defer func() { _, _, _ = merchant.Close(), book.Close(), os.RemoveAll(dir) }()

	// The server's side. Check the request's token before you accept it.
	hub, terminals := must(remote.NewHub(remote.Options{})), make(chan *mpos.Terminal)
	backend := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		link, err := hub.AcceptEdge(ctx, w, r)
		if err != nil {
			return
		}
		defer func() { _ = link.Close() }()
		reader, err := edge.NewRemote(ctx, link)
		if err != nil {
			return
		}
		go func() { _ = link.Serve(ctx) }() // It tells the edge that it is ready, and pings it.
		terminals <- must(merchant.NewEdgeTerminal(reader, mpos.Config{}))
		_ = reader.Serve(ctx, nil)
	}))
	defer backend.Close()

	// The edge's side, where a customer taps a card as soon as one is awaited.
	rig := must(sim.Open(ctx, "acr1251u"))
	go func() {
		_ = edge.Run(ctx, edge.Options{
			Open:   func(context.Context, readers.Authenticator) (readers.Reader, error) { return rig.Reader, nil },
			Dial:   must(edge.Dialer(backend.URL, "token", nil)),
			Secret: rand.Text() + rand.Text(), // A real edge makes it once, and keeps it.
			Notify: func(event edge.Event, _ string) {
				if event == edge.Waiting {
					_ = rig.Place(must(sim.NewCard("mastercard")))
				}
			},
		})
	}()

	receipt := must((<-terminals).Sale(ctx, "order-1", mpos.Amount{Minor: 1234, Currency: "EUR"}))
	fmt.Println(receipt.Status, receipt.Amount, receipt.Label)
	// Output: approved 12.34 EUR MASTERCARD
}
