package benchmarks

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/edgetest"
	"github.com/tapkern/tapkern/internal/rig/relaytest"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
)

// BenchmarkFarTap times one request for an ACR1255U-J1 on Bluetooth that is far from the
// service, through the edge and through the byte relay. The radio takes no time, and the
// card comes as soon as the reader waits for it. It reports the medians of the time from
// the card's first command to its last, and from the request to its answer.
func BenchmarkFarTap(b *testing.B) {
	for _, name := range []string{"visa", "mastercard", "ntag215", "type4"} {
		for _, delay := range []time.Duration{0, 40 * time.Millisecond, 100 * time.Millisecond} {
			for _, way := range []struct {
				name   string
				attach func(*testing.B, *edgetest.Shop) presenter
			}{{"edge", attachEdge}, {"relay", attachRelay}} {
				b.Run(fmt.Sprintf("%s/%v/%s", name, delay, way.name), func(b *testing.B) { farTap(b, name, delay, way.attach) })
			}
		}
	}
}

// A presenter makes a request, and presents a card for it.
type presenter func(air.Card, func() edgetest.Answer) edgetest.Answer

func farTap(b *testing.B, name string, delay time.Duration, attach func(*testing.B, *edgetest.Shop) presenter) {
	s := (&edgetest.Shop{Delay: delay}).Open(b)
	var cardTimes, wholeTimes []time.Duration
	for i := 0; b.Loop(); i++ {
		made, err := sim.NewCard(name)
		require.NoError(b, err)
		card, present := &edgetest.TimedCard{Card: made}, attach(b, s)
		start := time.Now()
		if name == "visa" || name == "mastercard" {
			require.Equal(b, "approved", present(card, func() edgetest.Answer { return s.Sell(fmt.Sprint(i), "12.34") }).Status)
		} else {
			require.NotNil(b, present(card, func() edgetest.Answer { return s.Do("POST /v1/ndef/read", "", "") }).NDEF)
		}
		cardTimes, wholeTimes = append(cardTimes, card.Time()), append(wholeTimes, time.Since(start))
	}
	for unit, times := range map[string][]time.Duration{"card-ms": cardTimes, "whole-ms": wholeTimes} {
		slices.Sort(times)
		b.ReportMetric(times[len(times)/2].Seconds()*1000, unit)
	}
	b.ReportMetric(0, "ns/op") // It would count the attaching.
}

// Each reader takes the place of the last one, whose secret it has.
func attachEdge(_ *testing.B, s *edgetest.Shop) presenter {
	return s.Attach(&edgetest.Edge{Model: "acr1255u-ble"}).With
}

func attachRelay(b *testing.B, s *edgetest.Shop) presenter {
	device := readersim.NewACR1255U()
	relay, err := relaytest.Start(b.Context(), relaytest.Options{
		Client: s.Client, URL: edgetest.URL + "v1/relay", Token: edgetest.Token, Model: "acr1255u", Device: device.Bluetooth(),
	})
	require.NoError(b, err)
	b.Cleanup(relay.Cut)
	relay.Ready()
	time.Sleep(time.Second + 16*s.Delay) // The service's first look at the reader is no part of a tap.
	return func(card air.Card, request func() edgetest.Answer) edgetest.Answer {
		answer := make(chan edgetest.Answer, 1)
		go func() { answer <- request() }()
		for len(answer) == 0 && s.Do("GET /v1/readers", "", "").Readers[0].State == "idle" {
			time.Sleep(time.Millisecond)
		}
		device.Field(readers.PICC).Place(card)
		return <-answer
	}
}
