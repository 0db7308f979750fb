//go:build !(386 || arm || mips || mipsle)

package acquirer_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/moov-io/iso8583"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"go.uber.org/goleak"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/kernels"
	"github.com/tapkern/tapkern/mpos/acquirer"
	"github.com/tapkern/tapkern/mpos/pin"
	"github.com/tapkern/tapkern/sim/emvsim"
	"github.com/tapkern/tapkern/sim/hostsim"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// request returns a sale with a real cryptogram.
func request(stan int, amount int64) *acquirer.Request {
	entry := must(emv.NewEntryPoint(nil, emv.Options{}, kernels.Default()...))
	sale := emv.Transaction{Amount: amount, Currency: emv.Currency{Code: 978, Exponent: 2}, ForceOnline: true}
	r := must(entry.Pay(context.Background(), sale, emv.OneCard(must(emvsim.NewCard(emvsim.Config{})))))
	return &acquirer.Request{
		Amount: amount, Currency: 978, MerchantID: "SHOP", TerminalID: "T1", STAN: stan, RRN: fmt.Sprintf("%012d", stan),
		Time: time.Now(), Entry: acquirer.Contactless, PAN: r.PAN, Sequence: r.PANSequence.String(),
		Expiry: r.Expiry.YYMM(), ICCData: r.Field55, Track2: r.Track2, Reason: acquirer.NoAnswer,
	}
}

func client(t *testing.T, address string, o acquirer.Options) *acquirer.Client {
	t.Helper()
	c := must(acquirer.NewClient(address, o))
	t.Cleanup(func() { require.NoError(t, c.Close()) })
	return c
}

func host(t *testing.T, o hostsim.Options) *hostsim.Host {
	t.Helper()
	h := must(hostsim.Start(o))
	t.Cleanup(func() { _ = h.Close() })
	return h
}

// listen serves each connection with f, on loopback.
func listen(t *testing.T, f func(net.Conn)) string {
	t.Helper()
	l := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(func() { _ = l.Close() })
	go func() {
		for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
			go func() {
				f(conn)
				_ = conn.Close()
			}()
		}
	}()
	return l.Addr().String()
}

func readFrame(conn net.Conn) []byte {
	var header [2]byte
	_, _ = io.ReadFull(conn, header[:])
	frame := make([]byte, int(header[0])<<8|int(header[1]))
	_, _ = io.ReadFull(conn, frame)
	return frame
}

func framed(s string) []byte { return append([]byte{byte(len(s) >> 8), byte(len(s))}, s...) }

func bitmap(hex string) string { return string(testenv.Hex(hex)) }

var fixed = acquirer.Request{
	Amount: 1234, Currency: 978, MerchantID: "SHOP", TerminalID: "T1", STAN: 42, RRN: "000000000042",
	Time: time.Date(2026, 3, 4, 0, 30, 7, 0, time.FixedZone("CET", 3600)), Entry: acquirer.Contact,
	PAN: must(emv.ParsePAN("4111111111111111")), Sequence: "01", Expiry: "3012", ICCData: []byte("\x71\x01B\x71\x01A"),
	PIN: pin.Block{Data: []byte("pinblock"), KSN: []byte("0123456789")},
}

// The expected bytes are worked out from the standard's field table.
func TestTheWireFormatOfARequestAndItsAnswer(t *testing.T) {
	sent := make(chan string, 1)
	c := client(t, listen(t, func(conn net.Conn) {
		sent <- string(readFrame(conn))
		_, _ = conn.Write(framed("")) // A keep-alive.
		_, _ = conn.Write(framed("0210" + bitmap("0020000006800200") + "000042" + "A1B2C3" + "00" + "T1      " + "006\x72\x01B\x72\x01A"))
	}), acquirer.Options{})
	response, err := c.Authorize(t.Context(), &fixed)
	require.NoError(t, err)
	require.Equal(t, acquirer.Response{Approved: true, Code: "00", AuthorizationCode: "A1B2C3", ICCData: []byte("\x72\x01B\x72\x01A")}, response)
	require.Equal(t, "0200"+bitmap("723C060008C09A00")+"164111111111111111"+"000000"+"000000001234"+"0303233007"+"000042"+
		"003007"+"0304"+"3012"+"051"+"001"+"000000000042"+"T1      "+"SHOP           "+"978"+"08pinblock"+"100123456789"+
		"006\x71\x01B\x71\x01A", <-sent)
}

