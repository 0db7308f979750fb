package desfire

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/type4"
)

const (
	ndefName      = "\xD2\x76\x00\x00\x85\x01\x01"
	ndefISOID     = 0xE110
	containerID   = 0xE103
	messageID     = 0xE104
	containerSize = 15

	// The first DESFire has no ISO names. It takes the name of mapping 1 for
	// this application, and an identifier's low byte for the file's number.
	firstNDEFName = "\xD2\x76\x00\x00\x85\x01\x00"
	firstNDEFID   = 0xEEEE10

	dnaMessageFile = 2
)

// SetCardKey gives FormatNDEF the card's master key, for a card that creates no
// application without. Otherwise the factory's is tried, once.
func (t *Tag) SetCardKey(key Key) { t.cardKey = &key }

// SetNDEFKey gives MakeReadOnly and FormatNDEF the master key of an NDEF
// application that exists. Otherwise the factory's is tried, once. ReadNDEF, WriteNDEF
// and FormatNDEF present it as the key that the NDEF file's rights name, if they do.
func (t *Tag) SetNDEFKey(key Key) { t.ndefKey = &key }

// withISO runs commands of package type4, which select the NDEF application if
// there is one.
func (t *Tag) withISO(ctx context.Context, f func(context.Context) error) error {
	if err := t.speak(ctx, speaksAPDUs); err != nil {
		return err
	}
	t.breakOff()
	t.iso.MaxMessage = t.MaxMessage
	err := f(ctx)
	switch {
	case err == nil:
		t.enter(someApplication)
	case errors.Is(err, tags.ErrNoNDEF): // The name of mapping 1, which is tried last, selects the card itself.
		t.selected = 0
	default:
		t.selected = someApplication
	}
	return err
}

// NDEFInfo implements [tags.NDEF].
func (t *Tag) NDEFInfo(ctx context.Context) (info tags.NDEFInfo, err error) {
	err = t.withISO(ctx, func(ctx context.Context) error { info, err = t.iso.NDEFInfo(ctx); return err })
	return info, err
}

// ReadNDEF implements [tags.NDEF].
func (t *Tag) ReadNDEF(ctx context.Context, dst []byte) (_ []byte, err error) {
	err = t.withISO(ctx, func(ctx context.Context) error { dst, err = t.iso.ReadNDEF(ctx, dst); return err })
	err = t.orWithKey(ctx, err, func(f keyedFile) error { dst, err = f.read(ctx, dst); return err })
	return dst, err
}

// WriteNDEF implements [tags.NDEF]. An NTAG 424 DNA that mirrors a SUN message
// would stamp it over the new one, and so is [tags.ErrReadOnly] until
// ChangeFileSettings has turned the mirror off.
func (t *Tag) WriteNDEF(ctx context.Context, message []byte) error {
	dna, err := t.isDNA(ctx)
	if err == nil && dna && len(message) > 0 {
		err = t.withAPDUs(ctx, t.refuseMirror)
	}
	if err != nil {
		return err
	}
	err = t.withISO(ctx, func(ctx context.Context) error { return t.iso.WriteNDEF(ctx, message) })
	return t.orWithKey(ctx, err, func(f keyedFile) error { return f.write(ctx, message) })
}

func (t *Tag) withAPDUs(ctx context.Context, f func(context.Context) error) error {
	defer func(before bool) { t.wrapped = before }(t.wrapped)
	t.wrapped = true
	return f(ctx)
}

func (t *Tag) refuseMirror(ctx context.Context) error {
	if err := t.SelectNDEF(ctx); err != nil {
		return err
	}
	s, err := t.FileSettings(ctx, dnaMessageFile)
	switch {
	case refused(err), errors.Is(err, errors.ErrUnsupported): // It only has that chip's ATS.
		return nil
	case len(s.Mirror) > 0:
		return fmt.Errorf("%w while it mirrors a SUN message: reset the tag, or turn that off in the file's settings", tags.ErrReadOnly)
	}
	return err
}

