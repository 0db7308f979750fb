package pn532_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers/internal/pn532"
)

func TestDropParity(t *testing.T) {
	require.Equal(t, testenv.Hex("FF0081"), pn532.DropParity(testenv.Hex("FF010606")))
	require.Empty(t, pn532.DropParity([]byte{1}))
}

func TestTopazSend(t *testing.T) {
	require.Equal(t, testenv.Hex("633902 633D07 633104 633D00 630D30  6339AB 633104 633107  633108"),
		pn532.AppendTopazSend(nil, []byte{0x02, 0xAB}))
}
