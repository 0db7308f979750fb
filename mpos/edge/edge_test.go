package edge_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/edgetest"
	"github.com/tapkern/tapkern/internal/rig/relaytest"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/mpos/edge"
	"github.com/tapkern/tapkern/mpos/server"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/readers/remote"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// bubble runs a subtest on the clock of testing/synctest.
func bubble(t *testing.T, name string, f func(t *testing.T)) {
	t.Helper()
	t.Run(name, func(t *testing.T) { synctest.Test(t, f) })
}

func open(t *testing.T, s *edgetest.Shop, e *edgetest.Edge) (*edgetest.Shop, *edgetest.Edge) {
	if e.Model == "" {
		e.Model = "amr220"
	}
	return s.Open(t), s.Attach(e)
}

func takeAway(rig *sim.Rig) {
	rig.Remove()
	time.Sleep(3 * time.Second) // A reader that polls must see it go.
}

var sample = fmt.Sprintf("%X", must(ndef.Marshal(ndef.URI(sim.SampleURI))))

// With so long a delay, a time in round trips is a count of the waits for the network.
const (
	farAway   = 4 * time.Second
	roundTrip = 2 * farAway
)

func TestNoCardWaitsForTheNetwork(t *testing.T) {
	t.Parallel()
	for _, model := range sim.Readers() {
		if testing.Short() && model != "acr1251u" && model != "acr1255u-ble" {
			continue
		}
		bubble(t, model, func(t *testing.T) {
			s, e := open(t, &edgetest.Shop{Delay: farAway}, &edgetest.Edge{Model: model})
			count := func(name string, card air.Card, request func() edgetest.Answer) edgetest.Answer {
				timed, start := &edgetest.TimedCard{Card: card}, time.Now()
				a := e.With(timed, request)
				if a.Code != "no_tag" {
					assert.Zero(t, timed.Time()/farAway, "waits with %s in the field", name)
					assert.Less(t, time.Since(start), 2*roundTrip, "the whole request, for %s", name)
				}
				takeAway(e.Rig)
				return a
			}
			served := 0
			for _, c := range sim.Cards() {
				card := must(sim.NewCard(c.Name))
				switch {
				case c.Kind == sim.PaymentCard && sim.SlotFor(card) == readers.PICC:
					for _, amount := range []string{"12.34", "50.01"} {
						a := count(c.Name, card, func() edgetest.Answer { return s.Sell(c.Name+amount, amount) })
						assert.Equal(t, map[bool]string{true: "declined", false: "approved"}[strings.Contains(c.Name, "declined")], a.Status, "%s: %s", c.Name, a.Reason)
					}
				case c.Kind == sim.Tag:
					a := count(c.Name, card, func() edgetest.Answer { return s.Do("POST /v1/ndef/read", `{"timeout_ms":20000}`, "") })
					if a.Code != "" { // The edge can do whatever its reader can.
						assert.Error(t, readDirectly(t, model, card), "%s: %s", c.Name, a.Detail)
						continue
					}
					assert.Equal(t, &sample, a.NDEF, c.Name)
					a = count(c.Name, card, func() edgetest.Answer { return s.Do("POST /v1/ndef/write", `{"ndef":"D00000"}`, "") })
					assert.Equal(t, new("D00000"), a.NDEF, "%s: %s", c.Name, a.Detail)
					served++
				}
			}
			assert.Greater(t, served, 10)
		})
	}
}

func readDirectly(t *testing.T, model string, card air.Card) error {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Second)
	defer cancel()
	rig := must(sim.Open(ctx, model))
	defer func() { _ = rig.Close() }()
	require.NoError(t, rig.Place(card))
	for tap, err := range kernel.Taps(ctx, rig.Reader) {
		if err == nil {
			_, err = tap.ReadNDEF(ctx)
		}
		return err
	}
	return ctx.Err()
}

// The same measure must show the byte relay's waits, or it would show nothing.
func TestTheByteRelayWaitsAtEachCommand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const delay = time.Second
		s, e := (&edgetest.Shop{Delay: delay}).Open(t), readersim.NewACR1255U()
		relay := must(relaytest.Start(t.Context(), relaytest.Options{
			Client: s.Client, URL: edgetest.URL + "v1/relay", Token: edgetest.Token, Model: "acr1255u", Device: e.Bluetooth(),
		}))
		defer relay.Cut()
		require.NotEmpty(t, relay.Ready())
		card := &edgetest.TimedCard{Card: must(sim.NewCard("visa"))}
		time.AfterFunc(40*time.Second, func() { e.Field(readers.PICC).Place(card) })
		require.Equal(t, "approved", s.Sell("a", "1").Status)
		assert.GreaterOrEqual(t, int(card.Time()/(2*delay)), 4)
	})
}

