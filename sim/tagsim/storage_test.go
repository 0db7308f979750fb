package tagsim_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/sim/air"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
)

// playFrames runs a script of lines "command > answer", where an answer is hex,
// "ack", "nak" or "silence". The line "tap" activates the tag again.
func playFrames(t *testing.T, card air.Card, script string) {
	t.Helper()
	card.Activate()
	for line := range strings.Lines(strings.TrimSpace(script)) {
		line, _, _ = strings.Cut(line, "#")
		command, want, ok := strings.Cut(line, ">")
		if !ok {
			require.Equal(t, "tap", strings.TrimSpace(line))
			card.Activate()
			continue
		}
		answer, err := card.Exchange(nil, testenv.Hex(command))
		got := map[error]string{nil: "ack", air.ErrNAK: "nak", air.ErrSilent: "silence"}[err]
		if len(answer) > 0 {
			got = fmt.Sprintf("%X", answer)
		}
		require.Equal(t, strings.Join(strings.Fields(want), ""), got, line)
	}
}

func TestType2BehavesAsTheChip(t *testing.T) {
	for name, c := range map[string]struct {
		product tags.Product
		script  string
	}{
		"reads wrap, and secrets are zeros": {tags.NTAG213, `
			30 2B > 00000000 00000000 0401028F 03040506
			3A 28 29 > 000000BD 040000FF
			3A 2C 2D > nak`},
		"a NAK drops it to idle": {tags.Ultralight, `
			30 10 > nak
			30 00 > silence
			tap
			60 > silence
			30 00 > silence
			tap
			A2 01 00000000 > nak`},
		"one-time bits are ORed in": {tags.Ultralight, `
			A2 03 F0000001 > ack
			A2 03 0F000000 > ack
			A2 02 FFFF1000 > ack
			A2 02 00000200 > ack # freezes the lock bits of pages 4 to 9
			A2 02 00002000 > ack
			30 02 > 04481200 FF000001 FFFFFFFF 00000000
			A2 05 01020304 > ack
			A2 04 01020304 > nak`},
		"dynamic locks": {tags.NTAG215, `
			A2 82 02000000 > ack
			A2 1F 01020304 > ack
			A2 30 01020304 > ack
			A2 2F 01020304 > nak`},
		"a password moves the wrap": {tags.NTAG213, `
			A2 2B 11223344 > ack
			A2 2C ABCD0000 > ack
			A2 2A 80000000 > ack
			A2 29 04000004 > ack
			tap
			30 03 > E1101200 0401028F 03040506 04480000
			30 04 > nak
			tap
			1B 11223344 > ABCD
			3A 04 04 > 0103A00C
			tap
			A2 04 00000000 > nak`},
		"CFGLCK waits for the next tap": {tags.NTAG213, `
			A2 2A 40000000 > ack
			A2 29 040000FE > ack
			tap
			A2 2B 01020304 > ack
			A2 29 040000FF > nak`},
		"a key cannot be read": {tags.UltralightC, `
			30 2A > 30000000 00000000 0401028F 03040506
			30 2C > nak`},
		"counters do not overflow": {tags.UltralightUL11, `
			A5 00 FFFFFF00 > ack
			39 00 > FFFFFF
			A5 00 01000000 > nak`},
	} {
		t.Run(name, func(t *testing.T) {
			tag, err := tagsim.NewType2(c.product, testenv.Hex("04010203040506"))
			require.NoError(t, err)
			playFrames(t, tag, c.script)
		})
	}
}

func TestClassicBehavesAsTheChip(t *testing.T) {
	tag, err := tagsim.NewClassic(tags.Classic1K, nil)
	require.NoError(t, err)
	playFrames(t, tag, `
		30 04 > nak
		60 04 FFFFFFFFFFFF > silence # It is idle.
		tap
		60 04 000000000000 > silence
		tap
		61 04 FFFFFFFFFFFF > ack
		30 04 > nak # A key B that can be read opens nothing.
		tap
		60 00 FFFFFFFFFFFF > ack
		A0 00 00000000000000000000000000000000 > nak
		tap
		60 04 FFFFFFFFFFFF > ack
		30 07 > 000000000000 FF078069 FFFFFFFFFFFF
		A0 04 05000000 FAFFFFFF 05000000 04FB04FB > ack
		C0 04 02000000 > ack
		B0 05 > ack
		30 04 > 05000000 FAFFFFFF 05000000 04FB04FB
		30 05 > 03000000 FCFFFFFF 03000000 04FB04FB
		A0 07 000000000000 FF078069 FFFFFFFFFFFF > ack # Written back as read, it changes key A.
		30 08 > nak
		tap
		60 04 000000000000 > ack
		A0 07 000000000000 FF078169 FFFFFFFFFFFF > ack # The copies disagree: the sector is lost.
		tap
		60 04 000000000000 > ack
		A0 07 000000000000 FF078069 FFFFFFFFFFFF > nak`)
}

func TestTopazBehavesAsTheChip(t *testing.T) {
	tag, err := tagsim.NewTopaz(tags.Topaz96, testenv.Hex("01020304050607"))
	require.NoError(t, err)
	playFrames(t, tag, `
		78 > 1148 01020304
		53 00 FF > silence
		53 68 FF > silence
		53 70 00 > silence
		02 01 > silence
		53 10 0F > 0F
		1A 10 30 > 3F
		53 10 01 > 01
		1A 70 04 > 05
		53 10 02 > silence
		01 10 > 01`)
}
