package tags_test

import (
	"encoding/json"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/tags"
)

// What Facts reads, it writes and reads again as the same.
func FuzzFacts(f *testing.F) {
	f.Add([]byte(`{"b":true,"a":7,"rows":[{"name":"x","files":null}]}`))
	f.Add([]byte(`{"a":[{"a":[{"a":[{"a":[{"a":[]}]}]}]}]}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		var facts, again tags.Facts
		if json.Unmarshal(data, &facts) != nil {
			return
		}
		text, err := json.Marshal(facts)
		require.NoError(t, err)
		require.NoError(t, json.Unmarshal(text, &again))
		require.Equal(t, facts, again)
	})
}
