package tlv_test

import (
	"fmt"
	"log"
	"strings"

	"github.com/tapkern/tapkern/tlv"
)

// A card's answer to SELECT.
var fci = []byte("\x6F\x14\x84\x07\xA0\x00\x00\x00\x03\x10\x10\xA5\x09\x50\x04VISA\x87\x01\x01")

func ExampleFind() {
	label, err := tlv.Find(fci, 0x50)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%s\n", label)
	// Output: VISA
}

func ExampleWalker() {
	w := tlv.NewWalker(fci)
	for w.Next() {
		fmt.Printf("%s%v, %d bytes\n", strings.Repeat("  ", w.Depth()), w.Tag(), len(w.Value()))
	}
	if err := w.Err(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// 6F, 20 bytes
	//   84, 7 bytes
	//   A5, 9 bytes
	//     50, 4 bytes
	//     87, 1 bytes
}

func ExampleParser() {
	var parser tlv.Parser
	for _, answer := range [][]byte{fci, []byte("\x50\x04AMEX")} {
		tree, err := parser.Parse(answer) // The tree is valid until the next call.
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%s\n", tree.Find(0x50).Value)
	}
	// Output:
	// VISA
	// AMEX
}

func ExampleBuilder() {
	b := tlv.NewBuilder(nil)
	b.Begin(0x77)
	b.Add(0x82, []byte{0x20, 0x00})
	b.Add(0x9F36, []byte{0x00, 0x2A})
	b.End()
	data, err := b.Bytes()
	fmt.Printf("%X %v\n", data, err)
	// Output: 7709820220009F3602002A <nil>
}

func ExampleUnmarshal() {
	var application struct {
		AID      string `tlv:"6F/84,hex,required"`
		Label    string `tlv:"6F/A5/50"`
		Priority int    `tlv:"6F/A5/87"`
	}
	if err := tlv.Unmarshal(fci, &application); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%+v\n", application)
	// Output: {AID:A0000000031010 Label:VISA Priority:1}
}

func ExampleDOL_Fill() {
	pdol := tlv.DOL{0x9F, 0x02, 6, 0x9F, 0x1A, 2}
	data, err := pdol.Fill(nil, func(tag tlv.Tag) ([]byte, tlv.Format) {
		if tag == 0x9F02 {
			return []byte{0x12, 0x34}, tlv.FormatNumeric
		}
		return nil, tlv.FormatOther
	})
	fmt.Printf("%X %v\n", data, err)
	// Output: 0000000012340000 <nil>
}

func ExampleToShape() {
	type TLV struct { // or bertlv.TLV
		Tag   string
		Value []byte
		TLVs  []TLV
	}
	tree, err := tlv.Parse(fci)
	if err != nil {
		log.Fatal(err)
	}
	nodes, err := tlv.ToShape[TLV](tree)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(nodes[0].Tag, nodes[0].TLVs[1].Tag)
	// Output: 6F A5
}
