package server_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tapkern/tapkern/mpos/server"
)

func TestDecodeRefusesTooMuch(t *testing.T) {
	s := bareShop(t, server.Options{})
	rich := strings.Repeat("9505FFFFFFFFFF", 9000)
	for kind, input := range map[string]string{
		"tlv": strings.Repeat(rich, 16), "trace": strings.Repeat("> 00B2010C00\n< "+rich+"9000\n", 16),
		"ndef": "900000" + strings.Repeat("100000", 300_000) + "500000",
	} {
		refusal := s.do("POST /v1/decode/"+kind, fmt.Sprintf(`{"input":%q}`, input)).has(t, "code", "invalid_input")
		assert.Contains(t, refusal.at("detail"), "too much to explain", kind)
	}
}
