package oda_test

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/tlv"
)

// This authenticates a virtual contact card by DDA.
func ExampleVerifier() {
	card := emvsim.Must(emvsim.NewContactCard(emvsim.Config{}))
	send := func(command string) []byte {
		raw, _ := hex.DecodeString(command)
		answer, status, err := apdu.Exchange(context.Background(), card, nil, raw)
		check(errors.Join(err, status.Err()))
		return answer
	}
	send("00A4040007A000000003101000")
	aip := send("80A8000002830000")[2:4]

	// This card's AFL lists one signed record in file 2, and two others in file 3.
	records := send("00B2011400")
	static, err := oda.AppendRecord(nil, 2, records)
	check(err)
	for _, command := range []string{"00B2011C00", "00B2021C00"} {
		records = append(records, send(command)...)
	}
	get := func(tag tlv.Tag) []byte {
		value, _ := tlv.Find(records, tag) // The verifier reports what is missing.
		return value
	}
	static, err = oda.AppendTagList(static, get(0x9F4A), aip)
	check(err)

	var v oda.Verifier
	defer v.Wipe()
	issuer, err := v.RecoverIssuerKey(emvsim.KeyStore(), time.Date(2026, time.June, 1, 0, 0, 0, 0, time.UTC),
		oda.Card{AID: []byte{0xA0, 0, 0, 0, 3}, CAIndex: get(0x8F), PAN: get(0x5A)},
		oda.Certificate{Data: get(0x90), Remainder: get(0x92), Exponent: get(0x9F32)})
	check(err)
	icc, err := v.RecoverICCKey(oda.Certificate{Data: get(0x9F46), Remainder: get(0x9F48), Exponent: get(0x9F47)}, static)
	check(err)
	fmt.Println("keys of", issuer.Bits, "and", icc.Bits, "bits")

	// A real terminal takes this challenge from crypto/rand.
	signature, err := tlv.Find(send("00880000040102030400"), 0x80)
	check(err)
	_, err = v.VerifyDDA(signature, []byte{1, 2, 3, 4})
	fmt.Println(err)
	_, err = v.VerifyDDA(signature, []byte{4, 3, 2, 1})
	fmt.Println(err)
	// Output:
	// keys of 1408 and 1152 bits
	// <nil>
	// oda: dynamic signature: the hash does not match
}

func ExampleParseKeys() {
	_, err := oda.ParseKeys([]byte(`[{"rid": "A000000003", "index": 92}]`))
	fmt.Println(err)
	// Output: key 1: "index" is a JSON number: write it as a string, in quotes
}

func ExampleNewKeyStore() {
	// A terminal gets its keys from oda.LoadKeys, and the list from oda.LoadRevocations.
	visa := oda.RID{0xA0, 0, 0, 0, 3}
	store, err := oda.NewKeyStore(emvsim.CAKeys(), []oda.Revocation{{RID: visa, Index: 0x7A, Serial: [3]byte{0, 0, 9}}})
	check(err)
	fmt.Println(store.Len(), store.Has(visa, 0x7A), store.Has(visa, 0x92))
	// Output: 12 true false
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
