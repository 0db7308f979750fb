package sun_test

import (
	"context"
	"fmt"

	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/sun"
)

func ExampleSetup_Provision() {
	ctx := context.Background()
	chip, _ := tagsim.NewNTAG424(nil)
	rig, _ := sim.Open(ctx, "amr220") // Or a real reader, from package auto.
	defer func() { _ = rig.Close() }()
	_ = rig.Place(chip)
	card, _ := rig.Reader.WaitCard(ctx)
	tag := desfire.New(card)

	issuer, _ := sun.NewIssuer([]byte("not this master!"))
	template, _ := sun.ParseTemplate("https://example.com/t?e={picc}&c={mac}")
	if _, _, err := (sun.Setup{Issuer: issuer, Template: template}).Provision(ctx, tag); err != nil {
		fmt.Println(err)
	}

	data, _ := tag.ReadNDEF(ctx, nil) // A phone does this.
	message, _ := ndef.Parse(data)
	url, _ := message.URI()
	tap, err := issuer.Verifier().Verify(url)
	fmt.Printf("%X %d %v\n", tap.UID, tap.Counter, err)
	// Output: 0452DF6A914280 1 <nil>
}
