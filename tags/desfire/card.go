package desfire

import (
	"context"

	"github.com/tapkern/tapkern/tags"
)

const (
	cmdVersion    = 0x60
	cmdFreeMemory = 0x6E
	cmdUID        = 0x51
	cmdSignature  = 0x3C
	cmdFormat     = 0xFC

	signatureSize = 56
)

// A Version is the answer to GetVersion. Its first 7 bytes describe the hardware
// and the next 7 the software, each as vendor, type, subtype, major and minor
// version, size and protocol. Then come the UID, the batch, and the week and year.
type Version [28]byte

// Product names the chip.
func (v Version) Product() tags.Product { return tags.ClassifyVersion(v[:]).Product }

// UID returns the UID, which is zeros on a card that shows a random one.
func (v Version) UID() []byte { return v[14:21] }

// Size returns the memory's size in bytes, rounded down to a power of two.
func (v Version) Size() int { return 1 << min(v[5]>>1, 30) }

// first reports whether the card is of the first generation, MF3ICD40.
func (v Version) first() bool { return v[3] == 0 }

// Version asks the card what it is. On a card of another make, the error matches
// [errors.ErrUnsupported].
func (t *Tag) Version(ctx context.Context) (Version, error) {
	data, err := t.call(ctx, request{what: "reading the version", code: cmdVersion, size: anySize})
	if err != nil {
		return Version{}, err
	}
	if len(data) < len(Version{}) { // Some chips add a byte.
		return Version{}, wrongSize(len(data))
	}
	t.product, t.legacyOnly = Version(data).Product(), Version(data).first()
	return Version(data), nil
}

// FreeMemory returns how many bytes are left for applications and files.
// Deleting those frees none: only EraseCard does.
func (t *Tag) FreeMemory(ctx context.Context) (int, error) {
	data, err := t.call(ctx, request{what: "reading the free memory", code: cmdFreeMemory, size: 3})
	if err != nil {
		return 0, err
	}
	return uint24(data), nil
}

// UID returns the true UID, also of a card that shows a random one. It needs a
// session.
func (t *Tag) UID(ctx context.Context) ([]byte, error) {
	return t.call(ctx, request{what: "reading the UID", code: cmdUID, back: Enciphered, size: 7})
}

// EraseCard is FormatPICC: it deletes every application and frees their memory,
// for good. It needs a session with the card's master key, which stays as it is.
func (t *Tag) EraseCard(ctx context.Context) error {
	return t.do(ctx, request{what: "erasing the card", code: cmdFormat})
}

// Signature returns the originality signature of a DESFire EV2 or later, or of
// an NTAG 424 DNA. Package originality verifies it.
func (t *Tag) Signature(ctx context.Context) ([]byte, error) {
	r := request{what: "reading the signature", code: cmdSignature, header: []byte{0}, size: signatureSize}
	if t.session != nil {
		r.back = Enciphered
	}
	return t.call(ctx, r)
}
