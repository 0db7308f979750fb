package acr122l

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers/internal/link"
	"github.com/tapkern/tapkern/readers/internal/pn532"
)

// FuzzFrame checks that the verdict does not depend on how the bytes arrive, and
// that a frame with one byte changed is not that frame.
func FuzzFrame(f *testing.F) {
	for _, seed := range []string{"02000003", "12FCFC13 02", "028100000000000200000083 03", "02800400000000010100 00D5339000F203", "0280FFFFFFFF"} {
		f.Add(testenv.Hex(seed), uint16(1), byte(1))
	}
	f.Fuzz(func(t *testing.T, data []byte, at uint16, damage byte) {
		verdict := link.Incomplete
		for n := 1; n <= min(len(data), 2*maxAnswer); n++ {
			got := measure(data[:n])
			if verdict != link.Incomplete {
				require.Equal(t, verdict, got)
			} else if got > 0 {
				require.Equal(t, n, got)
			}
			require.True(t, got != link.Incomplete || n < overhead+maxAnswer)
			verdict = got
		}
		if verdict <= 0 {
			return
		}
		whole := frame(bytes.Clone(data[:verdict]))
		if !whole.isStatus() {
			require.Len(t, whole.data(), int(whole[2])|int(whole[3])<<8)
		}
		whole[int(at)%verdict] ^= max(damage, 1)
		require.NotEqual(t, verdict, measure(whole))
	})
}

func FuzzTarget(f *testing.F) {
	for m, seed := range []string{
		"0101 0008 28 04 85822FA0 0777F780024765", "0101 1401 0101050186040202 03004B024F498A8A 8008", "00",
		"0101 50000132F400000000338181 0121", "0101 0C00B53E2100",
	} {
		f.Add(byte(m), testenv.Hex(seed))
	}
	f.Fuzz(func(t *testing.T, modulation byte, body []byte) {
		target, found, err := pn532.ParseTarget(pn532.Modulation(modulation), body)
		if !found {
			require.Zero(t, target)
			require.Equal(t, bytes.Equal(body, []byte{0}), err == nil)
			return
		}
		require.Contains(t, []int{4, 7, 8, 10}, len(target.UID))
		require.True(t, len(target.ATS) == 0 || int(target.ATS[0]) == len(target.ATS))
		require.True(t, same(&target, &target))
	})
}
