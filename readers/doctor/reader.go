package doctor

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/acr1281u"
)

// checkReader sends the commands that only read. If the first fails the rest are
// spared, since each would take as long and say the same.
func (r *Report) checkReader(ctx context.Context, reader readers.Reader) {
	info := reader.Info()
	r.add("reader", OK, fmt.Sprintf("%s, named %q, with slots %v", info.Model, info.Name, info.Slots), "")
	ask(ctx, r, "firmware", reader.Firmware)
	if r.Checks[len(r.Checks)-1].Result == Failed {
		return
	}
	if panel, ok := reader.(readers.Panel); ok {
		ask(ctx, r, "LEDs", panel.LEDs)
		ask(ctx, r, "kinds of card polled", panel.Polling)
	}
	switch model := reader.(type) {
	case *acr1251u.Reader:
		askSettings(ctx, r, model.AntennaState, model.AutoPolling, model.AutoPPS)
	case *acr1255u.Reader:
		askSettings(ctx, r, model.AntennaState, model.AutoPolling, model.AutoPPS)
	case *acr1281u.Reader:
		askSettings(ctx, r, model.AntennaState, model.AutoPolling, model.AutoPPS)
		ask(ctx, r, "exclusive mode", model.ExclusiveMode)
	}
	if portable, ok := reader.(readers.Portable); ok {
		level, err := portable.Battery(ctx)
		if errors.Is(err, errors.ErrUnsupported) {
			r.add("battery", Absent, err.Error(), "")
		} else {
			r.record("battery", fmt.Sprint(level, "%"), err)
		}
	}
}

func askSettings[A, P, S any](ctx context.Context, r *Report, antenna command[A], polling command[P], speeds command[S]) {
	ask(ctx, r, "antenna", antenna)
	ask(ctx, r, "automatic polling", polling)
	ask(ctx, r, "speeds", speeds)
}

func (r *Report) checkCard(ctx context.Context, slot readers.Slot, wait time.Duration) {
	limited, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	card, err := slot.WaitCard(limited)
	if errors.Is(err, context.DeadlineExceeded) {
		r.add("card", Skipped, fmt.Sprintf("none came within %v", wait), "put a card on the reader, best an NTAG, and run this again")
		return
	} else if err != nil {
		r.record("card", "", err)
		return
	}
	a := card.Activation()
	r.add("card", OK, describe(a), "")
	if a.Technology == readers.Contact {
		return
	}
	uid, err := card.UID(ctx)
	r.record("UID", fmt.Sprintf("%X%s", uid[:min(len(uid), 1)], strings.Repeat("**", max(len(uid)-1, 0))), err)

	switch {
	case a.ISODEP:
		ats, err := card.ATS(ctx)
		r.record("ATS", fmt.Sprintf("%X", ats), err)
		const selectNDEF = "\x00\xA4\x04\x00\x07\xD2\x76\x00\x00\x85\x01\x01\x00"
		response, err := card.Transmit(ctx, nil, []byte(selectNDEF))
		r.record("APDU", fmt.Sprintf("SELECT of the NDEF application gives %X", response[max(len(response)-2, 0):]), err)
	case a.Technology == readers.FeliCa:
		r.checkFrame(ctx, card, "Polling", 0x06, 0x00, 0xFF, 0xFF, 0x01, 0x00)
	case a.Technology == readers.Topaz:
		r.checkFrame(ctx, card, "RID", 0x78)
	case isType2(a):
		r.checkType2(ctx, card)
	default:
		r.add("commands", Skipped, "this kind of card is only detected here; a MIFARE Classic would need a key", "")
	}
}

func isType2(a readers.Activation) bool {
	atr, _ := apdu.ParseATR(a.ATR) // A faulty one names no card.
	_, name, _ := atr.Storage()
	return name == apdu.CardUltralight || name == apdu.CardUltralightC || name == apdu.CardUltralightEV1 ||
		a.Technology == readers.TypeA && a.HasSAK && a.SAK == 0
}

