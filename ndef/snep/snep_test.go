package snep_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/ndef/snep"
)

var (
	hex   = testenv.Hex
	empty = hex("D00000")
)

type frame struct{ From, Hex string }

// A script plays the peer of one side, and checks each packet and its turn.
type script struct {
	t      *testing.T
	side   string
	miu    int
	frames []frame
}

// play takes packets written as "> hex" from the client and "< hex" from the server.
func play(t *testing.T, side string, miu int, packets ...string) *script {
	s := &script{t: t, side: side, miu: miu}
	for _, p := range packets {
		s.frames = append(s.frames, frame{map[byte]string{'>': "client", '<': "server"}[p[0]], p[1:]})
	}
	t.Cleanup(func() { require.Empty(t, s.frames) })
	return s
}

func (s *script) MIU() int { return s.miu }

func (s *script) Send(_ context.Context, packet []byte) error {
	require.NotEmpty(s.t, s.frames, "sent %X", packet)
	require.Equal(s.t, s.side, s.frames[0].From, "sent %X out of turn", packet)
	require.Equal(s.t, hex(s.frames[0].Hex), packet)
	s.frames = s.frames[1:]
	return nil
}

func (s *script) Receive(_ context.Context, dst []byte) ([]byte, error) {
	if len(s.frames) == 0 {
		return dst, io.EOF
	}
	require.NotEqual(s.t, s.side, s.frames[0].From, "waited instead of sending")
	dst, s.frames = append(dst, hex(s.frames[0].Hex)...), s.frames[1:]
	return dst, nil
}

func sized(t *testing.T, size int) []byte {
	header := 6
	if size < 259 {
		header = 3
	}
	b := ndef.Options{MaxSize: size}.NewBuilder(nil)
	b.Add(ndef.Record{TNF: ndef.TNFUnknown, Payload: bytes.Repeat([]byte("0123456"), size)[:size-header]})
	data, err := b.Bytes()
	require.NoError(t, err)
	return data
}

func TestVectors(t *testing.T) {
	type vector struct {
		Name, Request string
		MIU           int
		Max           int `json:"server_max_length"`
		Frames        []frame
	}
	vectors := testenv.VectorJSON[struct{ SNEP []vector }](t, "tags/snep.json").SNEP
	require.NotEmpty(t, vectors)
	short, err := ndef.Marshal(ndef.Text{Text: "neard", Language: "en-US"})
	require.NoError(t, err)
	long, err := ndef.Marshal(ndef.Text{Text: strings.Repeat("0123456789", 30)})
	require.NoError(t, err)
	answers := map[string][]byte{"get": short, "get-excess-data": short, "get-fragmented": long, "get-client-rejects": long}

	for _, v := range vectors {
		request, last := hex(v.Request), hex(v.Frames[len(v.Frames)-1].Hex)
		conn := func(t *testing.T, side string) *script {
			s := play(t, side, v.MIU)
			s.frames = v.Frames
			return s
		}
		t.Run(v.Name+"/server", func(t *testing.T) {
			var got []byte
			server := snep.Server{MaxSize: v.Max, Put: func(_ context.Context, m []byte) error { got = bytes.Clone(m); return nil }}
			if v.Name != "get-default-server" {
				server.Get = func(context.Context, []byte) ([]byte, error) {
					if answers[v.Name] == nil {
						return nil, snep.StatusNotFound
					}
					return answers[v.Name], nil
				}
			}
			require.NoError(t, server.Serve(t.Context(), conn(t, "server")))
			if request[1] == 2 && last[1] == 0x81 {
				require.Equal(t, request[6:], got)
			} else {
				require.Nil(t, got)
			}
		})
		// Our client sends no faulty request, and rejects only what it said it would not accept.
		if request[0] != 0x10 || request[1] > 2 || v.Name == "put-bad-ndef" || v.Name == "get-client-rejects" {
			continue
		}
		t.Run(v.Name+"/client", func(t *testing.T) {
			client := snep.NewClient(conn(t, "client"))
			var got []byte
			var err error
			if request[1] == 2 {
				err = client.Put(t.Context(), request[6:])
			} else {
				client.MaxSize = int(binary.BigEndian.Uint32(request[6:]))
				got, err = client.Get(t.Context(), nil, request[10:])
			}
			if len(last) == 6 && last[1] != 0x81 {
				require.Equal(t, snep.Status(last[1]), err)
				return
			}
			require.NoError(t, err)
			require.Equal(t, answers[v.Name], got)
		})
	}
}

