package ultralight

import (
	"context"
	"encoding/binary"
	"fmt"

	"github.com/tapkern/tapkern/tags/originality"
)

const (
	cmdVersion   = 0x60
	cmdCounter   = 0x39
	cmdIncrement = 0xA5
	cmdTearing   = 0x3E
	cmdSignature = 0x3C

	notTorn = 0xBD
)

// NFCCounter is the number of an NTAG213, 215 or 216's only counter.
const NFCCounter = 2

// modern refuses a command to the chips from before GET_VERSION.
func (t *Tag) modern(ctx context.Context, what string) error {
	if err := t.learn(ctx); err != nil {
		return err
	}
	if t.exact && t.chip.pages != 0 && t.chip.config == 0 {
		return t.lacks(ctx, what)
	}
	return nil
}

// Version returns the answer to GET_VERSION, which tags.ClassifyVersion names.
func (t *Tag) Version(ctx context.Context) (version [8]byte, err error) {
	if err := t.modern(ctx, "GET_VERSION"); err != nil {
		return version, err
	}
	answer, err := t.native(ctx, "reading the version", len(version), cmdVersion)
	copy(version[:], answer)
	return version, err
}

// Signature returns the 32-byte originality signature.
func (t *Tag) Signature(ctx context.Context) (signature [32]byte, err error) {
	if err := t.modern(ctx, "the originality signature"); err != nil {
		return signature, err
	}
	answer, err := t.native(ctx, "reading the signature", len(signature), cmdSignature, 0)
	copy(signature[:], answer)
	return signature, err
}

// VerifyOriginality reads the signature and checks it, as [originality.Verify] does.
func (t *Tag) VerifyOriginality(ctx context.Context) (originality.Signer, error) {
	signature, err := t.Signature(ctx)
	if err != nil {
		return "", err
	}
	uid, err := t.card.UID(ctx)
	if err != nil {
		return "", err
	}
	return originality.Verify(uid, signature[:])
}

// checkCounter refuses a counter that the chip is known not to have.
func (t *Tag) checkCounter(ctx context.Context, n int, features feature) error {
	if err := t.learn(ctx); err != nil {
		return err
	}
	c := &t.chip
	features &= c.features
	switch {
	case n < 0 || n > NFCCounter:
		return fmt.Errorf("counters are numbered 0 to %d, not %d", NFCCounter, n)
	case c.has(hasCounter16):
		if n == 0 && features != 0 {
			return nil
		}
	case !t.exact || c.pages == 0, features&hasCounters != 0, features&hasNFCCounter != 0 && n == NFCCounter:
		return nil
	}
	return t.lacks(ctx, fmt.Sprintf("that command on counter %d", n))
}

// Counter reads a one-way counter. An Ultralight EV1 has 0, 1 and 2, of 24 bits.
// An NTAG213, 215 or 216 has [NFCCounter], once [Tag.SetNFCCounter] has turned it
// on. An Ultralight C or NTAG203 has 0, of 16 bits.
func (t *Tag) Counter(ctx context.Context, n int) (uint32, error) {
	if err := t.checkCounter(ctx, n, hasCounter16|hasCounters|hasNFCCounter); err != nil {
		return 0, err
	}
	if t.chip.has(hasCounter16) {
		page, err := t.readPage(ctx, pageCounter16)
		return uint32(binary.LittleEndian.Uint16(page[:])), err
	}
	b, err := t.native(ctx, "reading a counter", 3, cmdCounter, byte(n))
	if err != nil {
		return 0, err
	}
	return uint32(b[0]) | uint32(b[1])<<8 | uint32(b[2])<<16, nil
}

// IncrementCounter adds to a counter, for good, with one command that is never
// repeated: after an error, read the counter to learn whether it took effect. A
// 16-bit counter that has left zero takes at most 15 at a time.
func (t *Tag) IncrementCounter(ctx context.Context, n int, by uint32) error {
	if err := t.checkCounter(ctx, n, hasCounter16|hasCounters); err != nil {
		return err
	}
	value, err := t.Counter(ctx, n)
	if err != nil {
		return err
	}
	short, most := t.chip.has(hasCounter16), 1<<24-1-value
	if short {
		if most = 1<<16 - 1 - value; value != 0 {
			most = min(most, 15)
		}
	}
	switch {
	case by > most:
		return fmt.Errorf("counter %d stands at %d and can take at most %d, not %d", n, value, most, by)
	case short:
		return t.writePage(ctx, pageCounter16, [PageSize]byte{byte(by), byte(by >> 8)})
	}
	_, err = t.native(ctx, "incrementing a counter", 0, cmdIncrement, byte(n), byte(by), byte(by>>8), byte(by>>16), 0)
	return err
}

// CounterTorn reports whether the last increment of an Ultralight EV1's counter
// was interrupted.
func (t *Tag) CounterTorn(ctx context.Context, n int) (bool, error) {
	flag, err := t.tearing(ctx, n)
	return err == nil && flag != notTorn, err
}

func (t *Tag) tearing(ctx context.Context, n int) (byte, error) {
	if err := t.checkCounter(ctx, n, hasCounters); err != nil {
		return 0, err
	}
	answer, err := t.native(ctx, "reading a tearing flag", 1, cmdTearing, byte(n))
	if err != nil {
		return 0, err
	}
	return answer[0], nil
}
