package framecrc_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/framecrc"
)

func TestCheckValues(t *testing.T) {
	require.Equal(t, uint16(0xBF05), framecrc.A([]byte("123456789")), "the check value of CRC-16/ISO-IEC-14443-3-A")
	require.Equal(t, uint16(0x906E), framecrc.B([]byte("123456789")), "the check value of CRC-16/X-25")
	require.Equal(t, byte(0x31), framecrc.XOR([]byte("123456789")))
}
