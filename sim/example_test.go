package sim_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os/exec"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
)

// A tag is pulled away in the middle of a write.
func Example() {
	ctx := context.Background()
	card, err := sim.NewCard("ntag215")
	if err != nil {
		log.Fatal(err)
	}
	rig, err := sim.Open(ctx, "amr220-ble")
	if err == nil {
		err = rig.Place(card)
	}
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = rig.Close() }()

	for tap, err := range kernel.Taps(ctx, rig.Reader) {
		if err == nil {
			rig.Emulator.Field(readers.PICC).RemoveAfter(6)
			err = tap.WriteNDEF(ctx, ndef.URI("https://example.com/a/much/longer/address"))
		}
		fmt.Println(errors.Is(err, readers.ErrCardRemoved))
		break
	}
	// Output: true
}

// Offer a virtual tag to a program that uses libnfc.
func ExampleEmulatePN532() {
	card, err := sim.NewCard("ntag215")
	if err != nil {
		log.Fatal(err)
	}
	emulation, err := sim.EmulatePN532(sim.EmulateOptions{Card: card})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = emulation.Close() }()

	list := exec.Command("nfc-list")
	list.Env = []string{emulation.Env(), "LIBNFC_AUTO_SCAN=false", "LIBNFC_INTRUSIVE_SCAN=false"}
	out, err := list.Output()
	fmt.Println(string(out), err)
}
