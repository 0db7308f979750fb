package dict

import (
	"strings"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/kernel/emv/element"
)

// MaskPAN hides all but the first six and last four digits of a card number. It
// hides more of a short one, and all of anything that is no card number.
func MaskPAN(pan string) string {
	if !carddata.IsDigits(pan) || len(pan) < carddata.MinPAN || len(pan) > carddata.MaxPAN {
		return carddata.Stars(pan)
	}
	return carddata.MaskPAN(pan)
}

// mask hides n's value, but for the parts of a PAN or a track that may be shown.
func (n *Node) mask(value []byte) {
	n.Masked, n.Text, n.Details = true, "", nil
	shown := ""
	if n.Tag == element.PAN {
		shown = MaskPAN(strings.TrimRight(n.Value, "F"))
		if strings.Trim(shown, "*") != "" {
			n.Text, shown = shown, shown+n.Value[len(shown):]
		}
	} else if t, ok := parseTrack2(value); ok && (n.Tag == element.Track2 || n.Tag == element.MagStripeTrack2) {
		t.pan, t.discretionary = MaskPAN(t.pan), carddata.Stars(t.discretionary)
		shown, n.Details = t.pan+"D"+t.expiry+t.service, t.details()
	}
	n.Value = shown + carddata.Stars(n.Value[len(shown):])
}