func TestAnAnswerThatLeavesDoubtIsAnErrorThatCallsForAReversal(t *testing.T) {
	for want, answer := range map[string]string{
		`response code "10"`:             "0210" + bitmap("0020000002800000") + "000042" + "10" + "T1      ",
		`response code ""`:               "0210" + bitmap("0020000000800000") + "000042" + "T1      ",
		`approved the amount "000000001`: "0210" + bitmap("1020000002800000") + "000000001000" + "000042" + "00" + "T1      ",
		"in the currency 840":            "0210" + bitmap("0020000002808000") + "000042" + "00" + "T1      " + "840",
		"field 5 of a message":           "0210" + bitmap("0820000002800000") + "41111111111",
		"no answer: context":             "0210" + bitmap("0020000002C00000") + "000042" + "00" + "T1      " + "ANOTHER SHOP   ",
		`response code "94"`:             "0210" + bitmap("0020000002800000") + "000042" + "94" + "T1      ",
		`response code "0p"`:             "0210" + bitmap("0020000002800000") + "000042" + "0p" + "T1      ",
		`response code "0P"`:             "0210" + bitmap("0020000002800000") + "000042" + "0P" + "T1      ",
		`response code "5"`:              "0210" + bitmap("0020000002800000") + "000042" + "5 " + "T1      ",
		"yet gave an authorisation code": "0210" + bitmap("0020000006800000") + "000042" + "A1B2C3" + "04" + "T1      ",
		"field 37 of the approval":       "0210" + bitmap("002000000A800000") + "000042" + "00000\x00000099" + "00" + "T1      ",
		"no answer:":                     "0210" + bitmap("0020000002800000") + "000042" + "00" + "T2      ",
		"no answer":                      "0410" + bitmap("0020000002800000") + "000042" + "00" + "T1      ",
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			address := listen(t, func(conn net.Conn) {
				readFrame(conn)
				_, _ = conn.Write(framed(answer))
				_, _ = io.Copy(io.Discard, conn)
			})
			_, err := client(t, address, acquirer.Options{Timeout: time.Second}).Authorize(t.Context(), &fixed)
			require.ErrorContains(t, err, want)
			require.NotErrorIs(t, err, acquirer.ErrNotSent)
			require.NotContains(t, strings.ReplaceAll(err.Error(), address, ""), "4111") // The port can have those digits.
		})
	}
}

func TestWhatCannotHaveLeftIsErrNotSent(t *testing.T) {
	h := host(t, hostsim.Options{})
	c := client(t, h.Addr(), acquirer.Options{})
	tooLong := fixed
	tooLong.ICCData = make([]byte, 1000)
	_, err := c.Authorize(t.Context(), &tooLong)
	require.ErrorIs(t, err, acquirer.ErrNotSent)
	require.ErrorIs(t, err, acquirer.ErrUnfit)
	require.ErrorContains(t, err, "field 55")

	noPIN := acquirer.Spec()
	delete(noPIN.Fields, 52)
	_, err = client(t, h.Addr(), acquirer.Options{Dialect: acquirer.Dialect{Spec: noPIN}}).Authorize(t.Context(), &fixed)
	require.ErrorIs(t, err, acquirer.ErrUnfit)
	require.ErrorContains(t, err, "no field 52")

	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err = c.Authorize(canceled, &fixed)
	require.ErrorIs(t, err, acquirer.ErrNotSent)

	require.NoError(t, c.Close())
	_, err = c.Authorize(t.Context(), &fixed)
	require.ErrorIs(t, err, acquirer.ErrNotSent)

	_, err = acquirer.NewClient("bank.example", acquirer.Options{})
	require.ErrorContains(t, err, "host:port")
}