// connect returns a client of a server that keeps what is put and answers a GET with it.
func connect(t *testing.T, miu, maxSize int) *snep.Client {
	near, far := net.Pipe()
	var kept []byte
	server := snep.Server{
		MaxSize: maxSize,
		Put:     func(_ context.Context, m []byte) error { kept = bytes.Clone(m); return nil },
		Get: func(_ context.Context, request []byte) ([]byte, error) {
			if kept == nil {
				return request, nil
			}
			return kept, nil
		},
	}
	done := make(chan error)
	go func() { done <- server.Serve(context.Background(), snep.NewConn(far, miu)) }()
	t.Cleanup(func() {
		require.NoError(t, near.Close())
		require.NoError(t, <-done)
	})
	return snep.NewClient(snep.NewConn(near, miu))
}

func TestEverySizeAroundTheMIU(t *testing.T) {
	for _, miu := range []int{6, 7, 100, 128} {
		client := connect(t, miu, 0)
		for size := 3; size < 2*miu+10 && size < 259; size++ {
			want := sized(t, size)
			require.NoError(t, client.Put(t.Context(), want))
			got, err := client.Get(t.Context(), hex("EE"), want)
			require.NoError(t, err)
			require.Equal(t, append(hex("EE"), want...), got)
		}
	}
}

func TestSizeLimit(t *testing.T) {
	largest, over := sized(t, ndef.DefaultMaxSize), sized(t, ndef.DefaultMaxSize+1)
	client := connect(t, 2175, 0)
	require.NoError(t, client.Put(t.Context(), largest))
	require.ErrorIs(t, client.Put(t.Context(), over), ndef.ErrTooLarge)
	client.MaxSize = len(over)
	require.ErrorIs(t, client.Put(t.Context(), over), snep.StatusReject)
	got, err := client.Get(t.Context(), nil, largest)
	require.NoError(t, err)
	require.True(t, bytes.Equal(largest, got))

	client = connect(t, 2175, len(over))
	client.MaxSize = len(over)
	require.NoError(t, client.Put(t.Context(), over))
	client.MaxSize = 0
	_, err = client.Get(t.Context(), nil, empty)
	require.ErrorIs(t, err, snep.StatusExcessData)
}

func TestConcurrentRequests(t *testing.T) {
	client := connect(t, 16, 0)
	var group sync.WaitGroup
	for size := 20; size < 40; size++ {
		want := sized(t, size)
		group.Go(func() {
			got, err := client.Get(t.Context(), nil, want)
			assert.NoError(t, err)
			assert.Equal(t, want, got)
		})
	}
	group.Wait()
}

