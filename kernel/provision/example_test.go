package provision_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/provision"
	"github.com/tapkern/tapkern/sim"
)

func Example() {
	ctx := context.Background()
	folder, err := os.MkdirTemp("", "")
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = os.RemoveAll(folder) }()
	rig, _ := sim.Open(ctx, "amr220") // Or a real reader, from package auto.
	defer func() { _ = rig.Close() }()
	tag, _ := sim.NewCard("ntag213")
	_ = rig.Place(tag)

	sheet, _ := provision.ParseSheet([]byte("url\nhttps://example.com/1\n"), provision.Options{})
	run, _ := provision.Open(sheet, filepath.Join(folder, "badges"))
	defer func() { _ = run.Close() }()
	for tap, err := range kernel.Taps(ctx, rig.Reader) {
		var visit *kernel.Visit
		if err == nil {
			visit, err = tap.Open(ctx, nil)
		}
		if err == nil {
			err = run.Encode(ctx, visit)
		}
		if err != nil {
			fmt.Println(err) // The row waits for the next tag.
		}
		if run.Next() == nil {
			break
		}
	}
	fmt.Println(run.Summary().Written, "written")
	// Output: 1 written
}
