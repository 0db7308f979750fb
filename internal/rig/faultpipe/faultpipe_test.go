package faultpipe_test

import (
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/faultpipe"
)

// deliveries sends three frames through a fault at the second, and returns what
// each read at the other end got.
func deliveries(t *testing.T, f faultpipe.Fault) (got []string, took time.Duration) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		p := faultpipe.New(near, func(faultpipe.Direction, []byte) int { return 2 })
		f.Frame, f.Wait = 1, time.Second
		p.Inject(f)
		var from, to io.ReadWriter = p, far
		if f.Direction == faultpipe.ToHost {
			from, to = to, from
		}
		start := time.Now()
		_, err := io.WriteString(from, "aabbcc")
		require.NoError(t, err)
		for b := make([]byte, 9); b[0] != 'c' && b[2] != 'c'; {
			n, err := to.Read(b)
			require.NoError(t, err)
			got = append(got, string(b[:n]))
		}
		took = time.Since(start)
		require.Equal(t, 1, p.Fired())
		require.Equal(t, "bb", string(p.Frames(f.Direction)[1]))
		require.NoError(t, p.Close())
	})
	return got, took
}

func TestFaults(t *testing.T) {
	for _, d := range []faultpipe.Direction{faultpipe.ToReader, faultpipe.ToHost} {
		for kind, want := range map[faultpipe.Kind]struct {
			reads []string
			took  time.Duration
		}{
			faultpipe.Lose:   {[]string{"aa", "cc"}, 0},
			faultpipe.Delay:  {[]string{"aa", "bb", "cc"}, time.Second},
			faultpipe.Split:  {[]string{"aa", "b", "b", "cc"}, time.Second},
			faultpipe.Join:   {[]string{"aa", "bbcc"}, 0},
			faultpipe.Repeat: {[]string{"aa", "bb", "bb", "cc"}, time.Second},
		} {
			reads, took := deliveries(t, faultpipe.Fault{Kind: kind, Direction: d})
			require.Equal(t, want.reads, reads, kind)
			require.Equal(t, want.took, took, kind)
		}
		reads, _ := deliveries(t, faultpipe.Fault{Kind: faultpipe.Corrupt, Direction: d, Seed: 1})
		require.Equal(t, byte('b'), reads[1][0])
		require.NotEqual(t, byte('b'), reads[1][1])
	}
}
