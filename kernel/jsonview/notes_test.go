package jsonview_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/jsonview"
)

func TestWhatIsPassedOverInAMessageIsNoted(t *testing.T) {
	view, err := jsonview.DecodeNDEF(testenv.Hex("0307 D1010355 053100 FE"))
	require.NoError(t, err)
	require.Contains(t, view.Note, "message of 7 bytes inside its TLV")
	require.Equal(t, "tel:1", *view.Records[0].URI)
	require.Equal(t, jsonview.PaddingNote, view.Records[0].Note)

	view, err = jsonview.DecodeNDEF(testenv.Hex("D1010255 0531"))
	require.NoError(t, err)
	require.Empty(t, view.Note+view.Records[0].Note)

	view, err = jsonview.DecodeNDEF(testenv.Hex("0300FE"))
	require.NoError(t, err)
	require.Empty(t, view.Records)
	_, err = jsonview.DecodeNDEF(testenv.Hex("0304 D1010955 FE"))
	require.ErrorContains(t, err, "inside the TLV")
}
