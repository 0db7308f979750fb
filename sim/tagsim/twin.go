package tagsim

import (
	"crypto/rand"
	"errors"
	"slices"

	"github.com/tapkern/tapkern/tags"
)

// Twin returns a tag like model, with a random serial number in its UID.
func Twin(model Tag) (Tag, error) {
	image := model.Image()
	uid := image.UID
	if len(uid) < 4 {
		return nil, errors.New("tagsim: the tag has no UID")
	}
	serial := uid[len(uid)-3:]
	if image.Family == tags.FamilyTopaz {
		serial = uid[1:4]
	}
	_, _ = rand.Read(serial) // It never fails.
	switch {
	case image.Family == tags.FamilyType2 && len(uid) == 7:
		image.Memory.Set(4, append(slices.Clone(uid[3:]), uid[3]^uid[4]^uid[5]^uid[6]))
	case image.Family == tags.FamilyClassic && len(uid) == 4:
		image.Memory.Set(0, append(slices.Clone(uid), uid[0]^uid[1]^uid[2]^uid[3]))
	case image.Family == tags.FamilyClassic, image.Family == tags.FamilyTopaz:
		image.Memory.Set(0, uid)
	case len(image.Version) == 28: // A DESFire or NTAG 424 DNA repeats its UID there.
		copy(image.Version[14:21], uid)
	}
	return FromImage(image)
}