// describe has what a PC/SC reader reports of a card, or else what a PN532 does.
func describe(a readers.Activation) string {
	if len(a.ATR) > 0 {
		return fmt.Sprintf("%v, ATR %X", a.Technology, a.ATR)
	}
	return fmt.Sprintf("%v, SAK %02X, ATQA %04X", a.Technology, a.SAK, a.ATQA)
}

// checkFrame does not quote the answer, which has the card's UID.
func (r *Report) checkFrame(ctx context.Context, card readers.Card, command string, frame ...byte) {
	answer, err := card.Transceive(ctx, nil, frame)
	r.record("native frame", fmt.Sprintf("%s gives %d bytes", command, len(answer)), err)
	r.reselect(ctx, card) // It ends any session.
}

// routes are the ways in which a PC/SC reader may carry GET_VERSION to a Type 2 tag.
var routes = []struct {
	name     string
	commands []string
}{
	{"direct route", []string{"\xFF\x00\x00\x00\x01\x60"}},
	{"PN532 route", []string{"\xFF\x00\x00\x00\x03\xD4\x42\x60"}},
	{"session route", []string{
		"\xFF\xC2\x00\x00\x02\x81\x00", "\xFF\xC2\x00\x00\x02\x84\x00", "\xFF\xC2\x00\x02\x04\x8F\x02\x00\x03",
		"\xFF\xC2\x00\x01\x0A\x5F\x46\x04\x40\x0D\x03\x00\x95\x01\x60",
	}},
}

func (r *Report) checkType2(ctx context.Context, card readers.Card) {
	version, err := card.Transceive(ctx, nil, []byte{0x60})
	old := errors.Is(err, readers.ErrRefused)
	if old {
		r.add("native frame", Absent, "the tag does not know GET_VERSION; an NTAG21x would tell more", "")
	} else {
		r.record("native frame", fmt.Sprintf("GET_VERSION gives %X", version), err)
	}
	if !r.reselect(ctx, card) {
		return
	}

	// With its counter on, an NTAG counts each tap in which it is read.
	const productType, ultralight = 2, 0x03
	if old || len(version) > productType && version[productType] == ultralight {
		_, err := card.ReadBlocks(ctx, nil, 0, 4)
		r.record("reading", "pages 0 to 3 can be read", err)
	} else {
		r.add("reading", Skipped, "the tag may count its reads; a MIFARE Ultralight does not", "")
	}

	if len(card.Activation().ATR) == 0 { // It is no PC/SC reader, and has one route only.
		return
	}
	for _, route := range routes {
		if !r.reselect(ctx, card) {
			return
		}
		result, detail := tryRoute(ctx, card, route.commands)
		r.add(route.name, result, detail, "")
	}
	r.reselect(ctx, card) // It ends the session.
}

func (r *Report) reselect(ctx context.Context, card readers.Card) bool {
	err := card.Reselect(ctx)
	if err != nil {
		r.add("reselecting", Failed, err.Error(), "leave the card on the reader, and run this again")
	}
	return err == nil
}

// tryRoute quotes each exchange, up to the first that fails.
func tryRoute(ctx context.Context, card readers.Card, commands []string) (Result, string) {
	var steps []string
	var response []byte
	for _, command := range commands {
		var err error
		if response, err = card.Transmit(ctx, nil, []byte(command)); err != nil {
			return Absent, strings.Join(append(steps, fmt.Sprintf("%X: %v", command, err)), "; ")
		}
		steps = append(steps, fmt.Sprintf("%X gives %X", command, response))
		if !bytes.HasSuffix(response, []byte{0x90, 0x00}) {
			return Absent, strings.Join(steps, "; ")
		}
	}
	// No answer but a version is so long, whichever route has wrapped it.
	const shortest = 8 + 2
	if len(response) < shortest || len(commands) > 1 && !bytes.Contains(response, []byte{0x97, 0x08}) {
		return Absent, strings.Join(steps, "; ")
	}
	return OK, strings.Join(steps, "; ")
}
