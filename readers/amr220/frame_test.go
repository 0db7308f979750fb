package amr220

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"io"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/faultpipe"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/sim/readersim"
)

var hex = testenv.Hex

func watch(device *readersim.AMR220) *faultpipe.Pipe {
	return faultpipe.New(device.Bluetooth(), func(_ faultpipe.Direction, b []byte) int {
		if len(b) < 3 {
			return 0
		}
		return int(binary.BigEndian.Uint16(b[1:])) + frameOverhead
	})
}

func TestFramesOfACSsLibrary(t *testing.T) {
	want := testenv.VectorJSON[struct{ AMR220 map[string]string }](t, "readers/ble.json").AMR220
	require.Len(t, want, 3)
	pipe := watch(readersim.NewAMR220())
	r, err := OpenBluetooth(t.Context(), pipe, Options{})
	require.NoError(t, err)
	_, err = r.PowerOnPICC(t.Context(), nil, PollOptions{Retries: 10, Interval: 100 * time.Millisecond})
	require.ErrorAs(t, err, new(*CommandError))
	require.Equal(t, [][]byte{hex(want["firmware_query"]), hex(want["picc_power_on_plain"])}, pipe.Frames(faultpipe.ToReader))
	require.Equal(t, hex(want["ack_0"]), pipe.Frames(faultpipe.ToHost)[0])
	require.NoError(t, r.Close())
}

// The key is worked out by hand, so that driver and emulator cannot share a slip.
func TestSessionKey(t *testing.T) {
	master := Key(hex("A0A1A2A3A4A5A6A7A8A9AAABACADAEAF"))
	host, own := hex("01020304 10203040 05060708 50607080"), hex("0A0B0C0D A0B0C0D0 0E0F0102 E0F01020")
	decrypt := func(key, b []byte) []byte {
		block, err := aes.NewCipher(key)
		require.NoError(t, err)
		out := make([]byte, len(b))
		cipher.NewCBCDecrypter(block, make([]byte, 16)).CryptBlocks(out, b)
		return out
	}
	device := readersim.NewAMR220()
	device.SetFirmware("2.2.11")
	device.SetMasterKey(master)
	device.SetRand(bytes.NewReader(own))
	pipe := watch(device)
	r, err := OpenBluetooth(t.Context(), pipe, Options{Key: &master, Rand: bytes.NewReader(host)})
	require.NoError(t, err)
	sent, received := pipe.Frames(faultpipe.ToReader), pipe.Frames(faultpipe.ToHost)
	require.Equal(t, hex("60 01 0011 01"), sent[1][5:10])
	require.Equal(t, host, decrypt(master[:], sent[1][10:26]))
	require.Equal(t, slices.Concat(hex("80 01020304 10203040 05060708 506070"), own), decrypt(master[:], received[3][9:41]))
	require.Equal(t, own, decrypt(master[:], sent[2][10:26]))
	require.Equal(t, hex("02 0010 03 01"), sent[3][:5])
	require.Equal(t, hex("C0 03 0005 E000004001 67 000000000000"), decrypt(hex("11223344 AABBCCDD 55667788 EEFF1122"), sent[3][5:21]))
	require.NoError(t, r.Close())
}

func TestSequenceAndCounterWrap(t *testing.T) {
	pipe := watch(readersim.NewAMR220())
	r, err := OpenBluetooth(t.Context(), pipe, Options{})
	require.NoError(t, err)
	for range 300 {
		require.NoError(t, r.SetLEDs(t.Context(), 1))
	}
	for i, f := range pipe.Frames(faultpipe.ToReader) {
		require.Equal(t, []byte{byte(i % 128), byte(i)}, []byte{f[3], f[6]})
	}
	require.NoError(t, r.Close())
}

func command(seq, ins byte, payload string) []byte {
	return appendFrame(nil, frame{seq: seq, data: appendField(nil, ins, seq, nil, hex(payload))})
}

