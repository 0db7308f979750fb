package jsonview

import "github.com/tapkern/tapkern/tags/sun"

// SUN is what an authentic message of an NTAG 424 DNA says.
type SUN struct {
	UID      string `json:"uid"`     // empty if the tag does not show it
	Counter  uint32 `json:"counter"` // 0 if the tag does not show it
	FileData string `json:"file_data"`
	Mode     string `json:"mode"` // "AES" or "LRP"
}

// SUNOf describes a verified message.
func SUNOf(tap sun.Tap) SUN {
	view := SUN{hexOf(tap.UID), tap.Counter, hexOf(tap.FileData), "AES"}
	if tap.LRP {
		view.Mode = "LRP"
	}
	return view
}
