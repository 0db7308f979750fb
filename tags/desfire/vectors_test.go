package desfire

import (
	"bytes"
	"context"
	"crypto/cipher"
	"encoding/hex"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/cmac"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
)

type hexBytes []byte

func (h *hexBytes) UnmarshalText(text []byte) (err error) {
	*h, err = hex.DecodeString(string(text))
	return err
}

type cryptoCase struct {
	Name, Cipher                    string
	Key, Plain, Sent, Message, CMAC hexBytes
	Input, Derived, TI              hexBytes
	Counter                         uint16
	MasterKey                       hexBytes `json:"master_key"`
	Challenge                       hexBytes `json:"enc_rnd_b"`
	RndA                            hexBytes `json:"rnd_a"`
	RndB                            hexBytes `json:"rnd_b"`
	Token                           hexBytes `json:"reader_token"`
	Proof                           hexBytes `json:"enc_rnd_a_rot"`
	Response                        hexBytes `json:"card_response"`
	SessionKey                      hexBytes `json:"session_key"`
	EncKey                          hexBytes `json:"enc_key"`
	MACKey                          hexBytes `json:"mac_key"`
	CommandAPDU                     hexBytes `json:"c_apdu"`
	ResponseAPDU                    hexBytes `json:"r_apdu"`
	CommandPlain                    hexBytes `json:"command_plain"`
	ResponsePlain                   hexBytes `json:"response_plain"`
	Command                         hexBytes
	Steps                           []struct {
		Command, CMAC hexBytes
		Data          hexBytes `json:"response_data"`
	}
}

func cryptoCases(t *testing.T, group string) []cryptoCase {
	t.Helper()
	return testenv.Cases(t, "tags/tagcrypto.json", group, published[group]...)
}

func keyOf(t *testing.T, cipher string, secret []byte) Key {
	t.Helper()
	key, err := NewKey(map[string]Cipher{"3k3des": ThreeKey3DES, "aes": AES}[cipher], secret)
	require.NoError(t, err)
	return key
}

func requireKey(t *testing.T, want Key, got cipher.Block) {
	t.Helper()
	require.Equal(t, cmac.Sum(want.block(), nil, nil), cmac.Sum(got, nil, nil))
}

// A script is a card that expects each even APDU and answers with the next.
type script struct {
	readers.Card
	t     *testing.T
	apdus [][]byte
}

func scripted(t *testing.T, apdus ...[]byte) *Tag {
	s := &script{t: t, apdus: apdus}
	t.Cleanup(func() { require.Empty(t, s.apdus) })
	return New(s)
}

func (*script) Exchanges() int                      { return 0 }
func (*script) ATS(context.Context) ([]byte, error) { return nil, nil }
func (*script) Activation() readers.Activation      { return readers.Activation{ISODEP: true} }

func (s *script) Transmit(_ context.Context, dst, command []byte) ([]byte, error) {
	require.NotEmpty(s.t, s.apdus)
	require.Equal(s.t, s.apdus[0], command)
	dst, s.apdus = append(dst, s.apdus[1]...), s.apdus[2:]
	return dst, nil
}

func handshakeScript(t *testing.T, c cryptoCase, first ...byte) *Tag {
	tag := scripted(t,
		slices.Concat([]byte{0x90, first[0], 0, 0, byte(len(first) - 1)}, first[1:], []byte{0}), slices.Concat(c.Challenge, []byte{0x91, 0xAF}),
		slices.Concat([]byte{0x90, 0xAF, 0, 0, byte(len(c.Token))}, c.Token, []byte{0}), slices.Concat(c.Proof, c.Response, []byte{0x91, 0}))
	tag.random = bytes.NewReader(c.RndA)
	return tag
}

func TestReferenceAuthentication(t *testing.T) {
	for _, c := range cryptoCases(t, "desfire_iso_aes_auth") {
		tag := handshakeScript(t, c, c.Command[0], 0)
		require.NoError(t, tag.Authenticate(t.Context(), 0, keyOf(t, c.Cipher, c.Key)), c.Name)
		requireKey(t, keyOf(t, c.Cipher, c.SessionKey), tag.session.block)
	}
	for _, c := range cryptoCases(t, "desfire_legacy_auth") {
		tag := handshakeScript(t, c, 0x0A, 0)
		require.NoError(t, tag.AuthenticateLegacy(t.Context(), 0, keyOf(t, "des", c.Key)), c.Name)
		requireKey(t, keyOf(t, "des", c.SessionKey), tag.session.block)
	}
}

