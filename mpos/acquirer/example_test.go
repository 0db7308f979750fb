//go:build !(386 || arm || mips || mipsle)

package acquirer_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/acquirer/keys"
	"github.com/tapkern/tapkern/sim/hostsim"
)

func ExampleNewClient() {
	host, err := hostsim.Start(hostsim.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = host.Close() }()

	client, err := acquirer.NewClient(host.Addr(), acquirer.Options{})
	if err != nil {
		log.Print(err)
		return
	}
	defer func() { _ = client.Close() }()
	fmt.Println(client.Echo(context.Background()))
	// Output: <nil>
}

// A host that speaks BCD, sends working keys, and wants a MAC on each payment.
func ExampleBCD() {
	master, _ := keys.New(keys.AES, make([]byte, 32))
	host, err := hostsim.Start(hostsim.Options{BCD: true, MasterKey: master})
	if err != nil {
		log.Fatal(err)
	}
	defer func() { _ = host.Close() }()

	dialect, _ := acquirer.BCD(96)
	dialect.MAC = keys.MAC{Algorithm: keys.CMAC}
	store, _ := keys.NewMemory(master, keys.MemoryOptions{}) // With live PINs, an HSM takes its place.
	client, err := acquirer.NewClient(host.Addr(), acquirer.Options{Dialect: dialect, Keys: store})
	if err != nil {
		log.Print(err)
		return
	}
	defer func() { _ = client.Close() }()

	ctx := context.Background()
	fmt.Println("signed on:", client.Echo(ctx) == nil)
	fmt.Println("new keys accepted:", host.ChangeKeys(ctx) == nil)
	// Output:
	// signed on: true
	// new keys accepted: true
}

// An acquirer that wants a merchant category code, and no track 2.
func ExampleDialect() {
	spec := acquirer.Spec()
	delete(spec.Fields, 35)
	dialect := acquirer.Dialect{Spec: spec, Constants: map[int]string{18: "5814"}}
	_, err := acquirer.NewClient("acquirer.example:5000", acquirer.Options{Dialect: dialect})
	fmt.Println(err)
	// Output: <nil>
}
