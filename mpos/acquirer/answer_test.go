//go:build !(386 || arm || mips || mipsle)

package acquirer_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/moov-io/iso8583"
	"github.com/moov-io/iso8583/field"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/sim/hostsim"
)

// A bank is a host with a client, and a fault that the test can change.
type bank struct {
	*acquirer.Client
	host *hostsim.Host

	mu       sync.Mutex
	fault    hostsim.Fault
	messages []hostsim.Message
}

func openBank(t *testing.T, o hostsim.Options, options acquirer.Options) *bank {
	t.Helper()
	b := new(bank)
	o.Faults = func(m hostsim.Message) hostsim.Fault {
		b.mu.Lock()
		defer b.mu.Unlock()
		if b.messages = append(b.messages, m); m.Type == "0800" {
			return hostsim.Fault{}
		}
		return b.fault
	}
	b.host = host(t, o)
	b.Client = client(t, b.host.Addr(), options)
	return b
}

// with sets what goes wrong from now on.
func (b *bank) with(f hostsim.Fault) *bank {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.fault = f
	return b
}

func (b *bank) sound() *bank { return b.with(hostsim.Fault{}) }

// quoting returns a request as a caller would describe it after an answer.
func quoting(r *acquirer.Request, response acquirer.Response, reason acquirer.Reason) *acquirer.Request {
	later := *r
	later.ResponseCode, later.AuthorizationCode, later.Reason = response.Code, response.AuthorizationCode, reason
	if later.Reference = response.Reference; response.RRN != "" {
		later.RRN = response.RRN
	}
	return &later
}

// scripted is a host that answers each message with the next of answers.
func scripted(t *testing.T, sent chan<- string, answers ...[]string) string {
	t.Helper()
	return listen(t, func(conn net.Conn) {
		for _, frames := range answers {
			if frame := readFrame(conn); sent != nil {
				sent <- string(frame)
			}
			for _, frame := range frames {
				_, _ = conn.Write(framed(frame))
			}
		}
		_, _ = io.Copy(io.Discard, conn)
	})
}

func TestADoubtfulAnswerBringsTheReferencesWithWhichItIsReversed(t *testing.T) {
	b := openBank(t, hostsim.Options{AssignReferences: true}, acquirer.Options{})
	for i, fault := range []hostsim.Fault{{Duplicate: true}, {GarbleCode: "0p"}, {GarbleCode: "40"}, {GarbleCode: "68"}} {
		r := request(i+1, 500)
		response, err := b.with(fault).Authorize(t.Context(), r)
		require.Error(t, err, "%+v", fault)
		require.NotErrorIs(t, err, acquirer.ErrNotSent)
		require.False(t, response.Approved)
		require.Equal(t, b.host.Bookings()[i].RRN, response.RRN)
		require.EqualValues(t, 500, b.host.Total())

		reversal := quoting(r, response, acquirer.NoAnswer)
		require.ErrorIs(t, b.with(hostsim.Fault{Decline: "25"}).Reverse(t.Context(), reversal), acquirer.ErrNotUndone,
			"the host has shown that it knows the payment")
		require.NoError(t, b.sound().Reverse(t.Context(), reversal))
		require.Zero(t, b.host.Total())
	}
}

func TestNoFlippedBitTurnsABookedPaymentIntoADecline(t *testing.T) {
	t.Parallel()
	h := host(t, hostsim.Options{Faults: func(m hostsim.Message) (f hostsim.Fault) {
		_, _ = fmt.Sscanf(m.STAN, "%d", &f.FlipBit)
		return f
	}})
	c, first := client(t, h.Addr(), acquirer.Options{}), request(1, 100)
	require.NoError(t, c.Echo(t.Context()))
	ctx, cancel := context.WithTimeout(t.Context(), time.Second) // An answer with a damaged key is never matched.
	defer cancel()
	var all sync.WaitGroup
	for bit := 1; bit <= 8*100; bit++ {
		all.Go(func() {
			r := *first
			r.STAN, r.TerminalID = bit, fmt.Sprint("T", bit)
			response, err := c.Authorize(ctx, &r)
			assert.True(t, err != nil || response.Approved, "bit %d: %+v", bit, response)
		})
	}
	all.Wait()
}