func TestReferenceAuthenticationEV2(t *testing.T) {
	for _, c := range cryptoCases(t, "ev2_auth") {
		key := keyOf(t, "aes", c.Key)
		s := &session{block: ev2Key(key.block(), labelCommand, c.RndA, c.RndB), macBlock: ev2Key(key.block(), labelAnswer, c.RndA, c.RndB)}
		if c.Token != nil {
			tag := handshakeScript(t, c, 0x71, 0, 0)
			require.NoError(t, tag.AuthenticateEV2(t.Context(), 0, key))
			s = tag.session
			require.EqualValues(t, c.TI, s.transaction)
		}
		requireKey(t, keyOf(t, "aes", c.EncKey), s.block)
		requireKey(t, keyOf(t, "aes", c.MACKey), s.macBlock)
	}
}

func TestReferenceMessaging(t *testing.T) {
	ctx := t.Context()
	for _, c := range cryptoCases(t, "desfire_ev1_session_cmac") {
		var apdus [][]byte
		for _, step := range c.Steps {
			apdus = append(apdus, []byte{0x90, step.Command[0], 0, 0, 0}, slices.Concat(step.Data, step.CMAC, []byte{0x91, 0}))
		}
		tag := scripted(t, apdus...)
		tag.session = newSession(ev1, 0, keyOf(t, c.Cipher, c.SessionKey))
		v, err := tag.Version(ctx)
		require.NoError(t, err)
		require.EqualValues(t, c.Steps[0].Data, v[:])
		require.NoError(t, tag.EraseCard(ctx))
	}
	for _, c := range cryptoCases(t, "desfire_legacy_send_mode") { // It is a new key and its CRC.
		tag := scripted(t, slices.Concat([]byte{0x90, 0xC4, 0, 0, 25, 0}, c.Sent, []byte{0}), []byte{0x91, 0})
		tag.session = newSession(legacy, 0, keyOf(t, "des", c.Key))
		require.NoError(t, tag.ChangeKey(ctx, 0, Key{}, keyOf(t, "des", c.Plain[:16])))
	}
}

func TestReferenceMessagingEV2(t *testing.T) {
	ctx := t.Context()
	for _, c := range cryptoCases(t, "ev2_messaging") {
		tag := scripted(t, c.CommandAPDU, c.ResponseAPDU)
		s := newSession(ev2, 0, keyOf(t, "aes", append(c.EncKey, make([]byte, 16)...)[:16]))
		s.macBlock, s.transaction, s.counter = keyOf(t, "aes", c.MACKey).block(), c.TI, c.Counter
		switch tag.session = s; c.CommandAPDU[1] {
		case cmdChangeFileSettings:
			require.NoError(t, tag.ChangeFileSettings(ctx, 2, FileSettings{Rights: Rights{Read: Free}, Mirror: c.CommandPlain[3:]}))
		case cmdFileSettings:
			got, err := tag.FileSettings(ctx, 2)
			require.NoError(t, err)
			require.Equal(t, FileSettings{Rights: Rights{Free, Free, Free, Free}, Size: 256, Mirror: c.ResponseAPDU[7:25]}, got)
		default:
			uid, err := tag.UID(ctx)
			require.NoError(t, err)
			require.EqualValues(t, c.ResponsePlain, uid)
		}
	}
}

func TestReferenceCMAC(t *testing.T) {
	for _, c := range cryptoCases(t, "cmac") {
		require.EqualValues(t, c.CMAC, cmac.Sum(keyOf(t, c.Cipher, c.Key).block(), nil, c.Message), c.Name)
	}
	for _, c := range cryptoCases(t, "an10922") {
		key, err := keyOf(t, "aes", c.MasterKey).Diversify(c.Input)
		require.NoError(t, err)
		require.EqualValues(t, c.Derived, key.bytes())
	}
}
