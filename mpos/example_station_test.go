package mpos_test

import (
	"context"
	"fmt"
	"os"
	"path/filepath"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/journal"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

// One reader serves loyalty tags and payments. The loop never sees the payment's
// card, and the payment never takes a card that the loop has seen.
func Example_tagsAndPayments() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "shop"))
	defer func() { check(os.RemoveAll(dir)) }()
	rig, bank := must(sim.Open(ctx, "amr220")), must(hostsim.Start(hostsim.Options{}))
	client := must(acquirer.NewClient(bank.Addr(), acquirer.Options{}))
	book := must(journal.Open(ctx, filepath.Join(dir, "journal.db"), journal.NewKey()))
	defer func() { _, _, _, _ = rig.Close(), client.Close(), bank.Close(), book.Close() }()
	present := func(name string) { check(rig.Place(must(sim.NewCard(name)))) }

	// The loop and the terminal both get the station in place of the reader.
	station := must(kernel.NewStation(rig.Reader, nil))
	links := make(chan string)
	go func() {
		for tap, err := range kernel.Taps(ctx, station) { // It ends as the reader is closed.
			if err == nil {
				message, _ := tap.ReadNDEF(ctx)
				link, _ := message.URI()
				links <- link
			}
		}
	}()
	terminal := must(mpos.New(station, mpos.Config{Started: func(context.Context) { present("visa") }}, client, book))
	defer func() { check(terminal.Close()) }()

	present("ntag215")
	fmt.Println(<-links)
	receipt := must(terminal.Sale(ctx, "order-1", mpos.Amount{Minor: 450, Currency: "EUR"}))
	fmt.Println(receipt.Status, receipt.Amount)
	present("classic1k")
	fmt.Println(<-links)
	// Output:
	// https://example.com/tapkern
	// approved 4.50 EUR
	// https://example.com/tapkern
}