// chip returns the version, and whether the card is a DESFire or NTAG 424 DNA.
func (t *Tag) chip(ctx context.Context) (v Version, ours bool, err error) {
	t.breakOff()
	if t.lost || t.changes == inDoubt {
		if err := t.card.Reselect(ctx); err != nil {
			return v, false, err
		}
		t.dialect = speaksAPDUs
		t.enter(0)
	}
	v, err = t.Version(ctx)
	switch {
	case refused(err), errors.Is(err, errors.ErrUnsupported):
		return v, false, nil
	case errors.Is(err, readers.ErrRefused): // A card may fall silent at a class that it does not know.
		return v, false, t.card.Reselect(ctx)
	}
	return v, err == nil && (t.product.IsDESFire() || t.product == tags.NTAG424DNA), err
}

// authenticateMaster uses the given key, or else the factory's.
func (t *Tag) authenticateMaster(ctx context.Context, given *Key) error {
	if given != nil {
		return t.authenticateGiven(ctx, 0, given)
	}
	keys := Keys{Cipher: AES}
	if t.product != tags.NTAG424DNA {
		var err error
		if keys, err = t.Keys(ctx); err != nil && !refused(err) {
			return err
		}
	}
	err := t.Authenticate(ctx, 0, FactoryKey(keys.Cipher))
	if errors.Is(err, tags.ErrAccess) {
		return fmt.Errorf("the master key is not the factory's, and none was given: %w", err)
	}
	return err
}

// MakeReadOnly implements [tags.NDEF]. On a DESFire or NTAG 424 DNA it needs the
// application's master key (see SetNDEFKey), marks the capability container, and
// takes away for good the rights to write both files. A SUN mirror stays on. A
// DESFire's files can still be deleted as its key settings allow.
func (t *Tag) MakeReadOnly(ctx context.Context) error {
	return t.withAPDUs(ctx, func(ctx context.Context) error { return t.lock(ctx, func(keyedFile) error { return nil }) })
}

// ReadAndLock is ReadNDEF and then MakeReadOnly. A file with a mirror is read in the
// session that locks it, where nothing is mirrored or counted. If that file is
// locked already, no key is spent on reading it, and the message is not known.
func (t *Tag) ReadAndLock(ctx context.Context) (message []byte, known bool, err error) {
	read := func(f keyedFile) (err error) {
		switch {
		case len(f.Mirror) == 0:
			message, err = t.ReadNDEF(ctx, nil)
		case f.locked():
			return nil
		default:
			if err = t.authenticateMaster(ctx, t.ndefKey); err == nil {
				message, err = f.read(ctx, nil)
			}
		}
		known = err == nil
		return err
	}
	err = t.withAPDUs(ctx, func(ctx context.Context) error { return t.lock(ctx, read) })
	return message, known, err
}

// lock calls first before it changes anything, with the NDEF file, or with the zero
// one on a chip of another make.
func (t *Tag) lock(ctx context.Context, first func(keyedFile) error) error {
	v, ours, err := t.chip(ctx)
	if err != nil {
		return err
	}
	if !ours {
		if err := first(keyedFile{}); err != nil {
			return err
		}
		return t.withISO(ctx, t.iso.MakeReadOnly)
	}
	c, files, err := t.ndefFiles(ctx, v)
	if err != nil {
		return err
	}
	container, message := files[0], files[1]
	if err := first(t.keyed(c, message)); err != nil {
		return err
	}
	if c.WriteAccess == 0xFF && container.locked() && message.locked() {
		return nil
	}
	mode, writable := container.writeMode()
	if !writable && c.WriteAccess != 0xFF || !container.lockable() || !message.lockable() {
		return fmt.Errorf("%w: the application's master key has no right to lock the NDEF files", tags.ErrAccess)
	}
	if t.session == nil || t.session.keyNumber != 0 {
		if err := t.authenticateMaster(ctx, t.ndefKey); err != nil {
			return err
		}
	}
	// The mark comes first, so that a tag never promises a write that it refuses.
	if at := containerSize - 1; c.WriteAccess != 0xFF {
		if c.Extended {
			at += 2
		}
		if err := t.WriteData(ctx, container.number, at, []byte{0xFF}, mode); err != nil {
			return err
		}
		if container.Type == BackupFile {
			if err := t.Commit(ctx); err != nil {
				return err
			}
		}
	}
	for _, f := range [...]isoFile{message, container} {
		if err := t.lockFile(ctx, f); err != nil {
			return err
		}
	}
	info, err := t.NDEFInfo(ctx)
	if err == nil && !info.ReadOnly {
		return tags.ErrVerify
	}
	return err
}

