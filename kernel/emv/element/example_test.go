package element_test

import (
	"fmt"

	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/kernel/emv/element"
)

func ExampleTable() {
	own := element.Table{
		0xDF01: element.Numeric("Home Currency", 2).From(element.InRecord).Like(element.Currency),
		0xDF02: element.Binary("Card Options", 1).From(element.InGPO).WithBits(element.Bits{"student", "senior"}),
	}
	tree, _ := dict.Options{Elements: own}.Decode([]byte{0xDF, 0x01, 2, 0x09, 0x78, 0xDF, 0x02, 1, 0x40})
	fmt.Print(tree)
	// Output:
	// DF01 Home Currency: 0978 (EUR)
	// DF02 Card Options: 40
	//   - senior
}
