package tapkern_test

// The package's documentation and the pages of the manual quote these examples.

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1281u"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tlv"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

// emulated stands in for auto.Open(ctx, "pcsc:") and a hand that taps a card.
func emulated(ctx context.Context, model, name string) readers.Reader {
	rig, err := sim.Open(ctx, model)
	check(err)
	card, err := sim.NewCard(name)
	check(err)
	check(rig.Place(card))
	return rig.Reader
}

// Write a link to a tag, and read it back.
func Example_tags() {
	ctx, stop := context.WithCancel(context.Background())
	defer stop()
	rig, err := sim.Open(ctx, "amr220")
	check(err)
	card, err := sim.NewCard("ntag215")
	check(err)
	err = rig.Place(card)
	check(err)
	reader := rig.Reader
	defer func() { check(reader.Close()) }()

	for tap, err := range kernel.Taps(ctx, reader) {
		if err != nil {
			log.Print(err)
			continue
		}
		err = tap.WriteNDEF(ctx, ndef.URI("https://go.dev"))
		check(err)
		message, err := tap.ReadNDEF(ctx)
		check(err)
		fmt.Println(message.URI())
		stop() // A service would go on to the next tag.
	}
	// Output: https://go.dev true
}

// Find the first application on a bank card, the easy way and then with no allocation.
func Example_commands() {
	ctx := context.Background()
	reader := emulated(ctx, "amr220", "visa")
	defer func() { check(reader.Close()) }()
	card, err := reader.WaitCard(ctx)
	check(err)

	selectPPSE := apdu.Command{INS: 0xA4, P1: 0x04, Data: []byte("2PAY.SYS.DDF01"), Ne: 256}
	fci, err := apdu.Do(ctx, card, selectPPSE)
	check(err)
	aid, err := tlv.Find(fci, 0x4F)
	check(err)
	fmt.Printf("%X\n", aid)

	var buf [258]byte
	fci, status, err := apdu.Send(ctx, card, buf[:0], selectPPSE)
	check(err)
	fmt.Printf("%X %04X\n", fci[0], uint16(status))
	// Output:
	// A0000000031010
	// 6F 9000
}

// Take a payment, with a simulated bank.
func Example_payment() {
	ctx := context.Background()
	reader := emulated(ctx, "amr220", "visa")
	dir, err := os.MkdirTemp("", "shop")
	check(err)
	path := filepath.Join(dir, "shop.journal")

	bank, err := hostsim.Start(hostsim.Options{})
	check(err)
	client, err := acquirer.NewClient(bank.Addr(), acquirer.Options{})
	check(err)
	book, err := mpos.JournalConfig{Location: path}.Open(ctx)
	check(err)
	terminal, err := mpos.New(reader, mpos.Config{}, client, book)
	check(err)

	receipt, err := terminal.Sale(ctx, "order-1001", mpos.Amount{Minor: 1234, Currency: "EUR"})
	check(err)
	fmt.Println(receipt.Status, receipt.Amount, receipt.PAN)

	for _, end := range []func() error{terminal.Close, book.Close, client.Close, bank.Close, reader.Close} {
		check(end())
	}
	check(os.RemoveAll(dir))
	// Output: approved 12.34 EUR 411111******1111
}

// Run the EMV kernels alone, with no journal and no bank.
func Example_kernels() {
	ctx := context.Background()
	config := kernels.Schemes().DefaultConfig()
	config.Keys = emvsim.CAKeys()
	entry, err := emv.NewEntryPoint(config, emv.Options{}, kernels.Default()...)
	check(err)

	sale := emv.Transaction{Amount: 1234, Currency: emv.Currency{Code: 978, Exponent: 2}}
	for _, scheme := range []emvsim.Scheme{emvsim.JCB, emvsim.Discover, emvsim.UnionPay} {
		card, err := emvsim.NewCard(emvsim.Config{Scheme: scheme})
		check(err)
		result, err := entry.Pay(ctx, sale, emv.OneCard(card))
		check(err)
		fmt.Println(result.Outcome, result.ODA.Method)
	}
	// Output:
	// approved CDA
	// approved CDA
	// approved fDDA
}

// Use what every reader has, and then what only one model has.
func Example_readers() {
	ctx := context.Background()
	reader := emulated(ctx, "acr1281u", "ntag215")
	defer func() { check(reader.Close()) }()

	err := reader.Beep(ctx, 100*time.Millisecond)
	check(err)
	if r, ok := reader.(*acr1281u.Reader); ok {
		counters, err := r.Counters(ctx)
		check(err)
		fmt.Printf("%+v\n", counters)
	}
	// Output: {ICC:0 PICC:1}
}

// Turn a dump file into a virtual tag, and save that in another tool's format.
func Example_dumps() {
	dir, err := os.MkdirTemp("", "dumps")
	check(err)
	defer func() { check(os.RemoveAll(dir)) }()
	card, err := sim.NewCard("classic1k")
	check(err)
	_, err = dump.Save(filepath.Join(dir, "card.nfc"), card.(tagsim.Tag).Image(), dump.Options{})
	check(err)

	image, format, err := dump.Load(filepath.Join(dir, "card.nfc"))
	check(err)
	fmt.Println(format, image.Product)
	tag, err := tagsim.FromImage(image)
	check(err)
	format, err = dump.Save(filepath.Join(dir, "copy.mct"), tag.Image(), dump.Options{})
	check(err)
	fmt.Println(format)
	// Output:
	// Flipper MIFARE Classic 1K
	// MCT
}
