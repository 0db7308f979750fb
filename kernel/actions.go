package kernel

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
	"github.com/tapkern/tapkern/tags/ultralight"
)

// What a family's processor may have besides [tags.NDEF], for the actions and
// options that not every tag takes.
type (
	protector interface {
		CheckProtection(ctx context.Context, secret tags.Key) error
		ProtectWith(ctx context.Context, secret tags.Key, reads bool) error
		RemoveProtection(ctx context.Context) error
	}
	mirrorer interface {
		WriteMirrored(ctx context.Context, message []byte) error
		Mirroring() bool
	}
	nameable interface {
		Assume(ctx context.Context, product tags.Product) (tags.Product, error)
	}
	partialLocker interface {
		LocksPartly() bool
	}
	sizedFormatter interface {
		FormatNDEFWithCapacity(ctx context.Context, capacity int) error
	}
	keyedFormatter interface {
		FormatNDEFWithKey(ctx context.Context, keyB readers.Key) error
	}
)

// do carries out a task that has been checked, and reports the tag's message.
func (v *Visit) do(ctx context.Context, task Task) error {
	tag, err := v.Tap.NDEF()
	if err != nil {
		return err
	}
	message, known := []byte(nil), true
	switch task.Action {
	case Read, Inspect:
		message, err = tag.ReadNDEF(ctx, nil)
	case Write:
		message, err = v.write(ctx, tag, task)
	case Format:
		err = format(ctx, tag, task)
	case Lock:
		message, known, err = v.lock(ctx, tag)
	case Protect, Unprotect:
		if err = v.protect(ctx, task); err == nil {
			var unread error // The tag need have no NDEF area.
			message, unread = tag.ReadNDEF(ctx, nil)
			known = unread == nil
		}
	case Provision, Reset:
		message, err = v.provision(ctx, task)
	default:
		err = fmt.Errorf("there is no action %q", task.Action)
	}
	if err != nil || !known && task.Action != Lock {
		return err
	}
	v.Report.HasMessage, v.Report.Message = known, message
	v.reportArea(ctx)
	return nil
}

// reportArea cannot fail, since a task is done even if the tag has left since.
func (v *Visit) reportArea(ctx context.Context) {
	if tag, err := v.Tap.NDEF(); err == nil {
		if area, err := tag.NDEFInfo(ctx); err == nil {
			v.Report.Area = &area
		}
	}
}

// write returns the message as the tag then shows it.
func (v *Visit) write(ctx context.Context, tag tags.NDEF, task Task) ([]byte, error) {
	write := tag.WriteNDEF
	mirror, lacks := processorAs[mirrorer](v, "a mirror")
	if task.Mirror && lacks != nil {
		return nil, lacks
	} else if task.Mirror {
		write = mirror.WriteMirrored
	}
	err := write(ctx, task.Message)
	if errors.Is(err, tags.ErrNoNDEF) && task.FormatBlank {
		err = format(ctx, tag, task)
		v.Mark(string(Format))
		if err == nil {
			err = write(ctx, task.Message)
		}
	}
	if err != nil || lacks != nil || !task.Mirror && !mirror.Mirroring() {
		return task.Message, err
	}
	shown, err := tag.ReadNDEF(ctx, nil)
	if err == nil && !task.Mirror && overlaid(task.Message, shown) {
		err = fmt.Errorf("%w: an earlier mirror covers part of the message, and the mirror option turns that off", tags.ErrVerify)
	}
	return shown, err
}

// overlaid reports whether a tag shows something else in place of bytes that were
// written, other than the zeros and the x that hold a mirror's place.
func overlaid(written, shown []byte) bool {
	for i := range min(len(written), len(shown)) {
		if written[i] != shown[i] && !strings.ContainsRune("0xX", rune(written[i])) {
			return true
		}
	}
	return false
}

func format(ctx context.Context, tag tags.NDEF, task Task) error {
	if !task.FormatBlank {
		info, err := tag.NDEFInfo(ctx)
		if err != nil {
			return err
		}
		if task.Capacity > info.Capacity {
			return fmt.Errorf("%w of that size: it holds %d bytes", tags.ErrNoNDEF, info.Capacity)
		}
	}
	sized, takesSize := tag.(sizedFormatter)
	keyed, takesKey := tag.(keyedFormatter)
	key, isKey := task.NewKeys.only().(readers.Key)
	switch {
	case task.Capacity != 0 && !takesSize:
		return fmt.Errorf("%w: this tag cannot be formatted to a capacity", ErrOption)
	case isKey && takesKey:
		return keyed.FormatNDEFWithKey(ctx, key)
	case len(task.NewKeys.orEmpty().keys.list()) > 0:
		return fmt.Errorf("%w: only a MIFARE Classic is formatted with a key, of 6 bytes", ErrOption)
	case task.Capacity == 0:
		return tag.FormatNDEF(ctx)
	}
	err := sized.FormatNDEFWithCapacity(ctx, task.Capacity)
	if errors.Is(err, ultralight.ErrSizeFixed) {
		return fmt.Errorf("%w: %w", ErrOption, err)
	}
	return err
}

// lock returns an NTAG 424 DNA's message as it is stored, since an ordinary read would
// spend a tap and put a valid SUN message into the report.
func (v *Visit) lock(ctx context.Context, tag tags.NDEF) (message []byte, known bool, err error) {
	if dna, ok := tag.(*desfire.Tag); ok && v.Report.Identity.Product == tags.NTAG424DNA {
		return dna.ReadAndLock(ctx)
	}
	if message, err = tag.ReadNDEF(ctx, nil); err == nil {
		err = tag.MakeReadOnly(ctx)
	}
	locker, ok := tag.(partialLocker)
	v.Report.PartlyLocked = err == nil && ok && locker.LocksPartly()
	return message, true, err
}

func (v *Visit) protect(ctx context.Context, task Task) error {
	tag, err := processorAs[protector](v, "a password")
	switch {
	case err != nil:
		return err
	case task.Action == Protect:
		return tag.ProtectWith(ctx, task.NewKeys.only(), task.ProtectReads)
	}
	return tag.RemoveProtection(ctx)
}

// provision returns the message as it is stored, since reading it would spend a tap.
func (v *Visit) provision(ctx context.Context, task Task) (message []byte, err error) {
	tag, err := processorAs[*desfire.Tag](v, "SUN messages")
	if err != nil {
		return nil, err
	}
	if task.SUN == nil {
		return nil, fmt.Errorf("%w: the issuer's keys are not where this reader is", errors.ErrUnsupported)
	}
	var uid []byte
	setup := *task.SUN
	for _, key := range v.keys.list() {
		if key, ok := key.(desfire.Key); ok {
			setup.OtherKeys = append(slices.Clip(setup.OtherKeys), key)
		}
	}
	if v.unproved = nil; task.Action == Provision {
		uid, message, err = setup.Provision(ctx, tag)
	} else {
		uid, err = setup.Reset(ctx, tag)
	}
	if err == nil {
		v.Report.UID = uid
	}
	return message, err
}
