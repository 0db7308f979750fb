package printout_test

import (
	"fmt"
	"time"

	"github.com/tapkern/tapkern/mpos"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/printout"
)

// dinner is a receipt as a terminal returns it.
func dinner() *mpos.Receipt {
	metadata, _ := mpos.NewMetadata(map[string]string{printout.DescriptionKey: "Dinner, table 4"})
	return &mpos.Receipt{
		OrderID: "order-1001", Kind: mpos.Sale, Amount: mpos.Amount{Minor: 4600, Currency: "EUR"}, Tip: 400, Metadata: metadata,
		Time: time.Date(2026, 3, 4, 21, 30, 0, 0, time.FixedZone("", 3600)), Status: mpos.Approved, Settled: true,
		MerchantID: "000000000000001", TerminalID: "00000001", STAN: 17, RRN: "000000000017", ResponseCode: "00", AuthorizationCode: "A1B2C3",
		Entry: acquirer.Contactless, PAN: "476173******0119", AID: "A0000000031010", Label: "VISA CREDIT", CVM: "signature", NeedsSignature: true,
		CryptogramType: "ARQC", Cryptogram: "1A2B3C4D5E6F7A8B", ATC: "002A", TVR: "0000000000", TSI: "0000",
	}
}

func Example() {
	shop := printout.Shop{Name: "The Corner Cafe", Address: "1 Market Street\nDublin", Footer: "Refunds within 14 days, with this receipt."}
	text, err := printout.Text(dinner(), printout.Options{Shop: shop, Width: 32})
	if err != nil {
		panic(err)
	}
	fmt.Print(text)
	// Output:
	//         The Corner Cafe
	//         1 Market Street
	//              Dublin
	// --------------------------------
	//               SALE
	// Date         2026-03-04 21:30:00
	// Order                 order-1001
	// For              Dinner, table 4
	// --------------------------------
	// Amount                 42.00 EUR
	// Tip                     4.00 EUR
	// TOTAL                  46.00 EUR
	// --------------------------------
	//             APPROVED
	// --------------------------------
	// Card                   **** 0119
	// Scheme                      Visa
	// Application          VISA CREDIT
	// AID               A0000000031010
	// Entry                Contactless
	// Verification           Signature
	// Authorisation             A1B2C3
	// Response                      00
	// Reference           000000000017
	// Sequence                  000017
	// Merchant         000000000000001
	// Terminal                00000001
	// TVR                   0000000000
	// TSI                         0000
	// ARQC            1A2B3C4D5E6F7A8B
	// --------------------------------
	//   Refunds within 14 days, with
	//          this receipt.
	//         CARDHOLDER COPY
	//  Please retain for your records
}
