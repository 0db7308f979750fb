package emv_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/sim/emvsim"
)

func Example() {
	config := emv.DefaultConfig()
	config.Keys = emvsim.CAKeys() // A live terminal has its acquirer's keys instead.
	entry, err := emv.NewEntryPoint(config, emv.Options{
		UI: func(request emv.UIRequest) { fmt.Println("display:", request.Message) },
	}, kernels.Default()...)
	if err != nil {
		log.Fatal(err)
	}

	card := emvsim.Must(emvsim.NewCard(emvsim.Config{PAN: "4761739001010010"}))
	sale := emv.Transaction{Amount: 1234, Currency: emv.Currency{Code: 978, Exponent: 2}}
	result, err := entry.Pay(context.Background(), sale, emv.OneCard(card))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Outcome, result.PAN, result.ODA.Method)
	// Output:
	// display: Present card
	// display: Card read OK, remove card
	// display: Approved
	// approved 476173******0010 fDDA
}

// loyalty is a kernel of one's own, which refers every card to the issuer.
type loyalty struct{}

func (loyalty) ID() emv.KernelID { return 0x20 }

func (loyalty) Process(_ context.Context, a *emv.Activation, result *emv.Result) error {
	result.Outcome = emv.OnlineRequest
	result.Record.AddRaw(a.FCI)
	return nil
}

func ExampleKernel() {
	aid := []byte{0xF0, 0x01, 0x02, 0x03, 0x04}
	config := emv.DefaultConfig()
	config.Contactless = append(config.Contactless, emv.NewCombination(aid, loyalty{}.ID()))
	entry, err := emv.NewEntryPoint(config, emv.Options{}, append(kernels.Default(), loyalty{})...)
	if err != nil {
		log.Fatal(err)
	}

	card := &stage{entries: []string{"4F05 F001020304"}}
	result, err := entry.Pay(context.Background(), emv.Transaction{Amount: 1, Currency: euro}, emv.OneCard(card))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(result.Kernel, result.Outcome)
	// Output: Kernel 32 online_request
}

func ExampleParseConfig() {
	_, err := emv.ParseConfig([]byte(`{"version": 1, "contactless": [{"aid": "A0000000031010", "cvm_limit": 50.00}]}`))
	fmt.Println(err)
	// Output: configuration: contactless[0].cvm_limit: want a whole number of minor units or null, got 50.00
}

// A gate charges each card that arrives the same fare.
func ExampleEntryPoint_Autorun() {
	config := kernels.Schemes().DefaultConfig()
	config.Keys = emvsim.CAKeys()
	entry, err := emv.NewEntryPoint(config, emv.Options{}, kernels.Default()...)
	if err != nil {
		log.Fatal(err)
	}
	fare := emv.Transaction{Amount: 280, Currency: emv.Currency{Code: 978, Exponent: 2}}
	var result emv.Result
	for _, scheme := range []emvsim.Scheme{emvsim.Visa, emvsim.Amex} { // With a reader, range over kernel.Taps.
		card := emvsim.Must(emvsim.NewCard(emvsim.Config{Scheme: scheme}))
		if err := entry.Autorun(context.Background(), fare, emv.OneCard(card), &result); err != nil {
			log.Fatal(err)
		}
		fmt.Println(result.Label, result.Outcome)
	}
	// Output:
	// VISA CREDIT approved
	// AMERICAN EXPRESS approved
}
