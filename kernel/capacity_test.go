package kernel_test

import (
	"encoding/binary"
	"errors"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

// A spoiler gives a tag random locks, keys and false sizes. Without native, the
// reader has no native frames.
type spoiler func(r *rand.Rand, m *dump.Image, native bool)

func sometimes(r *rand.Rand) bool { return r.IntN(3) == 0 }

func setBit(m *dump.Image, at, bit int) {
	at += bit / 8
	m.Memory.Set(at, []byte{m.Memory.Bytes()[at] | 1<<(bit%8)})
}

// spoilType2 takes the pages of the dynamic lock bits and of AUTH0, or 0 for none.
func spoilType2(locks, auth0 int) spoiler {
	return func(r *rand.Rand, m *dump.Image, _ bool) {
		if sometimes(r) {
			m.Memory.Set(14, []byte{[]byte{0x12, 0x3E, 0x6D, 0xFF, byte(6 + r.IntN(250))}[r.IntN(5)]})
		}
		if r.IntN(5) == 0 {
			setBit(m, 10, 4+r.IntN(12))
		}
		hidden := false
		if first := byte(12 + r.IntN(max(1, auth0-8))); auth0 != 0 && r.IntN(2) == 0 {
			if sometimes(r) {
				first = []byte{4, byte(locks), byte(auth0), byte(auth0 + 2)}[r.IntN(4)]
			}
			hidden = first > 4 && r.IntN(2) == 0
			if m.Product == tags.UltralightC {
				m.Memory.Set(4*auth0, []byte{first, 0, 0, 0, map[bool]byte{false: 1}[hidden]})
			} else {
				m.Memory.Set(4*auth0+3, []byte{first, map[bool]byte{true: 0x80}[hidden]})
			}
		}
		if locks != 0 && !hidden && r.IntN(2) == 0 { // No command shows lock bits that are read-protected.
			setBit(m, 4*locks, r.IntN(8))
		}
	}
}

func spoilClassic(r *rand.Rand, m *dump.Image, _ bool) {
	for range 1 + r.IntN(2) {
		trailer := 3 + 4*(1+r.IntN(min(31, m.Memory.Len()/64-1)))
		access := []string{"7F0788", "787788", "078F0F", "6E1789", "0F00FF"}[r.IntN(5)]
		if trailer == 16*4+3 {
			continue
		}
		m.Memory.Set(16*trailer+6, testenv.Hex(access))
		for _, at := range []int{0, 10} {
			if r.IntN(2) == 0 {
				m.Memory.Set(16*trailer+at, testenv.Hex("010203040506"))
			}
		}
	}
}

func spoilTopaz(r *rand.Rand, m *dump.Image, _ bool) {
	if sometimes(r) {
		m.Memory.Set(10, []byte{byte(12 + r.IntN(244))})
	}
	if sometimes(r) {
		setBit(m, 112, 1+r.IntN(12))
	}
	if m.Product == tags.Topaz512 && r.IntN(2) == 0 {
		setBit(m, 122, r.IntN(48))
	}
}

func spoilFeliCa(r *rand.Rand, m *dump.Image, _ bool) {
	blocks := m.Systems[0].Services[0].Blocks
	if attribute := slices.Clone(blocks[0].Data.Bytes()); r.IntN(2) == 0 {
		be := binary.BigEndian
		claimed := byte(2 + r.IntN(200))
		be.PutUint16(attribute[14:], be.Uint16(attribute[14:])-uint16(attribute[4])+uint16(claimed))
		attribute[4] = claimed
		blocks[0].Data.Set(0, attribute)
	}
	if i := slices.IndexFunc(blocks, func(b dump.Block) bool { return b.Number == 0x88 }); i >= 0 {
		if sometimes(r) {
			blocks[i].Data.Set(0, binary.LittleEndian.AppendUint16(nil, ^uint16(1<<r.IntN(14))))
		}
		if m.Product == tags.FeliCaLiteS && sometimes(r) {
			blocks[i].Data.Set(6+2*r.IntN(3), binary.LittleEndian.AppendUint16(nil, 1<<(3+r.IntN(11))))
		}
	}
}

func spoilFiles(r *rand.Rand, m *dump.Image, _ bool) {
	files := m.Applications[len(m.Applications)-1].Files
	file := func(id uint16) *dump.File {
		return &files[slices.IndexFunc(files, func(f dump.File) bool { return f.ISOID == id })]
	}
	container, message := file(0xE103), file(0xE104)
	switch {
	case m.Product != "" && sometimes(r):
		message.Settings[2], message.Settings[3] = 0x00, 0xE0 // Only key 0 writes.
	case m.Product != "":
		container.Data.Set(11, binary.BigEndian.AppendUint16(nil, uint16(40+r.IntN(8000))))
	case sometimes(r):
		container.Data.Set(5, []byte{0, byte(1 + r.IntN(2))})
	default:
		used := 2 + int(message.Data.Bytes()[1])
		message.Data = dump.MemoryOf(message.Data.Bytes()[:used+r.IntN(2)*r.IntN(2000)])
	}
}

func spoilType5(r *rand.Rand, m *dump.Image, native bool) {
	if sometimes(r) {
		m.Memory.Set(2, []byte{byte(8 + r.IntN(248))})
	}
	if native && !sometimes(r) { // Only native frames show a lock.
		m.Type5.Locked = []int{1 + r.IntN(m.Memory.Len()/4-1)}
	}
}

// onCard is visit for a card that the test has set up.
func onCard(t *testing.T, card *cardtest.Card, keys *kernel.Keyring, task kernel.Task) (kernel.Report, error) {
	for tap, err := range kernel.Taps(t.Context(), card) {
		require.NoError(t, err)
		v, err := tap.Open(t.Context(), keys)
		if err == nil {
			err = v.Do(t.Context(), task)
		}
		return v.Report, err
	}
	panic("no tap")
}

func TestCapacityIsWhatAWriteAccepts(t *testing.T) {
	for name, spoil := range map[string]spoiler{
		"ntag213": spoilType2(40, 41), "ntag215": spoilType2(130, 131), "ntag216": spoilType2(226, 227), "ntag203": spoilType2(40, 0),
		"ultralight": spoilType2(0, 0), "ultralight-c": spoilType2(40, 42), "ultralight-ev1": spoilType2(36, 37),
		"classic-mini": spoilClassic, "classic1k": spoilClassic, "classic4k": spoilClassic, "topaz": spoilTopaz, "topaz512": spoilTopaz,
		"felica": spoilFeliCa, "felica-lite": spoilFeliCa, "felica-standard": spoilFeliCa,
		"type4": spoilFiles, "desfire": spoilFiles, "ntag424": spoilFiles,
		"icode-slix": spoilType5, "icode-slix2": spoilType5, "st25dv": spoilType5, "tag-it": spoilType5,
	} {
		t.Run(name, func(t *testing.T) {
			sample, sizes := builtIn(t, name), map[tags.NDEFInfo]bool{}
			for seed := range uint64(60) {
				r, image := rand.New(rand.NewPCG(seed, 1)), sample.Image()
				native := seed%3 != 0 || image.Family == tags.FamilyTopaz || image.Family == tags.FamilyFeliCa || name == "tag-it"
				spoil(r, image, native)
				oddSize := image.Family == tags.FamilyType2 &&
					!slices.Contains([]byte{sample.Image().Memory.Bytes()[14], 0x12, 0x3E, 0x6D}, image.Memory.Bytes()[14])
				sizes[checkCapacity(t, seed, oddSize, func() *cardtest.Card {
					card := cardtest.New(testenv.Must(tagsim.FromImage(image)))
					card.NoNative = !native
					return card
				})] = true
			}
			require.Greater(t, len(sizes), 2, "the tags must differ")
		})
	}
}

// checkCapacity asks copies of one tag for their capacity in each way, and tries the
// measured one. With oddSize it is a Type 2 tag that states no usual size.
func checkCapacity(t *testing.T, seed uint64, oddSize bool, fresh func() *cardtest.Card) tags.NDEFInfo {
	ctx := t.Context()
	report, err := onCard(t, fresh(), nil, kernel.Task{Action: kernel.Inspect})
	require.NoError(t, err, seed)
	if !report.HasMessage {
		return tags.NDEFInfo{}
	}
	require.NotNil(t, report.Area, seed)
	info, card := *report.Area, fresh()
	p := tags.Classify(card.Activation()).Family.NewProcessor() // It has not been told its chip.
	p.Reset(card)
	for range 2 {
		require.Equal(t, info, testenv.Must(p.NDEFInfo(ctx)), seed)
	}

	card = fresh()
	p.Reset(card)
	testenv.Must(p.ReadNDEF(ctx, nil))
	sent := card.Exchanges()
	believed := testenv.Must(p.NDEFInfo(ctx))
	if card.Exchanges() != sent {
		require.True(t, oddSize, "seed %d: NDEFInfo after ReadNDEF is free", seed)
		require.Equal(t, info, believed, "seed %d: an odd size is measured", seed)
	}
	require.True(t, info.ReadOnly || !believed.ReadOnly, seed)

	write := func(size int) error {
		_, err := onCard(t, fresh(), nil, kernel.Task{Action: kernel.Write, Message: slices.Repeat([]byte{0xA7}, size)})
		return err
	}
	// A plain read misses locks and keys beyond the message, but its size is never too large.
	read := testenv.Must(onCard(t, fresh(), nil, kernel.Task{Action: kernel.Read}))
	_, tooLarge := errors.AsType[*tags.CapacityError](write(read.Area.Capacity))
	require.False(t, tooLarge, seed)
	if err := write(1); err != nil {
		require.True(t, info.ReadOnly || info.Capacity == 0 || errors.Is(err, tags.ErrAccess), "seed %d: %v", seed, err)
		require.True(t, report.Description.WriteProtected, seed)
		return info
	}
	require.False(t, info.ReadOnly, seed)
	require.GreaterOrEqual(t, believed.Capacity, info.Capacity, seed)
	require.NoError(t, write(info.Capacity), seed)
	require.Error(t, write(info.Capacity+2), seed) // One more byte may fit without its terminator.
	return info
}

func set(at int, hex string) func(*dump.Image) {
	return func(m *dump.Image) { m.Memory.Set(at, testenv.Hex(hex)) }
}

func TestAReadHeedsWhatItSees(t *testing.T) {
	for name, c := range map[string]struct {
		card   string
		change func(*dump.Image)
		want   tags.NDEFInfo
	}{
		"a container that overstates its chip": {"ntag213", set(14, "6D"), tags.NDEFInfo{Capacity: 137}},
		"a static lock bit":                    {"ntag213", set(11, "40"), tags.NDEFInfo{Capacity: 32}},
		"a locked length":                      {"ntag213", set(10, "20"), tags.NDEFInfo{Capacity: 137, ReadOnly: true}},
		"a password for every write":           {"ntag213", set(41*4+3, "00"), tags.NDEFInfo{Capacity: 137}},
		"a key B for every write":              {"classic1k", set(7*16+6, "78778840010203040506"), tags.NDEFInfo{Capacity: 716}},
		"a Topaz that overstates its memory":   {"topaz", set(10, "3F"), tags.NDEFInfo{Capacity: 90}},
		"a Topaz's locked block":               {"topaz", set(0x71, "64"), tags.NDEFInfo{Capacity: 65}},
		"a lock within a Type 5 message":       {"icode-slix", func(m *dump.Image) { m.Type5.Locked = []int{4} }, tags.NDEFInfo{Capacity: 9}},
		"an MLc of 1": {"type4", func(m *dump.Image) {
			m.Applications[0].Files[0].Data.Set(5, []byte{0, 1})
		}, tags.NDEFInfo{Capacity: 255}},
	} {
		image := builtIn(t, c.card).Image()
		c.change(image)
		for _, action := range []kernel.Action{kernel.Read, kernel.Inspect} {
			report, err := onCard(t, cardtest.New(testenv.Must(tagsim.FromImage(image))), nil, kernel.Task{Action: action})
			require.NoError(t, err, name)
			require.Equal(t, &c.want, report.Area, "%s: %s", name, action)
		}
	}
}

// The counts are those of the first release, which had no Type 5.
func TestWhatAReadCosts(t *testing.T) {
	keys := keyring(t, "password:01020304", "aes:"+strings.Repeat("1", 32))
	for name, want := range map[string]int{
		"ntag213": 4, "classic1k": 8, "topaz512": 2, "felica": 4, "felica-standard": 4, "type4": 7, "desfire": 9, "ntag424": 9, "icode-slix": 3,
	} {
		report := testenv.Must(onCard(t, cardtest.New(builtIn(t, name)), keys, kernel.Task{Action: kernel.Read}))
		require.NotNil(t, report.Area, name)
		require.Equal(t, want, report.Exchanges, name)
	}
	for _, name := range []string{"ntag213", "ntag215", "ntag216", "ntag203", "ultralight-c", "ultralight-ev1"} {
		card := cardtest.New(builtIn(t, name))
		card.NoNative = true // The chip cannot name itself, so its size is checked.
		require.Equal(t, 4, testenv.Must(onCard(t, card, keys, kernel.Task{Action: kernel.Read})).Exchanges, name)
	}
}

func TestPagesThatIdentifiedATagDoNotGoStale(t *testing.T) {
	card := cardtest.New(builtIn(t, "ntag215"))
	card.NoNative = true
	for tap, err := range kernel.Taps(t.Context(), card) {
		require.NoError(t, err)
		v := testenv.Must(tap.Open(t.Context(), nil))
		require.NoError(t, tap.Card().WriteBlock(t.Context(), 4, testenv.Hex("0300FE00")))
		require.NoError(t, v.Do(t.Context(), kernel.Task{Action: kernel.Read}))
		require.True(t, v.Report.HasMessage)
		require.Empty(t, v.Report.Message)
		break
	}
}

func TestAReadCountsAsOneTap(t *testing.T) {
	for _, protection := range []string{"FF10", "8390", "8290"} { // AUTH0 and ACCESS
		for _, native := range []bool{true, false} {
			image := builtIn(t, "ntag215").Image()
			image.Memory.Set(131*4+3, testenv.Hex(protection))
			tag := testenv.Must(tagsim.FromImage(image))
			card := cardtest.New(tag)
			card.NoNative = !native
			require.Equal(t, &tags.NDEFInfo{Capacity: 492}, testenv.Must(onCard(t, card, nil, kernel.Task{Action: kernel.Read})).Area)
			require.EqualValues(t, 1, tag.Image().Counters[2].Value, protection)
		}
	}
}

func TestALockSaysWhenItIsPartial(t *testing.T) {
	for card, partly := range map[string]bool{"st25dv": true, "icode-slix": false, "ntag213": false} {
		visit(t, builtIn(t, card), nil, func(v *kernel.Visit) {
			require.NoError(t, v.Do(t.Context(), kernel.Task{Action: kernel.Lock}))
			require.Equal(t, partly, v.Report.PartlyLocked, card)
		})
	}
}
