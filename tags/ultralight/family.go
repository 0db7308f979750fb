package ultralight

import "github.com/tapkern/tapkern/tags"

func init() {
	tags.Register(tags.FamilyType2, tags.Declaration{New: func() tags.Processor { return new(Tag) }, KeyKinds: keyKinds})
}

func keyKinds(id tags.Identity) []string {
	if id.Product == tags.UltralightC {
		return nil
	}
	return []string{"password"}
}
