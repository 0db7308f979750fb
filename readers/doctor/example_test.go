package doctor_test

import (
	"context"
	"fmt"
	"strings"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/doctor"
	"github.com/tapkern/tapkern/sim"
)

func ExampleRun() {
	ctx := context.Background()
	rig := testenv.Must(sim.Open(ctx, "acr1281u")) // For a real reader, use auto.Open.
	defer func() { _ = rig.Close() }()
	_ = rig.Place(testenv.Must(sim.NewCard("ntag215")))

	report := doctor.Run(ctx, doctor.Options{
		Address: "sim:acr1281u",
		Open:    func(context.Context) (readers.Reader, readers.Slot, error) { return rig.Reader, rig.Reader, nil },
	})
	for _, check := range report.Checks {
		if strings.HasSuffix(check.Name, "route") {
			fmt.Printf("%s %s: %s\n", check.Name, check.Result, check.Detail)
		}
	}
	// Output:
	// direct route ok: FF0000000160 gives 00040402010011039000
	// PN532 route absent: FF00000003D44260 gives 6300
	// session route absent: FFC20000028100 gives 6A81
}