// ndefFiles reads the capability container, and finds its file and the NDEF file.
func (t *Tag) ndefFiles(ctx context.Context, v Version) (c type4.Container, found [2]isoFile, err error) {
	if err := t.withISO(ctx, func(ctx context.Context) error { c, err = t.iso.Container(ctx); return err }); err != nil {
		return c, found, err
	}
	files, err := t.listWithKey(ctx, v)
	if err != nil {
		return c, found, err
	}
	for n, id := range [...]uint16{containerID, c.FileID} {
		i := slices.IndexFunc(files, func(f isoFile) bool { return f.id == id })
		if i < 0 {
			return c, found, fmt.Errorf("%w: the application does not list file %04X", tags.ErrCorrupt, id)
		}
		found[n] = files[i]
	}
	return c, found, nil
}

// listWithKey is isoFiles, after authenticating if the application demands it.
func (t *Tag) listWithKey(ctx context.Context, v Version) ([]isoFile, error) {
	files, err := t.isoFiles(ctx, v)
	if !errors.Is(err, tags.ErrAccess) {
		return files, err
	}
	if err := t.authenticateMaster(ctx, t.ndefKey); err != nil {
		return nil, err
	}
	return t.isoFiles(ctx, v)
}

func (f isoFile) locked() bool {
	return f.Rights.Write == Never && f.Rights.ReadWrite == Never && f.Rights.Change == Never
}

func (f isoFile) lockable() bool {
	return f.locked() || f.Rights.Change == 0 || f.Rights.Change == Free
}

// writeMode says how the master key's session writes f, and whether it can.
func (f isoFile) writeMode() (Mode, bool) {
	if f.Rights.Write == 0 || f.Rights.ReadWrite == 0 {
		return f.Mode, true
	}
	return Plain, f.Rights.Write == Free || f.Rights.ReadWrite == Free
}

func (t *Tag) lockFile(ctx context.Context, f isoFile) error {
	if f.locked() {
		return nil
	}
	mode, read := Enciphered, f.Rights.Read
	if f.Rights.Change == Free {
		mode = Plain
	}
	if f.Rights.ReadWrite == Free || read == Never { // Whoever could read still can.
		read = f.Rights.ReadWrite
	}
	f.Rights = Rights{Read: read, Write: Never, ReadWrite: Never, Change: Never}
	if err := t.changeFileSettings(ctx, f.number, f.FileSettings, mode); err != nil {
		return err
	}
	back, err := t.FileSettings(ctx, f.number)
	if err == nil && back.Rights != f.Rights {
		return tags.ErrVerify
	}
	return err
}

// Dump reads what the card gives without a key: its applications, their key
// settings and files, and the content of the files that are free to read. It
// counts progress in files. A card whose applications cannot be listed, but which
// has NDEF, is dumped as a Type 4 tag of no product.
func (t *Tag) Dump(ctx context.Context, progress dump.Progress) (img *dump.Image, err error) {
	err = t.withAPDUs(ctx, func(ctx context.Context) error {
		img, err = (&dumper{Tag: t, progress: progress}).image(ctx)
		return err
	})
	return img, err
}
