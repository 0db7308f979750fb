//go:build !(386 || arm || mips || mipsle)

package acquirer_test

import (
	"context"
	"fmt"
	"log"

	"github.com/moov-io/iso8583"
	"github.com/moov-io/iso8583/encoding"
	"github.com/moov-io/iso8583/field"
	"github.com/moov-io/iso8583/prefix"

	"github.com/tapkern/tapkern/mpos/acquirer"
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

// An acquirer that wants a merchant category code, and no track 2.
func ExampleDialect() {
	spec := acquirer.Spec()
	spec.Fields[18] = field.NewString(field.NewSpec(4, "Merchant type", encoding.ASCII, prefix.ASCII.Fixed))
	delete(spec.Fields, 35)

	dialect := acquirer.Dialect{
		Spec: spec,
		Encode: func(m *iso8583.Message, r *acquirer.Request) error {
			if r == nil { // An echo.
				return nil
			}
			return m.Field(18, "5814")
		},
	}
	_, err := acquirer.NewClient("acquirer.example:5000", acquirer.Options{Dialect: dialect})
	fmt.Println(err)
	// Output: <nil>
}
