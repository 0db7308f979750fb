package benchmarks

import (
	"bytes"
	"testing"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/internal/rig/testenv"
)

func BenchmarkAPDU(b *testing.B) {
	command := testenv.Hex("00A404000E325041592E5359532E444446303100")
	response := testenv.Hex("6F3B840E325041592E5359532E4444463031A529BF0C2661244F07A0000000031010" +
		"500B56495341204352454449548701019F2A01039F0A04000105029000")

	b.Run("build", func(b *testing.B) {
		c := apdu.Command{INS: 0xA4, P1: 0x04, Data: []byte("2PAY.SYS.DDF01"), Ne: 256}
		buf := make([]byte, 0, 261)
		b.ReportAllocs()
		for b.Loop() {
			buf, _ = c.Append(buf[:0])
		}
		if !bytes.Equal(buf, command) {
			b.Fatalf("built %X", buf)
		}
	})
	b.Run("parse", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if r, err := apdu.ParseResponse(response); err != nil || !r.Status.OK() {
				b.Fatal(r, err)
			}
		}
	})
	b.Run("parse-command", func(b *testing.B) {
		b.ReportAllocs()
		for b.Loop() {
			if c, err := apdu.ParseCommand(command); err != nil || c.Ne != 256 {
				b.Fatal(c, err)
			}
		}
	})
}

func BenchmarkATR(b *testing.B) {
	raw := testenv.Hex("3B8F8001804F0CA0000003060300030000000068")
	b.ReportAllocs()
	for b.Loop() {
		if _, err := apdu.ParseATR(raw); err != nil {
			b.Fatal(err)
		}
	}
}
