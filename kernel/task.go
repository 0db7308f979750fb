package kernel

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/sun"
)

// An Action is what a [Task] does. It also names the task's stage in a report.
type Action string

// The actions.
const (
	Read      Action = "read"      // reads the message, and reports the capacity without looking for locks beyond it
	Inspect   Action = "info"      // reads, measures, and asks the tag all that it will tell, with no key try
	Write     Action = "write"     // replaces the message, and verifies it
	Format    Action = "format"    // empties the NDEF area, or creates one
	Lock      Action = "lock"      // makes the message read-only for good
	Protect   Action = "protect"   // sets a Type 2 tag's password or key
	Unprotect Action = "unprotect" // lifts that protection
	Provision Action = "provision" // sets an NTAG 424 DNA up for SUN messages
	Reset     Action = "reset"     // gives such a tag the factory's keys and settings again
)

// A Task is one thing to do with a tag of any family. But for its secrets, it is
// plain data.
type Task struct {
	Action Action
	Expect Expectation
	Chip   tags.Product // names a Type 2 chip that does not name itself

	// Keys, if set, are given to the tag's family first. It may still try the keys that it
	// had before, so to use no others, pass these to [Tap.Open] instead.
	Keys *Keyring `json:"-"`

	Message []byte // to write
	Mirror  bool   // write it with the WriteMirrored of an NTAG21x's processor

	// FormatBlank lets Write and Format give a tag its first NDEF area, which
	// cannot always be undone. Without it, such a tag is [tags.ErrNoNDEF].
	FormatBlank bool
	Capacity    int // for Format: room for so many bytes, in place of the most

	// NewKeys holds one key: the secret for Protect, or for Format the key B that
	// is to guard a blank MIFARE Classic.
	NewKeys      *Keyring
	ProtectReads bool // for Protect: reading needs the secret too

	SUN *sun.Setup `json:"-"` // for Provision and Reset
}

// An Expectation is what a tag must be for a task to begin.
type Expectation struct {
	UID      []byte // empty for any
	Blank    bool   // it holds no records
	Original bool   // it has its maker's signature
}

var (
	// ErrOption means that a task has an option that the tag does not take. It
	// also matches [errors.ErrUnsupported].
	ErrOption = fmt.Errorf("%w", errors.ErrUnsupported)

	// ErrUnexpected means that a tag is not as the task expects. It is unchanged.
	ErrUnexpected = errors.New("this is not the tag that was expected")
)

// Do carries out a task. For Read and Inspect, a tag that is protected or has no
// NDEF area is a result and not an error.
func (v *Visit) Do(ctx context.Context, task Task) error {
	r := &v.Report
	r.HasMessage, r.Message, r.Area, r.Protected, r.PartlyLocked = false, nil, nil, false, false
	if task.Keys != nil {
		if err := v.give(ctx, task.Keys); err != nil {
			return err
		}
	}
	if task.Action == Inspect {
		v.unproved = nil
	}
	err := v.withKeys(ctx, func() error {
		defer v.Mark(string(task.Action))
		if err := v.check(ctx, task); err != nil {
			return err
		}
		return v.do(ctx, task)
	})
	if task.Action != Read && task.Action != Inspect {
		return err
	}
	if r.Protected = errors.Is(err, tags.ErrAccess); !r.Protected && !errors.Is(err, tags.ErrNoNDEF) && err != nil {
		return err
	}
	if task.Action == Inspect {
		return v.inspect(ctx)
	}
	return nil
}

// inspect describes the tag. Describe makes a processor drop what ReadNDEF has loaded, so
// the NDEFInfo that follows measures the capacity.
func (v *Visit) inspect(ctx context.Context) error {
	defer v.Mark("describe")
	r := &v.Report
	if err := v.describe(ctx); err != nil || r.Area == nil {
		return err
	}
	r.Area = nil
	v.reportArea(ctx)
	if r.Area != nil && (r.Area.ReadOnly || r.Area.Capacity == 0) {
		r.Description.WriteProtected = true
	}
	return nil
}

// Check returns what Do would refuse a task for before it begins: its
// expectation, its chip, and a secret that the tag cannot take. It changes nothing.
func (v *Visit) Check(ctx context.Context, task Task) error {
	return v.withKeys(ctx, func() error { return v.check(ctx, task) })
}

// withKeys calls f again if the tag refuses it and there are keys to present.
func (v *Visit) withKeys(ctx context.Context, f func() error) error {
	if err := f(); !errors.Is(err, tags.ErrAccess) || v.unproved == nil {
		return err
	}
	if err := v.Prove(ctx); err != nil {
		return err
	}
	return f()
}

// processorAs returns the tap's processor if it is a T, and otherwise an error
// that says what the tag lacks.
func processorAs[T any](v *Visit, what string) (T, error) {
	tag, err := v.Tap.NDEF()
	found, ok := tag.(T)
	if !ok && !errors.Is(err, errTapOver) {
		err = &readers.UnsupportedError{Model: string(v.Report.Identity.Product), Operation: what}
	}
	return found, err
}

func (v *Visit) check(ctx context.Context, task Task) error {
	r, want := &v.Report, task.Expect
	if len(want.UID) > 0 && !bytes.Equal(want.UID, r.UID) {
		return fmt.Errorf("%w: it has another UID", ErrUnexpected)
	}
	if tag, err := processorAs[nameable](v, ""); err == nil && task.Chip != "" {
		product, err := tag.Assume(ctx, task.Chip)
		if err != nil {
			return err
		}
		r.Identity.Product, r.Identity.Exact = product, true
	}
	if want.Original {
		err := v.describe(ctx)
		v.Mark("describe")
		if err != nil {
			return err
		}
		if original := r.Description.Original; original == nil {
			return fmt.Errorf("%w: it has no originality signature, or this reader cannot ask for one", ErrUnexpected)
		} else if !*original {
			return fmt.Errorf("%w: its originality signature is not its maker's", ErrUnexpected)
		}
	}
	if want.Blank {
		const emptyRecord = "\xD0\x00\x00" // Phones erase a tag with it.
		message, err := v.Tap.AppendNDEF(ctx, nil)
		if errors.Is(err, tags.ErrCorrupt) || len(message) > 0 && string(message) != emptyRecord {
			return fmt.Errorf("%w: it is not blank", ErrUnexpected)
		} else if err != nil && !errors.Is(err, tags.ErrNoNDEF) {
			return err
		}
	}
	if task.Action != Protect {
		return nil
	}
	tag, err := processorAs[protector](v, "a password")
	if err != nil {
		return err
	}
	return tag.CheckProtection(ctx, task.NewKeys.only())
}

func (v *Visit) describe(ctx context.Context) (err error) {
	r, d := &v.Report, tags.Description{}
	if tag, lacks := processorAs[tags.Describer](v, ""); lacks == nil {
		d, err = tag.Describe(ctx)
	}
	d.WriteProtected = d.WriteProtected || r.Protected || r.Area != nil && r.Area.ReadOnly
	r.Description = &d
	return err
}
