package auto

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tapkern/tapkern/readers"
)

// Each system decorates a product's name in its own way.
var (
	// "product [interface] (serial) RR SS", with the reader's and the slot's number in hex.
	liteName = regexp.MustCompile(`^(?s)(?P<product>.*?)(?: \[(?P<face>[^]]*)\])?(?: \((?P<serial>[^)]*)\))?(?: (?P<unit>[0-9A-F]{2}) (?P<slot>[0-9A-F]{2}))?$`)
	// "product ROLE N", where N counts devices.
	windowsName = regexp.MustCompile(`^(?s)(?P<product>.*?)(?: (?P<face>PICC|ICC|SAM))?(?: (?P<unit>\d+))?$`)
	// "product(S) NN", where S counts slots from 1, and NN devices after the first.
	darwinName = regexp.MustCompile(`^(?s)(?P<product>.*?)(?: (?P<face>PICC|ICC|SAM))?(?:\((?P<slot>[1-9])\))?(?: (?P<unit>\d\d))?$`)

	// The words by which makers name a slot.
	kindWords = [...]*regexp.Regexp{
		readers.PICC: regexp.MustCompile(`(?i)\b(PICC|CL|contactless|NFC|RFID)\b`),
		readers.ICC:  regexp.MustCompile(`(?i)\b(ICC|contact)\b`),
		readers.SAM:  regexp.MustCompile(`(?i)\bSAM\b`),
	}
)

// A slot is what a PC/SC name tells.
type slot struct {
	name                        string
	product, face, serial, unit string
	number                      int

	model *Model
	kind  readers.SlotKind
	known bool
}

func parseSlot(name, goos string) slot {
	pattern, first := liteName, 0
	switch goos {
	case "windows":
		pattern = windowsName
	case "darwin":
		pattern, first = darwinName, 1
	}
	match := pattern.FindStringSubmatch(name)
	part := func(group string) string {
		if i := pattern.SubexpIndex(group); i >= 0 {
			return match[i]
		}
		return ""
	}
	s := slot{name: name, product: part("product"), face: part("face"), serial: part("serial"), unit: part("unit")}
	if n, err := strconv.ParseUint(part("slot"), 16, 8); err == nil {
		s.number = int(n) - first
	}
	s.model = modelOf(s.product)
	s.kind, s.known = s.guessKind()
	if s.model != otherModel && (!s.known || !slices.Contains(s.model.Slots, s.kind)) {
		s.model = otherModel // It has a slot that the model lacks, so it is another product.
	}
	return s
}

// guessKind trusts words for the first slot only, as further slots repeat its name.
func (s slot) guessKind() (readers.SlotKind, bool) {
	if kind, ok := kindIn(s.face); ok && s.number == 0 {
		return kind, true
	}
	switch {
	case s.number < len(s.model.Slots):
		return s.model.Slots[s.number], true
	case s.number == 0:
		return kindIn(s.product)
	}
	return readers.PICC, false
}

// kindIn returns the kind that text names last.
func kindIn(text string) (kind readers.SlotKind, found bool) {
	last := -1
	for k, words := range kindWords {
		if all := words.FindAllStringIndex(text, -1); all != nil && all[len(all)-1][0] > last {
			kind, last = readers.SlotKind(k), all[len(all)-1][0]
		}
	}
	return kind, last >= 0
}

// A device is the slots of one reader, of which no two are of a kind.
type device []slot

func (d device) fits(other device) bool {
	for _, a := range d {
		for _, b := range other {
			if !a.known || !b.known || a.kind == b.kind || a.model != b.model || a.product != b.product || a.serial != b.serial {
				return false
			}
		}
	}
	return true
}

// groupSlots sorts names into devices, in the order of their first slots.
func groupSlots(names []string, goos string) []device {
	var devices []device
	for _, name := range names {
		s := parseSlot(name, goos)
		i := slices.IndexFunc(devices, func(d device) bool { return d[0].unit == s.unit && d.fits(device{s}) })
		if i < 0 {
			devices = append(devices, device{s})
		} else {
			devices[i] = append(devices[i], s)
		}
	}
	if goos == "windows" || goos == "darwin" {
		return devices
	}
	return joinInterfaces(devices)
}

// joinInterfaces joins the USB interfaces of one device, which pcsc-lite numbers
// as readers of their own. Where two such devices have no serial number, nothing
// says which SAM is whose, and they stay apart.
func joinInterfaces(devices []device) []device {
	var joined []device
	taken := make([]bool, len(devices))
	for i, d := range devices {
		if taken[i] {
			continue
		}
		whole, parts, certain := slices.Clone(d), []int(nil), d[0].face != ""
		for j, other := range devices {
			if j != i && other[0].product == d[0].product && other[0].serial == d[0].serial {
				certain = certain && j > i && other[0].face != "" && whole.fits(other)
				whole, parts = append(whole, other...), append(parts, j)
			}
		}
		if certain {
			d = whole
			for _, j := range parts {
				taken[j] = true
			}
		}
		joined = append(joined, d)
	}
	return joined
}

// rank orders slots by how likely they are to be the one that a user means.
func (s slot) rank() int {
	switch {
	case !s.known:
		return 2
	case s.kind == readers.PICC && s.model != otherModel:
		return 0
	case s.kind == readers.PICC:
		return 1
	}
	return 2 + int(s.kind)
}

// choose returns the slots to open for part of a name: the best that matches,
// and then those of its device that a driver would not serve in its place.
func choose(devices []device, part string) device {
	for _, matches := range []func(slot) bool{
		func(s slot) bool { return strings.EqualFold(s.name, part) },
		func(s slot) bool { return s.known && strings.EqualFold(s.kind.String(), part) },
		func(s slot) bool { return containsFold(s.name, part) && !strings.EqualFold(part, "ICC") }, // It is part of "PICC".
		func(s slot) bool { return s.model != otherModel && containsFold(s.model.Name, part) },
	} {
		var chosen device
		for _, d := range devices {
			for _, s := range d {
				if matches(s) && (chosen == nil || s.rank() < chosen[0].rank()) {
					chosen = append(device{s}, slices.DeleteFunc(slices.Clone(d), func(o slot) bool { return o.kind <= s.kind })...)
				}
			}
		}
		if chosen != nil {
			return chosen
		}
	}
	return nil
}
