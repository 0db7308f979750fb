package bluetooth_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/readers/transparent"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

var hex = testenv.Hex

type example struct {
	Model, Section, Name, Layer string
	Request, Response           string
}

// A spy records what crosses a port.
type spy struct {
	readers.Port
	commands, replies [][]byte
}

func (s *spy) note(command, reply []byte) {
	s.commands, s.replies = append(s.commands, slices.Clone(command)), append(s.replies, slices.Clone(reply))
}

func (s *spy) Transmit(ctx context.Context, dst, command []byte) ([]byte, error) {
	out, err := s.Port.Transmit(ctx, dst, command)
	s.note(command, out[len(dst):])
	return out, err
}

func (s *spy) Escape(ctx context.Context, dst, command []byte) ([]byte, error) {
	out, err := s.Port.Escape(ctx, dst, command)
	s.note(command, out[len(dst):])
	return out, err
}

// A scripted card gives one answer to everything.
type scripted struct {
	air.Identity
	answer, got []byte
}

func (s *scripted) Activate() air.Identity { return s.Identity }

func (s *scripted) Exchange(dst, command []byte) ([]byte, error) {
	s.got = slices.Clone(command)
	return append(dst, s.answer...), nil
}

func isoCard(ats string, answer []byte) *scripted {
	return &scripted{Identity: air.Identity{Technology: readers.TypeA, UID: hex("04010203040506"), SAK: 0x20, ATS: hex(ats)}, answer: answer}
}

func typeB(atqb string) *scripted {
	b := hex(atqb)
	return &scripted{Identity: air.Identity{Technology: readers.TypeB, UID: b[:4], ApplicationData: [4]byte(b), ProtocolInfo: [3]byte(b[4:])}}
}

// manualCard returns the card that an example is about.
func manualCard(t *testing.T, e example) air.Card {
	const desfire = "06 75 77 81 02 80"
	switch e.Name {
	case "ATR DESFire", "Get ATS":
		return isoCard(desfire, nil)
	case "ATR":
		return isoCard("05 00 41 07 00", nil)
	case "ATR EZ-Link (Type B)":
		return typeB("1C2D9411 F77185")
	case "ATR Type B":
		return typeB("00000000 338181")
	case "Transceive":
		return isoCard(desfire, hex("0B 00 01 02 03 04 05 06 07 08 90 00"))
	case "Write Ultralight page 4":
		return ntag(t, 1)
	case "ATR FeliCa", "Get FeliCa IDm", "FeliCa Read Without Encryption", "FeliCa Polling":
		card := &scripted{Identity: air.Identity{Technology: readers.FeliCa, UID: hex("01010601CB095703")}}
		card.answer = hex("12 01 01010601CB095703 0000000000000000")
		if e.Name == "FeliCa Read Without Encryption" {
			card.answer = hex(e.Response)[:0x1D]
		}
		return card
	}
	if e.Layer == "apdu" {
		return isoCard(desfire, hex(e.Response))
	}
	product := tags.Classic1K
	if e.Name == "Read 15 blocks from 80h" {
		product = tags.Classic4K
	}
	card, err := tagsim.NewClassic(product, hex("01020304"))
	require.NoError(t, err)
	return card
}

// common is what both drivers have beyond the model-neutral interface.
type common interface {
	readers.Reader
	ReadValue(context.Context, int) (int32, error)
	Transparent(context.Context, func(*transparent.Session) error) error
}

// TestManualExamples makes the typed call for each example, and checks that the
// driver sends the manual's command and the emulator gives the manual's answer.
// The Bluetooth messages and the key rewrite are tested in package acr1255u.
func TestManualExamples(t *testing.T) {
	models := map[string]variant{"AMR220-C1": variants[0], "ACR1255U-J1": variants[3]}
	count := 0
	for _, e := range testenv.VectorJSON[[]example](t, "readers/exchanges.json") {
		v, ours := models[e.Model]
		if !ours || e.Layer == "ble-message" || e.Section == "6.7.19" {
			continue
		}
		count++
		t.Run(e.Model+"/"+e.Name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) { checkExample(t, v, e) })
		})
	}
	require.Greater(t, count, 55)
}

func checkExample(t *testing.T, v variant, e example) {
	device := v.emulate()
	port := &spy{Port: device.Ports().PICC}
	r, err := v.usb(readers.Ports{PICC: port})
	require.NoError(t, err)
	defer func() { require.NoError(t, r.Close()) }()

	var card readers.Card
	virtual := manualCard(t, e)
	if e.Name != "Activate ISO 14443-4A, no card" {
		device.Field(readers.PICC).Place(virtual)
		card, err = r.WaitCard(t.Context())
		require.NoError(t, err)
	}
	if e.Layer == "atr" {
		require.Equal(t, hex(e.Response), card.Activation().ATR)
		return
	}
	require.NoError(t, perform(t, r.(common), card, e))

	switch e.Layer {
	case "card":
		require.Equal(t, hex(e.Request), virtual.(*scripted).got)
	case "value":
		require.Equal(t, append(hex(e.Response), 0x90, 0x00), port.replies[len(port.replies)-1])
		require.Equal(t, hex(e.Response), port.commands[len(port.commands)-2][6:])
	default:
		at := slices.IndexFunc(port.commands, func(c []byte) bool { return bytes.Equal(c, hex(e.Request)) })
		require.GreaterOrEqual(t, at, 0, "sent % X", port.commands)
		if e.Response != "" {
			require.Equal(t, hex(e.Response), port.replies[at])
		}
	}
}

