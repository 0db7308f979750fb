package acr1255u

import (
	"bytes"
	"context"
	"encoding/binary"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/framecrc"
	"github.com/tapkern/tapkern/internal/rig/faultpipe"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/bluetooth"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/readersim"
)

var hex = testenv.Hex

// The challenges and session key of the manual's example.
var (
	rndA       = hex("96 AB 87 D0 4F 2F A8 56 0D 24 F5 0C 8F D8 C3 AF")
	rndB       = hex("15 67 45 82 43 3F FB 64 25 76 82 AC 36 0B 48 89")
	sessionKey = Key(hex("96 AB 87 D0 4F 2F A8 56 15 67 45 82 43 3F FB 64"))
)

type bleVectors struct {
	ACR1255 struct {
		MasterKey  string   `json:"master_key"`
		RndA       string   `json:"rnd_a"`
		RndB       string   `json:"rnd_b"`
		SessionKey string   `json:"session_key"`
		AuthFrames []string `json:"auth_frames"`
		Encrypted  []struct {
			Name, Message string
			FF            string `json:"frame_ff_padding"`
			Zero          string `json:"frame_00_padding"`
		}
	}
	Rewrite map[string]string `json:"key_rewrite_acr3901_manual"`
}

// wrap frames a block without the code under test.
func wrap(block []byte) []byte {
	b := append([]byte{0x05, byte(len(block) >> 8), byte(len(block))}, block...)
	return append(b, framecrc.XOR(b[1:]), 0x0A)
}

func frameSize(_ faultpipe.Direction, b []byte) int {
	if len(b) < 3 {
		return 0
	}
	return int(binary.BigEndian.Uint16(b[1:])) + frameOverhead
}

// A peer talks to the emulator frame by frame.
type peer struct {
	*testing.T
	*readersim.ACR1255U
	pipe    io.ReadWriter
	session *bluetooth.Cipher
}

func newPeer(t *testing.T) *peer {
	device := readersim.NewACR1255U()
	device.SetRand(bytes.NewReader(rndA))
	return &peer{T: t, ACR1255U: device, pipe: device.Bluetooth()}
}

func (p *peer) read() []byte {
	b := make([]byte, frameHead)
	_, err := io.ReadFull(p.pipe, b)
	require.NoError(p, err)
	b = append(b, make([]byte, frameSize(0, b)-frameHead)...)
	_, err = io.ReadFull(p.pipe, b[frameHead:])
	require.NoError(p, err)
	return b
}

func (p *peer) ask(frame []byte) []byte {
	_, err := p.pipe.Write(frame)
	require.NoError(p, err)
	return p.read()
}

// seal frames a message as either side does at this point.
func (p *peer) seal(m []byte) []byte {
	if p.session != nil {
		m = p.session.Encrypt(slices.Clone(m), 0xFF)
	}
	return wrap(m)
}

func (p *peer) authenticate() *peer {
	proof := slices.Concat(rndB, rndA)
	bluetooth.NewCipher(FactoryKey()).Decrypt(proof)
	p.ask(appendFrame(nil, message{kind: msgEscape, data: hex("E0 00 00 45 00")}, nil))
	p.ask(appendFrame(nil, message{kind: msgEscape, data: append(hex("E0 00 00 46 00"), proof...)}, nil))
	p.session = bluetooth.NewCipher(sessionKey)
	return p
}

// A card has the ATR of the manual's example.
type card struct{}

func (card) Activate() air.Identity {
	return air.Identity{Technology: readers.TypeA, UID: hex("01020304"), SAK: 0x20, ATS: hex("05 00 41 07 00")}
}

func (card) Exchange(dst, _ []byte) ([]byte, error) { return append(dst, 0x90, 0x00), nil }

func TestAuthenticationVectors(t *testing.T) {
	v := testenv.VectorJSON[bleVectors](t, "readers/ble.json").ACR1255
	require.Equal(t, Key(hex(v.MasterKey)), FactoryKey())
	require.Equal(t, slices.Concat(rndA, rndB, sessionKey[:]), hex(v.RndA+v.RndB+v.SessionKey))

	p := newPeer(t)
	require.Equal(t, hex(v.AuthFrames[1]), p.ask(hex(v.AuthFrames[0])))
	require.Equal(t, hex(v.AuthFrames[3]), p.ask(hex(v.AuthFrames[2])))

	pipe := faultpipe.New(newPeer(t).Bluetooth(), frameSize)
	r, err := OpenBluetooth(t.Context(), pipe, Options{Rand: bytes.NewReader(rndB)})
	require.NoError(t, err)
	second := hex(v.AuthFrames[2]) // The manual numbers every message 0; the driver counts.
	second[frameHead+4]++
	second[frameHead+checksumAt] ^= 1
	require.Equal(t, [][]byte{hex(v.AuthFrames[0]), second, hex(v.Encrypted[0].FF)}, pipe.Frames(faultpipe.ToReader)[:3])
	require.NoError(t, r.Close())
}

