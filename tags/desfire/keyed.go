package desfire

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/type4"
)

// A keyedFile is an NDEF file that is reached in a session, because its rights name
// a key or because the ISO commands would see its mirror.
type keyedFile struct {
	isoFile
	tag    *Tag
	prefix int // the size of the message's length
}

// CountsTries reports whether one of the keys is for this family. Package kernel
// then holds it back until a tag demands it, since an NTAG 424 DNA counts wrong tries.
func (*Tag) CountsTries(_ tags.Identity, keys []tags.Key) bool {
	return slices.ContainsFunc(keys, func(key tags.Key) bool { _, ok := key.(Key); return ok })
}

// orWithKey runs f on the NDEF file if a key was given and the ISO commands have
// been denied, which they are before they change anything.
func (t *Tag) orWithKey(ctx context.Context, denied error, f func(keyedFile) error) error {
	if t.ndefKey == nil || !errors.Is(denied, tags.ErrAccess) {
		return denied
	}
	return t.withAPDUs(ctx, func(ctx context.Context) error {
		v, ours, err := t.chip(ctx)
		if err != nil || !ours {
			return cmp.Or(err, denied)
		}
		c, files, err := t.ndefFiles(ctx, v)
		if err != nil {
			return err
		}
		return f(t.keyed(c, files[1]))
	})
}

func (t *Tag) keyed(c type4.Container, f isoFile) keyedFile {
	if c.Extended {
		return keyedFile{f, t, 4}
	}
	return keyedFile{f, t, 2}
}

// open proves the key as the one that has a right, or else the right to read and
// write, and returns the mode in which data then travels.
func (f keyedFile) open(ctx context.Context, right byte) (Mode, error) {
	both, err := f.Rights.ReadWrite, fmt.Errorf("%w: no key has that right to the NDEF file", tags.ErrAccess)
	if s := f.tag.session; s != nil && (s.keyNumber == right || s.keyNumber == both) {
		return f.Mode, nil
	} else if right == Free || both == Free {
		return Plain, nil
	}
	for _, number := range slices.Compact([]byte{right, both}) {
		if number != Never && errors.Is(err, tags.ErrAccess) {
			err = f.tag.authenticateGiven(ctx, number, f.tag.ndefKey)
		}
	}
	return f.Mode, err
}

func (f keyedFile) read(ctx context.Context, dst []byte) ([]byte, error) {
	mode, err := f.open(ctx, f.Rights.Read)
	if err != nil {
		return dst, err
	}
	length, err := f.tag.ReadData(ctx, make([]byte, 4-f.prefix, 4), f.number, 0, f.prefix, mode)
	if err != nil {
		return dst, err
	}
	size := binary.BigEndian.Uint32(length)
	if most := min(f.Size-f.prefix, cmp.Or(f.tag.MaxMessage, ndef.DefaultMaxSize)); int64(size) > int64(most) {
		return dst, fmt.Errorf("%w: the message has %d bytes, and the file or MaxMessage allows %d", tags.ErrCorrupt, size, most)
	}
	return f.tag.ReadData(ctx, dst, f.number, f.prefix, int(size), mode)
}

// write sets the length to zero first, and to the message's last.
func (f keyedFile) write(ctx context.Context, message []byte) error {
	if len(message) > f.Size-f.prefix {
		return &tags.CapacityError{Size: len(message), Capacity: f.Size - f.prefix}
	}
	if _, err := f.open(ctx, f.Rights.Read); err != nil { // What cannot be read back is not written.
		return err
	}
	mode, err := f.open(ctx, f.Rights.Write)
	length := binary.BigEndian.AppendUint32(nil, uint32(len(message)))[4-f.prefix:]
	put := func(at int, data []byte) {
		if err == nil {
			err = f.tag.WriteData(ctx, f.number, at, data, mode)
		}
	}
	put(0, make([]byte, f.prefix))
	put(f.prefix, message)
	put(0, length)
	if err == nil && f.Type == BackupFile {
		err = f.tag.Commit(ctx)
	}
	if err != nil {
		return err
	}
	back, err := f.read(ctx, nil)
	if err == nil && !bytes.Equal(back, message) {
		return tags.ErrVerify
	}
	return err
}