func TestTLSVerifiesTheHost(t *testing.T) {
	server := httptest.NewTLSServer(nil) // for its certificate
	server.Close()
	h := host(t, hostsim.Options{TLS: &tls.Config{Certificates: server.TLS.Certificates, MinVersion: tls.VersionTLS12}})
	trust := &tls.Config{RootCAs: x509.NewCertPool(), MinVersion: tls.VersionTLS12}
	_, err := client(t, h.Addr(), acquirer.Options{TLS: trust}).Authorize(t.Context(), request(1, 100))
	require.ErrorIs(t, err, acquirer.ErrNotSent)
	require.ErrorContains(t, err, "certificate")

	trust.RootCAs.AddCert(server.Certificate())
	require.True(t, must(client(t, h.Addr(), acquirer.Options{TLS: trust}).Authorize(t.Context(), request(1, 100))).Approved)
}

func TestAnswersFindTheirRequestsInAnyOrder(t *testing.T) {
	h := host(t, hostsim.Options{Faults: func(m hostsim.Message) hostsim.Fault {
		stan := must(strconv.Atoi(m.STAN))
		return hostsim.Fault{DelayAnswer: time.Duration(40-stan) * time.Millisecond, RepeatAnswer: true, Decline: []string{"", "51"}[stan%2]}
	}})
	c := client(t, h.Addr(), acquirer.Options{})
	var all sync.WaitGroup
	for i := range 40 {
		all.Go(func() {
			r := request(1+i/2, 100)
			r.TerminalID = fmt.Sprint("T", i%2)
			response, err := c.Authorize(t.Context(), r)
			assert.NoError(t, err)
			assert.Equal(t, r.STAN%2 == 0, response.Approved)
		})
	}
	all.Wait()
	require.EqualValues(t, 2000, h.Total())
}

func TestTheClientReconnectsAndAReversalUndoesALostApproval(t *testing.T) {
	var types []string
	var mu sync.Mutex
	h := host(t, hostsim.Options{Faults: func(m hostsim.Message) hostsim.Fault {
		mu.Lock()
		defer mu.Unlock()
		types = append(types, m.Type)
		return hostsim.Fault{Disconnect: len(types) <= 2}
	}})
	c, r := client(t, h.Addr(), acquirer.Options{Dialect: acquirer.Dialect{DualMessage: true}}), request(7, 500)
	_, err := c.Authorize(t.Context(), r)
	require.ErrorContains(t, err, "link was lost")
	require.NotErrorIs(t, err, acquirer.ErrNotSent)
	require.EqualValues(t, 500, h.Total())
	require.Error(t, c.Reverse(t.Context(), r))
	r.Repeat = true
	require.NoError(t, c.Reverse(t.Context(), r))
	require.NoError(t, c.Echo(t.Context()))
	require.Zero(t, h.Total())
	mu.Lock()
	defer mu.Unlock()
	require.Equal(t, []string{"0100", "0400", "0401", "0800"}, types)
}