func TestEncryptedVectors(t *testing.T) {
	for _, v := range testenv.VectorJSON[bleVectors](t, "readers/ble.json").ACR1255.Encrypted {
		for _, frame := range []string{v.FF, v.Zero} {
			p := newPeer(t).authenticate()
			require.Equal(t, len(hex(frame)), measure(hex(frame)))
			m, ok := parseFrame(hex(frame), p.session)
			require.True(t, ok, v.Name)
			require.Equal(t, wrap(hex(v.Message)), appendFrame(nil, m, nil))
			require.Equal(t, hex(v.FF), appendFrame(nil, m, p.session))

			if m.kind == msgCard {
				p.ask(appendFrame(nil, message{kind: msgEscape, data: hex("E0 00 00 40 01")}, p.session))
				p.Field(readers.PICC).Place(card{})
				require.Equal(t, hex(v.FF), p.read())
				continue
			}
			reply, ok := parseFrame(p.ask(hex(frame)), p.session)
			require.True(t, ok && reply.seq == m.seq && reply.answers(m.kind), v.Name)
		}
	}
}

type example struct{ Model, Section, Name, Layer, Request, Response string }

func TestManualMessages(t *testing.T) {
	count := 0
	for _, e := range testenv.VectorJSON[[]example](t, "readers/exchanges.json") {
		if e.Model != model || e.Layer != "ble-message" {
			continue
		}
		count++
		for _, text := range []string{e.Request, e.Response} {
			if text != "" {
				m, ok := parseFrame(wrap(hex(text)), nil)
				require.True(t, ok, e.Name)
				require.Equal(t, wrap(hex(text)), appendFrame(nil, m, nil), e.Name)
			}
		}

		p := newPeer(t)
		p.Field(readers.PICC).Place(card{})
		switch {
		case e.Name == "Authentication step 2":
			p.ask(appendFrame(nil, message{kind: msgEscape, data: hex("E0 00 00 45 00")}, nil))
		case !strings.HasPrefix(e.Name, "Authentication"):
			p.authenticate()
		}
		var got []byte
		switch e.Name {
		case "Sleep notification":
			p.Sleep()
			got = p.read()
		case "Power on response":
			got = p.ask(appendFrame(nil, message{kind: msgPowerOn}, p.session))
		default:
			got = p.ask(p.seal(hex(e.Request)))
		}
		if e.Response != "" {
			require.Equal(t, p.seal(hex(e.Response)), got, e.Name)
		} else {
			m, _ := parseFrame(got, p.session)
			require.Equal(t, message{kind: msgData, seq: 1, data: hex("3B 83 80 01 41 07 00 44")}, m)
		}
	}
	require.Equal(t, 7, count)
}

func TestErrata(t *testing.T) {
	count := 0
	for _, e := range testenv.VectorJSON[[]struct{ Model, Name, Printed, Correct string }](t, "readers/errata.json") {
		require.NotEqual(t, "AMR220-C1", e.Model, "that model has no test of errata")
		if e.Model != model {
			continue
		}
		count++
		_, ok := parseFrame(wrap(hex(e.Correct)), nil)
		require.True(t, ok, e.Name)
		if _, ok = parseFrame(wrap(hex(e.Printed)), nil); ok { // Well formed, but the proof of another session.
			p := newPeer(t)
			p.ask(appendFrame(nil, message{kind: msgEscape, data: hex("E0 00 00 45 00")}, nil))
			require.Equal(t, wrap(hex("51 0000 00 00 04 55")), p.ask(wrap(hex(e.Printed))), e.Name)
		}
	}
	require.Equal(t, 3, count)
}

// A script is a port that gives its replies in turn.
type script struct {
	readers.Port
	replies, got [][]byte
}

func (s *script) Escape(_ context.Context, dst, command []byte) ([]byte, error) {
	s.got = append(s.got, slices.Clone(command))
	return append(dst, s.replies[len(s.got)-1]...), nil
}