func TestWhichAnswersEndAReversal(t *testing.T) {
	b := openBank(t, hostsim.Options{}, acquirer.Options{})
	const done, refused, stands, unknown = "done", "refused", "stands", "unknown"
	known := map[string]string{"00": done, "25": stands, "21": stands, "12": stands, "94": refused, "96": refused, "0p": unknown}
	doubted := map[string]string{"00": done, "25": done, "21": done, "12": refused, "94": done, "96": refused, "0p": unknown}
	repeated := maps.Clone(known)
	repeated["94"] = done
	for name, c := range map[string]struct {
		request acquirer.Request
		want    map[string]string
	}{
		"time-out":                 {acquirer.Request{Reason: acquirer.NoAnswer}, doubted},
		"void":                     {acquirer.Request{Reason: acquirer.Voided, Booked: true}, known},
		"repeated void":            {acquirer.Request{Reason: acquirer.Voided, Booked: true, Repeat: true}, repeated},
		"void without Booked":      {acquirer.Request{Reason: acquirer.Voided, ResponseCode: "00"}, known},
		"declined by the card":     {acquirer.Request{Reason: acquirer.CardDeclined, ResponseCode: "00"}, known},
		"after a duplicate":        {acquirer.Request{Reason: acquirer.NoAnswer, ResponseCode: "94"}, known},
		"offline, advice in doubt": {acquirer.Request{Reason: acquirer.Voided, ResponseCode: "Y1"}, doubted},
		"offline, advised":         {acquirer.Request{Reason: acquirer.Voided, ResponseCode: "Y1", Booked: true}, known},
	} {
		c.request.STAN, c.request.TerminalID, c.request.Entry = 1, "T1", acquirer.Contact
		for code, want := range c.want {
			err, got := b.with(hostsim.Fault{Decline: code}).Reverse(t.Context(), &c.request), unknown
			switch {
			case err == nil:
				got = done
			case errors.Is(err, acquirer.ErrNotUndone):
				got = stands
				require.ErrorIs(t, err, acquirer.ErrRefused)
			case errors.Is(err, acquirer.ErrRefused):
				got = refused
			}
			require.Equal(t, want, got, "%s, answered with %s: %v", name, code, err)
		}
	}
	require.ErrorIs(t, b.with(hostsim.Fault{Decline: "96"}).Advise(t.Context(), &fixed), acquirer.ErrRefused)
	err := b.with(hostsim.Fault{Decline: "0p"}).Advise(t.Context(), &fixed)
	require.ErrorContains(t, err, "garbled")
	require.NotErrorIs(t, err, acquirer.ErrRefused)
}

func TestAVoidMustQuoteTheReferencesThatTheHostAssigned(t *testing.T) {
	b, r := openBank(t, hostsim.Options{AssignReferences: true}, acquirer.Options{}), request(1, 500)
	response := must(b.Authorize(t.Context(), r))
	require.True(t, response.Approved)
	require.NotEqual(t, r.RRN, response.RRN)
	require.NotEmpty(t, response.Reference)

	require.ErrorIs(t, b.Reverse(t.Context(), quoting(r, acquirer.Response{}, acquirer.Voided)), acquirer.ErrNotUndone)
	require.ErrorIs(t, b.Reverse(t.Context(), quoting(r, acquirer.Response{RRN: response.RRN}, acquirer.Voided)), acquirer.ErrNotUndone)
	require.EqualValues(t, 500, b.host.Bookings()[0].Charged)
	require.NoError(t, b.Reverse(t.Context(), quoting(r, response, acquirer.Voided)))
	require.Zero(t, b.host.Bookings()[0].Charged)
	require.True(t, b.messages[len(b.messages)-1].Void)
}

func TestANewHostVoidsOnlyWhatItWasToldOf(t *testing.T) {
	first, r := openBank(t, hostsim.Options{AssignReferences: true}, acquirer.Options{}), request(1, 500)
	void := quoting(r, must(first.Authorize(t.Context(), r)), acquirer.Voided)
	ignorant, told := openBank(t, hostsim.Options{}, acquirer.Options{}), openBank(t, hostsim.Options{}, acquirer.Options{})
	for range 2 {
		require.ErrorIs(t, ignorant.Reverse(t.Context(), void), acquirer.ErrNotUndone)
		told.host.Restore(first.host.Bookings()...)
		require.EqualValues(t, 500, told.host.Total())
	}
	require.NoError(t, told.Reverse(t.Context(), void))
	require.Zero(t, told.host.Total())
}

func TestALateAnswerIsNotTakenForARequestWithTheSameTraceNumber(t *testing.T) {
	answer := func(sent, rrn, code string) string {
		return "0210" + bitmap("022000000A800000") + sent + "000042" + rrn + code + "T1      "
	}
	for name, rrns := range map[string][2]string{"echoed": {fixed.RRN, "000001000041"}, "assigned": {"HOST00000001", "HOST00000002"}} {
		sent := make(chan string, 2)
		c := client(t, scripted(t, sent, nil, []string{answer("0303233007", rrns[0], "00"), answer("0303233107", rrns[1], "51")}), acquirer.Options{})
		ctx, cancel := context.WithCancel(t.Context())
		go func() { <-sent; cancel() }()
		_, err := c.Authorize(ctx, &fixed)
		require.ErrorIs(t, err, context.Canceled)

		wrapped := fixed
		wrapped.RRN, wrapped.Time = "000001000041", fixed.Time.Add(time.Minute)
		require.Equal(t, acquirer.Response{Code: "51", RRN: rrns[1]}, must(c.Authorize(t.Context(), &wrapped)), name)
	}
}

