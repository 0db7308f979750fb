//go:build !(386 || arm || mips || mipsle)

package acquirer

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/internal/safetext"
)

// Whatever a host sends, in either dialect, only an answer that names the request
// approves it, and nothing that reads a message panics.
func FuzzHostAnswer(f *testing.F) {
	f.Add([]byte("\x00\x1c0210\x00\x20\x00\x00\x02\x80\x00\x0000004200T1      "))
	f.Add([]byte("\x00\x1c0410\x00\x20\x00\x00\x02\x80\x00\x0000004200T1      \x00\x00"))
	f.Add([]byte("\x00\x1c\x60\x00\x00\x00\x01\x02\x10\x00\x20\x00\x00\x02\x80\x00\x00\x00\x00\x4200T1      "))
	f.Add([]byte("\x00\x230800\x00\x20\x00\x00\x00\x01\x00\x00000042014MK002B0MC002AB"))
	dialects := []Dialect{Dialect{}.withDefaults(), testenv.Must(BCD(1)).withDefaults()}
	r := &Request{Amount: 1, STAN: 42, TerminalID: "T1", RRN: "000000000042", Entry: Contact}
	f.Fuzz(func(t *testing.T, stream []byte) {
		for _, d := range dialects {
			mti, values := d.compose(authorize, r)
			out := testenv.Must(d.encode(mti, values, r))
			w := &waiter{marks: marksOf(out.message), outcome: make(chan outcome, 1)}
			l := &link{dialect: d, socket: noSocket{}, inbox: make(chan incoming, 1), waiting: map[answerKey]*waiter{keyOf(out.message): w}}
			for reader := bytes.NewReader(stream); l.alive(); {
				_, _ = l.ReadMessage(reader)
			}
			select {
			case in := <-l.inbox:
				_, _ = readKeys(in.message)
				if answer, err := d.answer(in, accepted); err == nil {
					require.True(t, isAnswer(answer.message))
				}
			case o := <-w.outcome:
				if o.err == nil {
					requireSoundDecision(t, d, o.answer, r)
				}
			default:
			}
		}
	})
}

func requireSoundDecision(t *testing.T, d Dialect, in incoming, r *Request) {
	t.Helper()
	d.readTotals(in.message)
	response, err := decode(in.message, r)
	require.True(t, safetext.IsASCII(response.RRN+response.AuthorizationCode+response.Reference))
	if err == nil && response.Approved {
		require.Contains(t, approvals, response.Code)
		require.Equal(t, "T1", get(in.message, fieldTerminalID))
		require.Regexp(t, "^0*42$", get(in.message, fieldSTAN))
	}
}

type noSocket struct{ timedConn }

func (noSocket) Close() error { return nil }