func TestClientAgainstAFaultyServer(t *testing.T) {
	const get = ">100100000007 00100000 D00000"
	for message, packets := range map[string][]string{
		"too short":         {"<1081"},
		"version 2.0":       {"<208100000000"},
		"request code 02":   {"<100200000000"},
		"asks for more":     {"<108000000000"},
		"wrong length":      {"<10C000000005"},
		"but has 4":         {"<108100000003 D0000000"},
		"fragment is empty": {"<108100000003 D0", ">100000000000", "<"},
		"closed":            {"<108100000003 D0", ">100000000000"},
	} {
		client := snep.NewClient(play(t, "client", 128, append([]string{get}, packets...)...))
		got, err := client.Get(t.Context(), hex("EE"), empty)
		require.ErrorContains(t, err, message)
		require.Equal(t, hex("EE"), got)
		require.ErrorIs(t, client.Put(t.Context(), empty), snep.ErrInterrupted)
	}

	client := snep.NewClient(play(t, "client", 128, get, "<1081FFFFFFFF D0", ">107F00000000", get, "<108100000001 D0", get, "<20E100000000"))
	_, err := client.Get(t.Context(), nil, empty)
	require.ErrorContains(t, err, "the limit is 1048576")
	_, err = client.Get(t.Context(), nil, empty)
	require.ErrorContains(t, err, "cut short")
	_, err = client.Get(t.Context(), nil, empty)
	require.ErrorIs(t, err, snep.StatusUnsupportedVersion)

	client = snep.NewClient(play(t, "client", 8, ">100200000003 D000", "<108100000000"))
	require.ErrorContains(t, client.Put(t.Context(), empty), "before it has the whole request")
	require.ErrorContains(t, snep.NewClient(play(t, "client", 5)).Put(t.Context(), empty), "MIU is 5")
	require.ErrorIs(t, snep.NewClient(play(t, "client", 128)).Put(t.Context(), nil), ndef.ErrEmpty)
}

func TestServerAgainstAFaultyClient(t *testing.T) {
	failure := errors.New("disk full")
	server := snep.Server{
		Put: func(context.Context, []byte) error { return failure },
		Get: func(_ context.Context, request []byte) ([]byte, error) { return request, nil },
	}
	serve := func(packets ...string) error { return server.Serve(t.Context(), play(t, "server", 8, packets...)) }
	const bad = "<10C200000000"
	require.NoError(t, serve(">10", bad, ">100200000000", bad, ">100100000002 0000", bad, ">100200000003 D0000000", bad,
		">100000000000", bad, ">1002FFFFFFFF", "<10FF00000000"))
	require.ErrorIs(t, serve(">100200000003 D0", "<108000000000"), io.ErrUnexpectedEOF)
	require.ErrorIs(t, serve(">100100000007 000000FF D00000", "<108100000003 D000", ">100200000000"), snep.ErrProtocol)
	require.ErrorIs(t, serve(">100200000003 D00000", "<10FF00000000"), failure)
}

func TestContextEndsAWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		near, far := net.Pipe()
		client := snep.NewClient(snep.NewConn(near, 128))
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		require.ErrorIs(t, client.Put(ctx, empty), context.DeadlineExceeded)
		require.ErrorIs(t, client.Put(t.Context(), empty), snep.ErrInterrupted)

		ctx, cancel = context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		conn := snep.NewConn(far, 6)
		require.ErrorIs(t, new(snep.Server).Serve(ctx, conn), context.DeadlineExceeded)

		go func() { _, _ = near.Write(make([]byte, 7)) }()
		_, err := conn.Receive(t.Context(), nil)
		require.ErrorContains(t, err, "longer than the MIU", "the old deadline is gone")
	})
}

// nfctools issue 19: a PUT of more than about 100 bytes failed through a reader.
func TestNoFragmentIsLargerThanTheLinkTakes(t *testing.T) {
	for _, miu := range []int{100, 128} { // a reader's frame, and LLCP's default
		message := sized(t, miu-6+1)
		request := fmt.Sprintf("1002%08X%X", len(message), message)
		packets := []string{">" + request[:2*miu], "<108000000000", ">" + request[2*miu:], "<108100000000"}
		require.NoError(t, snep.NewClient(play(t, "client", miu, packets...)).Put(t.Context(), message))

		var got []byte
		server := snep.Server{Put: func(_ context.Context, m []byte) error { got = bytes.Clone(m); return nil }}
		require.NoError(t, server.Serve(t.Context(), play(t, "server", miu, packets...)))
		require.Equal(t, message, got)
	}
}
