package replay

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

var errNotRecorded = errors.New("the trace does not have this command")

// A card answers from the recording. It is also the terminal's clock and its
// randomness, which must both repeat what they gave then.
type card struct {
	recording
	selected    int // the index of the last SELECT played
	directory   []byte
	differences []Difference

	clock     time.Time
	relay     emv.RelayResistance
	endsLate  bool     // the last timed exchange was too slow
	numbers   [][]byte // the unpredictable numbers to come
	numericUN uint64
}

// tap offers the card again for as long as the recording has another tap.
func (c *card) tap(_ context.Context, request emv.CardRequest) (apdu.Transmitter, error) {
	if request.Tap > 1 && !slices.ContainsFunc(c.recording, func(e *exchange) bool { return e.selects(ppse) && !e.played }) {
		return nil, emv.ErrNoCard
	}
	return c, nil
}

// Transmit gives the recorded answer even to a command whose data differs.
func (c *card) Transmit(_ context.Context, dst, command []byte) ([]byte, error) {
	sent, err := apdu.ParseCommand(command)
	if err != nil {
		return dst, err
	}
	e := c.find(sent)
	switch {
	case e != nil:
	case sent.INS == insSelect && string(sent.Data) == ppse && c.directory != nil:
		return apdu.StatusOK.Append(append(dst, c.directory...)), nil
	case sent.INS == insSelect:
		return apdu.StatusFileNotFound.Append(dst), nil
	default:
		c.differences = append(c.differences, Difference{Kind: NotRecorded, Command: nameOf(sent)})
		if sent.INS == insGetData {
			return apdu.StatusDataNotFound.Append(dst), nil
		}
		return dst, errNotRecorded
	}
	e.played = true
	c.compare(e, sent)
	if e.Status == 0 {
		return dst, apdu.ErrNoResponse
	}
	if e.INS == insRelay {
		c.passTime(e)
	}
	return e.Status.Append(append(dst, e.Answer...)), nil
}

func (c *card) find(sent apdu.Command) *exchange {
	if sent.INS == insSelect {
		return c.findSelect(sent)
	}
	for _, e := range c.recording[c.selected+1:] {
		if e.INS == insSelect {
			break
		}
		if !e.played && e.INS == sent.INS && (e.P1 == sent.P1 || e.INS == insGenerateAC) && e.P2 == sent.P2 {
			return e
		}
	}
	return nil
}

// findSelect takes the next SELECT of that name, or else the last one again: a
// trace may have only the final one.
func (c *card) findSelect(sent apdu.Command) (found *exchange) {
	for i, e := range c.recording {
		if e.selects(string(sent.Data)) && e.P2 == sent.P2 {
			found, c.selected = e, i
			surveyed := i+1 < len(c.recording) && c.recording[i+1].INS == insSelect && e.Status.OK() && !e.selects(ppse)
			if !e.played && !surveyed {
				break
			}
			e.played = true
		}
	}
	return found
}

func (c *card) compare(e *exchange, sent apdu.Command) {
	if e.P1 == sent.P1 && bytes.Equal(e.Data, sent.Data) {
		return
	}
	d := Difference{Kind: Changed, Command: nameOf(sent), Line: e.Line}
	if e.P1 != sent.P1 {
		d.Details = append(d.Details, fmt.Sprintf("P1 is %02X, recorded %02X", sent.P1, e.P1))
	}
	ours, theirs := e.values(sent.Data), e.values(e.Data)
	if len(ours) == len(theirs) {
		_ = e.dol.Split(ours, func(tag tlv.Tag, value []byte) {
			recorded := theirs[:len(value)]
			theirs = theirs[len(value):]
			switch place := element.PlaceOf(tag); {
			case bytes.Equal(value, recorded):
			case tag != element.PINData && (place == element.Terminal || tag == element.TTQ || tag == element.NumericUN):
				d.Details = append(d.Details, fmt.Sprintf("%s is %X, recorded %X", tag, value, recorded))
			default: // It may be card data.
				d.Details = append(d.Details, fmt.Sprintf("%s differs", tag))
			}
		})
	}
	c.differences = append(c.differences, d)
}

// skipped lists the recorded commands, before the last one played, that the
// kernel did not send.
func (c *card) skipped() (differences []Difference) {
	last := 0
	for i, e := range c.recording {
		if e.played {
			last = i
		}
	}
	for _, e := range c.recording[:last] {
		if !e.played && e.INS != insSelect {
			differences = append(differences, Difference{Kind: NotSent, Command: nameOf(e.Command), Line: e.Line})
		}
	}
	return differences
}

func nameOf(c apdu.Command) string { return cmp.Or(c.Name(), fmt.Sprintf("instruction %02X", c.INS)) }

// passTime lets a timed exchange take the card's least time, or too long where
// the recorded terminal found it late. A trace has no times of its own.
func (c *card) passTime(e *exchange) {
	const unit = 100 * time.Microsecond
	claims, _ := tlv.FindPath(e.Answer, element.Format1)
	if len(claims) != 10 {
		return
	}
	least, most, transmit := binary.BigEndian.Uint16(claims[4:]), binary.BigEndian.Uint16(claims[6:]), binary.BigEndian.Uint16(claims[8:])
	taken, next := time.Duration(least)*unit, slices.Index(c.recording, e)+1
	if c.endsLate || next < len(c.recording) && c.recording[next].INS == insRelay {
		taken = time.Duration(most)*unit + time.Duration(c.relay.MaxGrace+1)*time.Microsecond
	}
	onAir := time.Duration(c.relay.CommandTime)*time.Microsecond +
		min(time.Duration(transmit)*unit, time.Duration(c.relay.ResponseTime)*time.Microsecond)
	c.clock = c.clock.Add(taken + onAir)
}

// Read tells by the size what the kernel draws: an unpredictable number, a bounded
// number, or the padding of a PIN, which no trace reveals.
func (c *card) Read(b []byte) (int, error) {
	clear(b)
	switch {
	case len(b) == 4 && len(c.numbers) > 0:
		copy(b, c.numbers[0])
		c.numbers = c.numbers[1:]
	case len(b) == 8:
		binary.BigEndian.PutUint64(b, c.numericUN)
	}
	return len(b), nil
}