func TestADamagedTraceNumberDoesNotApproveANeighbour(t *testing.T) {
	answer := func(stan, rrn, code string) string {
		return "0210" + bitmap("002000000A800000") + stan + rrn + code + "T1      "
	}
	c := client(t, scripted(t, nil, nil, []string{
		answer("000043", fixed.RRN, "00"), answer("000043", "000000000043", "51"), answer("000042", fixed.RRN, "00"),
	}), acquirer.Options{})
	neighbour := fixed
	neighbour.STAN, neighbour.RRN = 43, "000000000043"
	var both sync.WaitGroup
	both.Go(func() { assert.True(t, must(c.Authorize(t.Context(), &fixed)).Approved) })
	require.Equal(t, "51", must(c.Authorize(t.Context(), &neighbour)).Code)
	both.Wait()
}

func TestEveryStandardFieldIsReadEvenIfTheSpecLacksIt(t *testing.T) {
	used := []int{0, 1, 2, 3, 4, 7, 11, 12, 13, 14, 22, 23, 35, 37, 38, 39, 41, 42, 49, 52, 53, 55, 70, 90}
	narrow := acquirer.Spec()
	maps.DeleteFunc(narrow.Fields, func(id int, _ field.Field) bool { return !slices.Contains(used, id) })

	extra := map[int]string{44: "caf\xe9", 63: "\x00\xff", 64: "12345678", 96: "12345678", 128: "12345678"}
	sizes := map[int]int{
		66: 1, 67: 2, 68: 3, 69: 3, 71: 4, 72: 4, 73: 6, 74: 10, 75: 10, 76: 10, 77: 10, 78: 10, 79: 10, 80: 10, 81: 10,
		82: 12, 83: 12, 84: 12, 85: 12, 86: 16, 87: 16, 88: 16, 89: 16, 91: 1, 92: 2, 93: 5, 94: 7, 95: 42, 97: 17, 98: 25,
	}
	for id := 2; id <= 127; id++ {
		// The codec has its own table of the first 64 fields.
		if f := iso8583.Spec87.Fields[id]; id < 64 && strings.HasSuffix(f.Spec().Pref.Inspect(), "Fixed") {
			sizes[id] = f.Spec().Length
		}
		if extra[id] == "" && id != 65 && !slices.Contains(used, id) {
			extra[id] = strings.Repeat("1", max(sizes[id], 1))
		}
	}
	for _, spec := range []*iso8583.MessageSpec{nil, narrow} {
		b, r := openBank(t, hostsim.Options{ExtraFields: extra}, acquirer.Options{Dialect: acquirer.Dialect{Spec: spec}}), request(1, 500)
		response := must(b.Authorize(t.Context(), r))
		require.True(t, response.Approved)
		require.NoError(t, b.Reverse(t.Context(), quoting(r, response, acquirer.Voided)))
	}
	require.Len(t, narrow.Fields, len(used), "the caller's spec is left alone")
	_, err := hostsim.Start(hostsim.Options{ExtraFields: map[int]string{15: "123"}})
	require.ErrorContains(t, err, "field 15")
}

func TestAnUnreadableAnswerFailsItsRequestAtOnceAndNoOther(t *testing.T) {
	b := openBank(t, hostsim.Options{}, acquirer.Options{Timeout: time.Hour})
	for i, fault := range []hostsim.Fault{{Truncate: 1}, {GarbleCode: "0\xb0"}} { // After the terminal ID, and before it.
		_, err := b.with(fault).Authorize(t.Context(), request(i+1, 500))
		require.ErrorContains(t, err, "the answer is unreadable: field")
		require.NotErrorIs(t, err, acquirer.ErrNotSent)
	}
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := b.with(hostsim.Fault{DropAnswer: true}).Authorize(ctx, request(3, 500))
	require.ErrorIs(t, err, context.DeadlineExceeded)
	require.NotContains(t, err.Error(), "field")

	others := []string{
		"0210" + bitmap("0020000002800200") + "000041" + "00" + "T1      " + "9",
		"0210" + bitmap("0020000002800200") + "000042" + "00" + "T2      " + "9",
		"0410" + bitmap("0020000002800200") + "000042" + "00" + "T1      " + "9",
		"0210" + bitmap("0020000006800000") + "000042" + "000000" + "51" + "T1      ",
	}
	require.Equal(t, "51", must(client(t, scripted(t, nil, others), acquirer.Options{}).Authorize(t.Context(), &fixed)).Code)
}

func TestField22TellsWhatTheTerminalCanDoInEachMessage(t *testing.T) {
	var modes []string
	b := openBank(t, hostsim.Options{}, acquirer.Options{Dialect: acquirer.Dialect{Encode: func(m *iso8583.Message, _ *acquirer.Request) error {
		modes = append(modes, must(m.GetString(22)))
		return nil
	}}}).with(hostsim.Fault{Decline: "00"})
	for i, ability := range []acquirer.PINEntry{acquirer.PINCapable, acquirer.PINIncapable, ""} {
		r := request(i+1, 100)
		r.PINEntry = ability
		must(b.Authorize(t.Context(), r))
		require.NoError(t, errors.Join(b.Advise(t.Context(), r), b.Reverse(t.Context(), r)))
	}
	require.Equal(t, []string{"071", "071", "071", "072", "072", "072", "070", "070", "070"}, modes)
}
