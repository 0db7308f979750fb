package generic

import (
	"regexp"
	"sync/atomic"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/internal/acs"
)

// The values of Info().Model.
const (
	modelACR122U  = "ACR122U"
	modelACR1252U = "ACR1252U"
	modelACR1552U = "ACR1552U"
	modelOther    = "PC/SC reader"
)

// Windows leaves the U out, and the ACR1222 is another product.
var (
	nameACR122U  = regexp.MustCompile(`(?i)\bACR122U?\b`)
	nameACR1252U = regexp.MustCompile(`(?i)\bACR1252U?\b`)
	nameACR1552U = regexp.MustCompile(`(?i)\bACR1552U?\b`)
)

// A Reader is a PC/SC reader. It is safe for use by many goroutines. Besides the
// methods listed here, it has the rest of [readers.Reader].
type Reader struct {
	shared
	core    *acs.Core
	polling atomic.Pointer[acs.LegacyPolling] // what an ACR122U was last set to
}

type shared = readers.Reader

// New returns a driver that owns the ports, and chooses its commands by the name
// of the first. It does not talk to the reader. A slot of an unknown reader may
// be given as the PICC port whatever it is: each card's ATR tells.
func New(ports readers.Ports) (*Reader, error) {
	var name string
	for _, port := range []readers.Port{ports.SAM, ports.ICC, ports.PICC} {
		if port != nil {
			name = port.Name()
		}
	}
	core, err := acs.New(profileFor(name), ports)
	if err != nil {
		return nil, err
	}
	return &Reader{shared: core, core: core}, nil
}

func profileFor(name string) acs.Profile {
	p := acs.Profile{
		Slots:   []readers.SlotKind{readers.PICC, readers.ICC, readers.SAM},
		LEDs:    []readers.Color{readers.Red, readers.Green},
		Polling: readers.PollAll,
	}
	switch {
	case nameACR122U.MatchString(name):
		chip := []acs.Route{acs.ViaPN532}
		p.Model, p.MaxBlocks, p.MayLag = modelACR122U, 1, true
		p.Type2, p.FeliCa, p.Topaz = chip, chip, chip
	case nameACR1252U.MatchString(name):
		p.Model = modelACR1252U
		p.Type2, p.FeliCa = []acs.Route{acs.ViaSession, acs.ViaDirect}, []acs.Route{acs.ViaDirect}
	case nameACR1552U.MatchString(name):
		p.Model, p.LEDs = modelACR1552U, []readers.Color{readers.Blue, readers.Green}
		p.Type2, p.FeliCa = []acs.Route{acs.ViaSession}, []acs.Route{acs.ViaSession}
	default:
		p.Model, p.MaxBlocks, p.AnyCard, p.LEDs = modelOther, 1, true, nil
		p.KeySlots = []byte{0}
		p.Type2 = []acs.Route{acs.ViaSession, acs.ViaPN532}
		p.FeliCa = []acs.Route{acs.ViaSession, acs.ViaPN532, acs.ViaDirect}
	}
	return p
}
