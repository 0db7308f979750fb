package jsonview_test

import (
	"encoding/json"
	"log"
	"os"

	"github.com/tapkern/tapkern/kernel/jsonview"
	"github.com/tapkern/tapkern/ndef"
)

func ExampleRecords() {
	message, err := ndef.Parse([]byte("\xD1\x01\x04U\x05112"))
	if err != nil {
		log.Fatal(err)
	}
	_ = json.NewEncoder(os.Stdout).Encode(jsonview.Records(message))
	// Output: [{"tnf":1,"type":"U","id":"","payload":"05313132","uri":"tel:112","description":"tel:112"}]
}