func TestTheHostVerifiesAndKeepsBalances(t *testing.T) {
	h := host(t, hostsim.Options{})
	c, stan := client(t, h.Addr(), acquirer.Options{}), 0
	code := func(amount int64, change func(*acquirer.Request)) string {
		stan++
		r := request(stan, amount)
		change(r)
		return must(c.Authorize(t.Context(), r)).Code
	}
	pan := request(1, 1).PAN
	h.SetBalance(pan.Reveal(), 1000)
	require.Equal(t, "82", code(100, func(r *acquirer.Request) { r.Amount = 1 }))
	require.Equal(t, "82", code(100, func(r *acquirer.Request) { r.PAN = fixed.PAN; r.Sequence = "07" }))
	require.Equal(t, "51", code(1001, func(*acquirer.Request) {}))
	overtaken := request(98, 100)
	require.NoError(t, c.Reverse(t.Context(), overtaken))
	response, err := c.Authorize(t.Context(), overtaken)
	require.Error(t, err)
	require.Equal(t, "94", response.Code)
	for _, device := range []*pin.DUKPT{must(hostsim.NewAESDevice(new(counter))), must(hostsim.NewTDESDevice(new(counter)))} {
		for digits, want := range map[string]string{"1234": "00", "1235": "55"} {
			require.Equal(t, want, code(100, func(r *acquirer.Request) {
				r.PIN = must(device.EncryptPIN(t.Context(), must(emv.ParsePIN(digits)), pan))
			}))
		}
	}
	require.EqualValues(t, 800, h.Balance(pan.Reveal()))
	require.ErrorContains(t, c.Advise(t.Context(), request(99, 100)), `the advice got response code "05"`, "an ARQC is no offline approval")
}

type counter struct{ atomic.Uint64 }

func (c *counter) Next(context.Context, string) (uint64, error) { return c.Add(1), nil }

func TestALinkThatIgnoresAnEchoIsDroppedAndTheHostsEchoIsAnswered(t *testing.T) {
	got := make(chan string, 8)
	c := client(t, listen(t, func(conn net.Conn) {
		readFrame(conn)
		_, _ = conn.Write(framed("0810" + bitmap("0020000002000000") + "000002" + "00"))
		_, _ = conn.Write(framed("0800" + bitmap("8020000000000000 0400000000000000") + "000777" + "301"))
		for frame := readFrame(conn); len(frame) > 0; frame = readFrame(conn) {
			got <- string(frame)
		}
		close(got)
	}), acquirer.Options{Timeout: time.Second, EchoInterval: 10 * time.Millisecond})
	require.NoError(t, c.Echo(t.Context()))
	var types []string
	for frame := range got {
		if types = append(types, frame[:4]); frame[:4] == "0810" {
			require.Equal(t, "0810"+bitmap("8020000002000000 0400000000000000")+"000777"+"00"+"301", frame)
		}
	}
	require.ElementsMatch(t, []string{"0810", "0800"}, types)
}

func TestADialectReplacesLayoutFramingAndMeaning(t *testing.T) {
	spec := acquirer.Spec()
	for id := range spec.Fields {
		if id > 1 && id != 4 && id != 11 && id != 39 {
			delete(spec.Fields, id)
		}
	}
	spec.Fields[39].Spec().Length = 3
	sent := make(chan string, 1)
	c := client(t, listen(t, func(conn net.Conn) {
		frame := make([]byte, 34)
		_, _ = io.ReadFull(conn, frame)
		sent <- string(frame)
		_, _ = io.WriteString(conn, "0021"+"1210"+bitmap("0020000002000000")+"000042"+"000")
	}), acquirer.Options{Dialect: acquirer.Dialect{
		Spec:        spec,
		WriteLength: func(w io.Writer, n int) (int, error) { return fmt.Fprintf(w, "%04d", n) },
		ReadLength: func(r io.Reader) (int, error) {
			header := make([]byte, 4)
			if _, err := io.ReadFull(r, header); err != nil {
				return 0, err
			}
			return strconv.Atoi(string(header))
		},
		Encode: func(m *iso8583.Message, _ *acquirer.Request) error { m.MTI("1" + must(m.GetMTI())[1:]); return nil },
		Decode: func(m *iso8583.Message, _ *acquirer.Request) (acquirer.Response, error) {
			return acquirer.Response{Approved: must(m.GetString(39)) == "000"}, nil
		},
	}})
	require.True(t, must(c.Authorize(t.Context(), &fixed)).Approved)
	require.Equal(t, "0030"+"1200"+bitmap("1020000000000000")+"000000001234"+"000042", <-sent)
}
