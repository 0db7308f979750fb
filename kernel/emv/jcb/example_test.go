package jcb_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/jcb"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func Example() {
	config := emv.SchemesOf(jcb.Kernel{}).DefaultConfig()
	config.Keys = emvsim.CAKeys()
	entry, err := emv.NewEntryPoint(config, emv.Options{}, jcb.Kernel{})
	if err != nil {
		log.Fatal(err)
	}
	card := emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: emvsim.JCB}))
	sale := emv.Transaction{Amount: 9000, Currency: emv.Currency{Code: 978, Exponent: 2}}
	result, err := entry.Pay(context.Background(), sale, emv.OneCard(card))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Outcome, result.ODA.Method, result.CVM)
	// Output: online_request CDA online_pin
}
