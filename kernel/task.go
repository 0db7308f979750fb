package kernel

import (
	"context"
	"errors"
	"fmt"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

// An Action is what a [Task] does. It also names the task's stage in a report.
type Action string

// The actions. Each does what the call of [tags.NDEF] does.
const (
	Read   Action = "read"
	Write  Action = "write"
	Format Action = "format"
	Lock   Action = "lock"
)

// A Task is one thing to do with a tag of any family. It is plain data.
type Task struct {
	Action  Action
	Message []byte // to write

	// FormatBlank lets Write and Format give a tag its first NDEF area, which
	// cannot always be undone. Without it, such a tag is [tags.ErrNoNDEF].
	FormatBlank bool

	Capacity int      // for Format: room for so many bytes, in place of the most
	NewKeys  *Keyring // for Format: the key B that is to guard a MIFARE Classic
}

// ErrOption means that a task has an option that the tag's family does not take.
var ErrOption = fmt.Errorf("%w option", errors.ErrUnsupported)

// Do carries out a task. For Read, a tag that is protected or has no NDEF area
// is a result and not an error.
func (v *Visit) Do(ctx context.Context, task Task) error {
	r := &v.Report
	r.HasMessage, r.Message, r.Area = false, nil, nil
	err := v.do(ctx, task)
	if errors.Is(err, tags.ErrAccess) && v.unproved != nil {
		if err = v.Prove(ctx); err == nil {
			err = v.do(ctx, task)
		}
	}
	r.Protected = task.Action == Read && errors.Is(err, tags.ErrAccess)
	if r.Protected || task.Action == Read && errors.Is(err, tags.ErrNoNDEF) {
		return nil
	}
	return err
}

func (v *Visit) do(ctx context.Context, task Task) error {
	defer v.Mark(string(task.Action))
	tag, err := v.Tap.NDEF()
	if err != nil {
		return err
	}
	var message []byte
	switch task.Action {
	case Read:
		message, err = tag.ReadNDEF(ctx, nil)
	case Write:
		message, err = task.Message, tag.WriteNDEF(ctx, task.Message)
		if errors.Is(err, tags.ErrNoNDEF) && task.FormatBlank {
			err = task.format(ctx, tag)
			if v.Mark(string(Format)); err == nil {
				err = tag.WriteNDEF(ctx, message)
			}
		}
	case Format:
		err = task.format(ctx, tag)
	case Lock:
		if message, err = tag.ReadNDEF(ctx, nil); err == nil {
			err = tag.MakeReadOnly(ctx)
		}
	default:
		err = fmt.Errorf("there is no action %q", task.Action)
	}
	if err != nil {
		return err
	}
	v.Report.HasMessage, v.Report.Message = true, message
	if area, err := tag.NDEFInfo(ctx); err == nil { // The task is done, even if the tag has left since.
		v.Report.Area = &area
	}
	return nil
}

func (task Task) format(ctx context.Context, tag tags.NDEF) error {
	if !task.FormatBlank {
		if _, err := tag.NDEFInfo(ctx); err != nil {
			return err
		}
	}
	keys := task.NewKeys.orEmpty().keys
	sized, takesSize := tag.(interface {
		FormatNDEFWithCapacity(context.Context, int) error
	})
	keyed, takesKey := tag.(interface {
		FormatNDEFWithKey(context.Context, readers.Key) error
	})
	switch {
	case task.Capacity != 0 && !takesSize:
		return fmt.Errorf("%w: this tag cannot be formatted to a capacity", ErrOption)
	case len(keys) > 0:
		if key, ok := keys[0].(readers.Key); ok && takesKey && len(keys) == 1 {
			return keyed.FormatNDEFWithKey(ctx, key)
		}
		return fmt.Errorf("%w: only a MIFARE Classic is formatted with a key, of 6 bytes", ErrOption)
	case task.Capacity != 0:
		return sized.FormatNDEFWithCapacity(ctx, task.Capacity)
	}
	return tag.FormatNDEF(ctx)
}