func TestAnIdleEdgeSendsNothingAndReportsAnUnaskedTag(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var messages atomic.Int64
		s, e := open(t, new(edgetest.Shop), &edgetest.Edge{Model: "amr220-ble", Tamper: func(_ bool, m []byte) []byte {
			messages.Add(1)
			return m
		}})
		before := messages.Load()
		time.Sleep(2 * time.Minute)
		assert.Equal(t, before, messages.Load())
		require.Len(t, s.Do("GET /v1/readers", "", "").Readers, 1, "the pings have kept it attached")

		require.NoError(t, e.Rig.Place(must(sim.NewCard("ntag213"))))
		time.Sleep(time.Second)
		assert.Equal(t, before+1, messages.Load())
		assert.Equal(t, "no_tag", s.Do("POST /v1/ndef/write", `{"ndef":"","timeout_ms":5000}`, "").Code, "the tag must leave first")
	})
}

func TestAWriteThatHasBegunIsReportedAfterItsTimeout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		slow := func(context.Context, kernel.Tap) error {
			time.Sleep(time.Minute)
			return nil
		}
		s, e := open(t, new(edgetest.Shop), &edgetest.Edge{Options: edge.Options{Processors: []kernel.Processor{slow}}})
		write := func(message string) func() edgetest.Answer {
			return func() edgetest.Answer { return s.Do("POST /v1/ndef/write", `{"timeout_ms":1000,`+message+`}`, "") }
		}
		assert.Equal(t, new("D00000"), e.With(must(sim.NewCard("ntag213")), write(`"ndef":"D00000"`)).NDEF)
		assert.Equal(t, "tag_too_small", e.With(must(sim.NewCard("ntag213")), write(`"records":[{"text":"`+strings.Repeat("x", 200)+`"}]`)).Code)
	})
}

func TestTagKeysGoOnlyToATrustedEdge(t *testing.T) {
	for _, trusted := range []bool{false, true} {
		bubble(t, fmt.Sprint(trusted), func(t *testing.T) {
			const key = "A1A2A3A4A5A6"
			keys, sent := new(kernel.Keyring), false
			require.NoError(t, keys.AddText(key))
			card := must(sim.NewCard("classic1k-blank"))
			for tap, err := range kernel.Taps(t.Context(), cardtest.New(card)) {
				require.NoError(t, err)
				require.NoError(t, must(tap.Open(t.Context(), nil)).Do(t.Context(), kernel.Task{Action: kernel.Format, FormatBlank: true, NewKeys: keys}))
				break
			}
			s, e := open(t, &edgetest.Shop{Options: server.Options{TagKeys: keys, TrustEdge: func(string) bool { return trusted }}},
				&edgetest.Edge{Tamper: func(_ bool, m []byte) []byte {
					sent = sent || bytes.Contains(m, []byte(key))
					return m
				}})
			assert.Empty(t, e.With(card, func() edgetest.Answer { return s.Do("POST /v1/ndef/read", "", "") }).Code)
			assert.Equal(t, trusted, sent)
			if !trusted {
				assert.Equal(t, "unsupported", s.Do("POST /v1/ndef/unprotect", `{"password":"01020304"}`, "").Code)
				return
			}
			wrongKey := e.With(card, func() edgetest.Answer { return s.Do("POST /v1/ndef/lock", `{"keys":["B1B2B3B4B5B6"]}`, "") })
			assert.Equal(t, "tag_access", wrongKey.Code, "a request's keys replace the service's")
			ntag := must(sim.NewCard("ntag213"))
			for _, step := range [][3]string{
				{"protect", `{"new_password":"01020304","reads":true}`, ""},
				{"info", "", ""},
				{"unprotect", `{"password":"01020304"}`, ""},
				{"write", `{"ndef":"","uid":"01"}`, "tag_unexpected"},
			} {
				assert.Equal(t, step[2], e.With(ntag, func() edgetest.Answer { return s.Do("POST /v1/ndef/"+step[0], step[1], "") }).Code, step)
			}
		})
	}
}

// A bluetoothReader is an emulator whose driver leaves the authentication to the server.
func bluetoothReader(model string, key [16]byte) (sim.Emulator, *edgetest.Edge) {
	e := new(edgetest.Edge)
	if model == "amr220" {
		device := readersim.NewAMR220()
		device.SetFirmware("2.2.11")
		device.SetMasterKey(key)
		e.Rig, e.Open = &sim.Rig{Emulator: device}, func(ctx context.Context, server readers.Authenticator) (readers.Reader, error) {
			return amr220.OpenBluetooth(ctx, device.Bluetooth(), amr220.Options{Authenticator: server})
		}
		return device, e
	}
	device := readersim.NewACR1255U()
	device.SetMasterKey(key)
	e.Rig, e.Open = &sim.Rig{Emulator: device}, func(ctx context.Context, server readers.Authenticator) (readers.Reader, error) {
		return acr1255u.OpenBluetooth(ctx, device.Bluetooth(), acr1255u.Options{Authenticator: server})
	}
	return device, e
}

var masterKey = [16]byte([]byte("the server's key"))

func keyedShop(t *testing.T) *edgetest.Shop {
	return (&edgetest.Shop{Options: server.Options{Relay: remote.Options{
		Admit: func(context.Context, remote.Hello) (*[16]byte, error) { return &masterKey, nil },
	}}}).Open(t)
}