func TestEmulatorRefusesBadFrames(t *testing.T) {
	for name, c := range map[string]struct {
		frame []byte
		want  byte
	}{
		"checksum":         {hex("02 0000 05 00 00"), typeBadChecksum},
		"length":           {hex("02 FFFF 05 00"), typeBadLength},
		"unfinished":       {hex("02 0009 05 00"), typeTimeout},
		"inner checksum":   {appendFrame(nil, frame{seq: 5, data: hex("81 00 0000 00")}), typeNAK},
		"encrypted":        {appendFrame(nil, frame{seq: 5, kind: typeEncrypted, data: hex("81 00 0000 81")}), typeNAK},
		"short power-on":   {command(5, insPICCOn, "FF"), typeNAK},
		"no such slot":     {command(5, insICCOn, "02"), typeNAK},
		"later firmware's": {command(5, insPICCChain, "00 00A40000"), typeNAK},
	} {
		synctest.Test(t, func(t *testing.T) {
			pipe := readersim.NewAMR220().Bluetooth()
			_, err := pipe.Write(c.frame)
			require.NoError(t, err)
			got := make([]byte, frameOverhead)
			_, err = io.ReadFull(pipe, got)
			require.NoError(t, err)
			require.Equal(t, appendFrame(nil, frame{seq: 5, kind: c.want}), got, name)
		})
	}
}

// A canned reader answers each frame of the host with the next of its replies.
type canned struct {
	*io.PipeReader
	to      *io.PipeWriter
	replies [][]byte
}

func (c *canned) Write(b []byte) (int, error) {
	if b[0] == stx && len(c.replies) > 0 {
		_, _ = c.to.Write(c.replies[0])
		c.replies = c.replies[1:]
	}
	return len(b), nil
}

func TestOddReplies(t *testing.T) {
	for name, c := range map[string]struct {
		reply []byte
		want  error
	}{
		"no ACK first":   {command(2, 0xB1, "01 00"), nil},
		"an interrupt":   {slices.Concat(appendFrame(nil, frame{kind: typeInterrupt, data: []byte{9}}), command(2, 0xB1, "01 00")), nil},
		"abort":          {appendFrame(nil, frame{seq: 2, kind: typeAbort}), errAborted},
		"another's type": {command(2, 0x91, "01 00"), readers.ErrProtocol},
		"another slot":   {command(2, 0xB1, "02 00"), readers.ErrProtocol},
		"no error code":  {command(2, 0xB1, "01"), readers.ErrProtocol},
		"another number": {command(1, 0xB1, "01 00"), readers.ErrTimeout},
	} {
		synctest.Test(t, func(t *testing.T) {
			// This firmware knows only the manual's version command.
			pipe := &canned{replies: [][]byte{command(0, 0xD0, "6A 81"), command(1, 0xD0, "00 30 30 31 2E 30"), c.reply}}
			pipe.PipeReader, pipe.to = io.Pipe()
			r, err := OpenBluetooth(t.Context(), pipe, Options{})
			require.NoError(t, err)
			require.ErrorIs(t, r.PowerOff(t.Context(), readers.ICC), c.want, name)
			require.NoError(t, r.Close())
		})
	}
}

func FuzzFrame(f *testing.F) {
	f.Add(hex("02 00 0A 00 00 C0 00 00 05 E0 00 00 18 00 3D 0A"))
	f.Add(hex("02 00 00 00 02 02"))
	f.Fuzz(func(t *testing.T, b []byte) {
		if rsp, payload, ok := parseField(b, 0); ok {
			require.Equal(t, b, appendField(nil, rsp, b[1], nil, payload))
		}
		if len(b) == 0 {
			return
		}
		size := measure(b)
		if size <= 0 {
			return
		}
		require.Equal(t, b[:size], appendFrame(nil, parseFrame(b[:size])))
		require.Zero(t, measure(b[:size-1]), "a part of a frame is incomplete")
		damaged := slices.Clone(b)
		damaged[int(b[size-1])%size] ^= 0x10
		require.NotEqual(t, size, measure(damaged))
	})
}
