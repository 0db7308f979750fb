package remote

import (
	"context"
	"encoding/json"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/relaytest"
	"github.com/tapkern/tapkern/internal/safetext"
)

// An ID is stored by users and gives the terminal ID, so it may never change.
func TestIDIsFrozen(t *testing.T) {
	hello, f := parseHello([]byte(relaytest.Hello("amr220", strings.Repeat("a", 32))), false)
	require.Nil(t, f)
	require.Equal(t, "relay-19eb392c846e5c06372e6c7017634560", hello.ID)
}

func TestBlockedReadersAreBounded(t *testing.T) {
	hub, err := NewHub(Options{})
	require.NoError(t, err)
	for i := range maxBlocked - 1 {
		hub.blocked[attempt{id: strconv.Itoa(i)}] = struct{}{}
	}
	last := &connection{hello: Hello{ID: "last"}, attempt: attempt{id: "last"}, released: make(chan struct{})}
	require.Nil(t, hub.claim(context.Background(), last))
	hub.release(last, true)
	require.ErrorContains(t, hub.claim(context.Background(), &connection{hello: Hello{ID: "more"}}), "65536")
}

func FuzzHello(f *testing.F) {
	f.Add([]byte(relaytest.Hello("amr220", "a")))
	f.Add([]byte(`{"type":"hello","version":2,"model":[]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		hello, refused := parseHello(data, false)
		if refused != nil {
			require.False(t, refused.retry)
			require.Zero(t, hello)
			return
		}
		require.Regexp(t, `^relay-[0-9a-f]{32}$`, hello.ID)
		require.False(t, strings.ContainsFunc(hello.Name, safetext.Unsafe))
		var fields struct{ Secret string }
		require.NoError(t, json.Unmarshal(data, &fields))
		other, err := json.Marshal(map[string]any{"type": "hello", "version": 1, "model": "acr1255u", "secret": fields.Secret})
		require.NoError(t, err)
		again, _ := parseHello(other, false)
		require.Equal(t, hello.ID, again.ID, "only the secret makes the ID")
	})
}