func TestTheMasterKeyStaysOnTheServer(t *testing.T) {
	for _, model := range []string{"amr220", "acr1255u"} {
		bubble(t, model, func(t *testing.T) {
			s := keyedShop(t)
			_, e := bluetoothReader(model, masterKey)
			e.Tamper = func(_ bool, m []byte) []byte {
				assert.NotEqual(t, masterKey[:], parse(m).Data)
				return m
			}
			s.Attach(e)
			assert.Equal(t, "approved", e.With(must(sim.NewCard("visa")), func() edgetest.Answer { return s.Sell("a", "1") }).Status)

			err := s.Attach(&edgetest.Edge{Model: model, Options: edge.Options{Secret: "no proof"}}).Err()
			assert.ErrorIs(t, err, edge.ErrRefused, "an edge that proves no key cannot stand in")
		})
	}
}

func TestAWrongKeyIsNeverRetried(t *testing.T) {
	for _, model := range []string{"amr220", "acr1255u"} {
		bubble(t, model, func(t *testing.T) {
			s := keyedShop(t)
			device, e := bluetoothReader(model, [16]byte{9})
			e.Secret, e.Dial = strings.Repeat("s", 32), must(edge.Dialer(edgetest.URL, edgetest.Token, s.Client))
			for _, want := range []string{"key", "blocked"} { // The second is a restart of the edge.
				err := edge.Run(t.Context(), e.Options)
				require.ErrorIs(t, err, edge.ErrRefused)
				assert.ErrorContains(t, err, want)
				time.Sleep(time.Minute)
			}
			if device, ok := device.(*readersim.ACR1255U); ok {
				assert.Equal(t, 1, device.WrongKeys())
			}
		})
	}
}

func TestACutAfterTheProofCountsAsAWrongKey(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, e := bluetoothReader("acr1255u", masterKey)
		e.Tamper = func(_ bool, m []byte) []byte {
			if parse(m).Type == "session" {
				return nil
			}
			return m
		}
		assert.ErrorIs(t, keyedShop(t).Attach(e).Err(), edge.ErrRefused)
	})
}

func TestRunComesBackAsTheSameReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := new(edgetest.Shop).Open(t)
		dial, dials, ready := must(edge.Dialer(edgetest.URL, edgetest.Token, s.Client)), 0, make(chan string)
		var conn edge.Conn
		var rig *sim.Rig
		ctx, stop := context.WithCancel(t.Context())
		ended := make(chan error)
		go func() {
			ended <- edge.Run(ctx, edge.Options{
				Secret: strings.Repeat("s", 32),
				Open: func(ctx context.Context, _ readers.Authenticator) (readers.Reader, error) {
					rig = must(sim.Open(ctx, "acr1251u"))
					return rig.Reader, nil
				},
				Dial: func(ctx context.Context) (_ edge.Conn, err error) {
					if dials++; slices.Contains([]int{1, 2, 4}, dials) {
						return nil, errors.New("no signal")
					}
					conn, err = dial(ctx)
					return conn, err
				},
				Notify: func(event edge.Event, id string) {
					if event == edge.Ready {
						ready <- id
					}
				},
			})
		}()
		id := <-ready
		require.NoError(t, conn.Close())
		assert.Equal(t, id, <-ready)
		rig.Emulator.Unplug()
		assert.Equal(t, id, <-ready)
		stop()
		assert.NoError(t, <-ended)
	})
}

func TestWhatAnEdgeRefuses(t *testing.T) {
	for address, want := range map[string]string{"": "must be like", "ws://localhost": "must be like", "http://pos.example.com/": "use https"} {
		_, err := edge.Dialer(address, "t", http.DefaultClient)
		assert.ErrorContains(t, err, want)
	}
	assert.ErrorContains(t, edge.Run(t.Context(), edge.Options{}), "needs Open, Dial and a Secret")
	synctest.Test(t, func(t *testing.T) {
		s := new(edgetest.Shop).Open(t)
		err := (&edgetest.Edge{Model: "amr220"}).Start(t, must(edge.Dialer(edgetest.URL, "wrong", s.Client))).Err()
		assert.ErrorIs(t, err, edge.ErrRefused)
		assert.ErrorContains(t, err, "does not take the token")
	})
}

func TestAnyTransmitterCanBeTheReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var phone edge.Antenna
		s, e := open(t, new(edgetest.Shop), &edgetest.Edge{Options: edge.Options{Open: phone.Open}})
		present := func(cards ...*cardtest.Card) {
			e.Await()
			for _, card := range cards {
				phone.Place(card, []byte{4, 1})
				time.Sleep(time.Second)
			}
		}
		go present(cardtest.New(must(sim.NewCard("type4"))))
		a := s.Do("POST /v1/ndef/read", "", "")
		assert.Equal(t, []string{"0401", sample}, []string{a.UID, *a.NDEF})

		go present(cardtest.New(torn{must(sim.NewCard("mastercard"))}), cardtest.New(must(sim.NewCard("mastercard"))))
		assert.Equal(t, "approved", s.Sell("a", "1").Status)
		time.Sleep(5 * time.Second)
	})
}

// A torn card leaves before its first answer.
type torn struct{ air.Card }

func (torn) Exchange(dst, _ []byte) ([]byte, error) { return dst, air.ErrNoCard }
