package acquirer

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"
)

// Whatever a host sends, only an answer that names the request approves it.
func FuzzHostAnswer(f *testing.F) {
	f.Add([]byte("\x00\x1c0210\x00\x20\x00\x00\x02\x80\x00\x0000004200T1      "))
	f.Add([]byte("\x00\x1c0410\x00\x20\x00\x00\x02\x80\x00\x0000004200T1      \x00\x00"))
	dialect, r := Dialect{}.withDefaults(), &Request{Amount: 1, STAN: 42, TerminalID: "T1", RRN: "000000000042", Entry: Contact}
	delete(dialect.reading.Fields, fieldNetworkCode) // There is no connection to answer an echo on.
	mti, values := dialect.compose(authorize, r)
	out, err := dialect.encode(mti, values, r)
	require.NoError(f, err)
	f.Fuzz(func(t *testing.T, stream []byte) {
		w := &waiter{marks: out.marks, outcome: make(chan outcome, 1)}
		l := &link{dialect: dialect, socket: noSocket{}, waiting: map[answerKey]*waiter{out.key: w}}
		for reader := bytes.NewReader(stream); l.alive(); {
			_, _ = l.ReadMessage(reader)
		}
		if len(w.outcome) == 0 {
			return
		}
		m := (<-w.outcome).answer
		if m == nil {
			return
		}
		if response, err := decode(m, r); err == nil && response.Approved {
			require.Contains(t, approvals, response.Code)
			require.Equal(t, "T1", get(m, fieldTerminalID))
			require.Regexp(t, "^0*42$", get(m, fieldSTAN))
			require.True(t, isPrintable(response.RRN+response.AuthorizationCode+response.Reference))
		}
	})
}

type noSocket struct{ timedConn }

func (noSocket) Close() error { return nil }