func perform(t *testing.T, r common, card readers.Card, e example) (err error) {
	ctx := t.Context()
	if bytes.HasPrefix([]byte(e.Request), []byte("FF C2")) {
		return r.Transparent(ctx, func(s *transparent.Session) error { return performInSession(t, s, e) })
	}
	var text string
	var data []byte
	switch e.Name {
	case "Firmware":
		text, err = r.Firmware(ctx)
		require.Contains(t, []string{"1.0.14", "ACR1255U-J1 SWV 1.05"}, text)
	case "Serial number":
		text, err = r.(*acr1255u.Reader).SerialNumber(ctx)
		require.Equal(t, "RR330-000016", text)
	case "Get ATS":
		data, err = card.ATS(ctx)
		require.Equal(t, hex(e.Response)[:6], data)
	case "Get UID", "Get FeliCa IDm":
		data, err = card.UID(ctx)
		require.NotEmpty(t, data)
	case "FeliCa Polling":
		_, err = card.Transceive(ctx, nil, hex(e.Request))
	case "FeliCa Read Without Encryption":
		data, err = card.Transceive(ctx, nil, hex(e.Request)[5:])
		require.Equal(t, hex(e.Response)[:0x1D], data)
	case "Write Ultralight page 4":
		err = card.WriteBlock(ctx, 4, hex("00010203"))
	default:
		if e.Layer != "apdu" {
			return performOnClassic(t, r, card, e)
		}
		data, err = card.Transmit(ctx, nil, hex(e.Request))
		require.Equal(t, hex(e.Response), data)
	}
	return err
}

func performInSession(t *testing.T, s *transparent.Session, e example) error {
	ctx := t.Context()
	switch e.Name {
	case "Start transparent session", "End transparent session":
	case "Field on":
		return s.SetField(ctx, true)
	case "Activate ISO 14443-4A, no card":
		_, err := s.SwitchProtocol(ctx, nil, readers.TypeA, 4)
		require.ErrorIs(t, err, readers.ErrRefused)
	case "Set flags and PCB":
		return s.Configure(ctx, transparent.Flags{}, transparent.Setting{Parameter: transparent.PCB, Value: []byte{0x0A}})
	case "Transceive":
		got, err := s.Transceive(ctx, nil, hex("80 B2 00 00 08"), transparent.FrameOptions{Timeout: time.Second})
		require.Len(t, got.Data, 12)
		return err
	default:
		t.Fatal("no call for this example")
	}
	return nil
}

func performOnClassic(t *testing.T, r common, card readers.Card, e example) (err error) {
	ctx, key := t.Context(), readers.Key(hex("FFFFFFFFFFFF"))
	require.NoError(t, card.Authenticate(ctx, 4, readers.KeyA, key))
	value := int32(1)
	if e.Layer == "value" {
		value = int32(binary.BigEndian.Uint32(hex(e.Response)))
	}
	require.NoError(t, card.ChangeValue(ctx, readers.Store, 5, value))
	switch e.Name {
	case "Load key into volatile slot 0", "Authenticate block 4", "Store value 1 in block 5":
	case "Authenticate block 4, obsolete form":
		if j1, ok := r.(*acr1255u.Reader); ok {
			return j1.AuthenticateLegacy(ctx, 4, readers.KeyA, 0)
		}
		return r.(*amr220.Reader).AuthenticateLegacy(ctx, 4, readers.KeyA, 0)
	case "Read block 4":
		_, err = card.ReadBlocks(ctx, nil, 4, 1)
	case "Read 15 blocks from 80h":
		require.NoError(t, card.Authenticate(ctx, 0x80, readers.KeyA, key))
		_, err = card.ReadBlocks(ctx, nil, 0x80, 15)
	case "Write block 4":
		err = card.WriteBlock(ctx, 4, hex("000102030405060708090A0B0C0D0E0F"))
	case "Copy value 5 to 6":
		err = card.CopyValue(ctx, 5, 6)
	case "Increment block 5 by 5":
		err = card.ChangeValue(ctx, readers.Increment, 5, 5)
	case "Read value block 5", "Value -4", "Value 1":
		var got int32
		got, err = r.ReadValue(ctx, 5)
		require.Equal(t, value, got)
	default:
		t.Fatal("no call for this example")
	}
	return err
}
