package auto_test

import (
	"context"
	"fmt"
	"log"
	"regexp"
	"time"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/auto"
	"github.com/tapkern/tapkern/readers/generic"
)

// Print the UID of the next card on the first attached reader.
func ExampleOpen() {
	ctx := context.Background()
	reader, err := auto.Open(ctx, "pcsc:")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = reader.Close() }()

	card, err := reader.WaitCard(ctx)
	if err != nil {
		log.Print(err)
		return
	}
	uid, err := card.UID(ctx)
	fmt.Printf("%s: %X %v\n", reader.Info().Model, uid, err)
}

func ExampleOpen_badAddress() {
	_, err := auto.Open(context.Background(), "COM3")
	fmt.Println(err)
	// Output: bad reader address "COM3": use pcsc:[part of a name], serial:PATH or ble:[name or address]
}

func ExampleList() {
	entries, err := auto.List(context.Background())
	if err != nil {
		log.Fatal(err)
	}
	for _, e := range entries {
		fmt.Printf("%s\t%v\t%q\n", e.Model, e.Slot, e.Address)
	}
}

// An acme is a reader that speaks PC/SC part 3, and has a beep command of its own.
type acme struct{ *generic.Reader }

func (r acme) Beep(ctx context.Context, _ time.Duration) error {
	_, err := r.Escape(ctx, nil, []byte{0xE0, 0x00, 0x00, 0x28, 0x01, 0x0A})
	return err
}

func ExampleRegister() {
	err := auto.Register(auto.Model{
		Name:    "Acme 9000",
		Product: regexp.MustCompile(`^Acme 9000\b`),
		Slots:   []readers.SlotKind{readers.PICC},
		New: func(ports readers.Ports) (readers.Reader, error) {
			r, err := generic.New(ports)
			return acme{r}, err
		},
	})
	fmt.Println(err)
	// Output: <nil>
}