func TestKeyRewriteVectors(t *testing.T) {
	v := testenv.VectorJSON[bleVectors](t, "readers/ble.json").Rewrite
	manual := map[string]example{}
	for _, e := range testenv.VectorJSON[[]example](t, "readers/exchanges.json") {
		if e.Model == model && e.Section == "6.7.19" {
			manual[strings.TrimPrefix(e.Name, "Master key ")] = e
		}
	}
	require.Len(t, manual, 3)
	request := KeyRewrite{Old: Key(hex(v["old_key"])), New: Key(hex(v["new_key"])), AcceptLockout: true}

	synctest.Test(t, func(t *testing.T) {
		rewrite := func(replies ...[]byte) ([][]byte, error) {
			s := &script{Port: readersim.NewACR1255U().Ports().PICC}
			s.replies = append([][]byte{append(hex("E1 00 00 00 07"), "1.16.03"...)}, replies...)
			r, err := New(readers.Ports{PICC: s})
			require.NoError(t, err)
			err = r.RewriteMasterKey(t.Context(), request)
			return s.got[1:], err
		}
		sent, err := rewrite(hex("E1 00 00 00 10"+v["random"]), hex(manual["rewrite accepted"].Response))
		require.NoError(t, err)
		require.Equal(t, [][]byte{hex(manual["reset request"].Request), hex("E0 00 00 61" + v["data"])}, sent)
		_, err = rewrite(hex(manual["reset request"].Response), hex(manual["rewrite refused"].Response))
		require.ErrorIs(t, err, ErrAuthentication)
		_, err = rewrite(hex(manual["reset request"].Response), hex("63 00"))
		require.ErrorContains(t, err, "keep both")
	})

	device := readersim.NewACR1255U()
	ask := func(command []byte) []byte {
		reply, err := device.Ports().PICC.Escape(t.Context(), nil, command)
		require.NoError(t, err)
		return reply
	}
	random := ask(hex(manual["reset request"].Request))
	require.Equal(t, hex(manual["reset request"].Response)[:5], random[:5])
	command := slices.Concat(hex("E0 00 00 61"), bluetooth.NewCipher(FactoryKey()).Encrypt(random[5:], 0), rndA)
	require.Equal(t, hex(manual["rewrite accepted"].Response), ask(command))
	require.Equal(t, hex(manual["rewrite refused"].Response), ask(command))
}

func TestOnlyNoticesMayBePlainInASession(t *testing.T) {
	session := bluetooth.NewCipher(sessionKey)
	for kind, want := range map[byte]bool{msgCard: true, msgError: true, msgSleep: true, msgData: false, msgSlotStatus: false} {
		_, ok := parseFrame(appendFrame(nil, message{kind: kind}, nil), session)
		require.Equal(t, want, ok)
		_, ok = parseFrame(appendFrame(nil, message{kind: kind}, session), session)
		require.True(t, ok)
	}
}

func TestEmulatorRefusesBadFrames(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		refused := func(p *peer, frame []byte, want LinkError) {
			t.Helper()
			require.Equal(t, appendFrame(nil, message{kind: msgError, param: byte(want)}, nil), p.ask(frame))
		}
		p := newPeer(t)
		refused(p, appendFrame(nil, message{kind: msgPowerOn}, nil), Unauthorized)
		refused(p, appendFrame(nil, message{kind: msgEscape, data: hex("E0 00 00 18 00")}, nil), Unauthorized)
		refused(p, wrap(hex("62 0000 00 00 00 00")), BadChecksum)
		refused(p, hex("05 00 07 62"), FrameTimeout)
		p.authenticate()
		refused(p, appendFrame(nil, message{kind: msgPowerOn}, nil), BadData)
		refused(p, appendFrame(nil, message{kind: 0x61}, p.session), BadCommand)
		refused(p, appendFrame(nil, message{kind: msgAPDU, param: 1, data: rndA}, p.session), BadCommand)
	})
}

func FuzzFrame(f *testing.F) {
	f.Add(hex("05 00 0C 6B 00 05 00 00 00 CB E0 00 00 45 00 0C 0A"))
	f.Add(hex("05 00 10 88 05 78 B4 CF A2 2E 41 B0 92 E8 90 42 02 20 56 3F 0A"))
	session := bluetooth.NewCipher(sessionKey)
	f.Fuzz(func(t *testing.T, b []byte) {
		for _, frame := range [][]byte{b, wrap(b)} {
			if len(frame) == 0 || measure(frame) <= 0 {
				continue
			}
			frame = frame[:measure(frame)]
			require.Zero(t, measure(frame[:len(frame)-1]), "a part of a frame is incomplete")
			if m, ok := parseFrame(slices.Clone(frame), nil); ok {
				require.Equal(t, frame, appendFrame(nil, m, nil))
			}
			if m, ok := parseFrame(slices.Clone(frame), session); ok {
				again, ok := parseFrame(appendFrame(nil, m, session), session)
				require.True(t, ok)
				require.Equal(t, m, again)
			}
		}
	})
}
