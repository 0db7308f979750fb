package desfire

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/tags"
)

// An isoFile is a file under both its names.
type isoFile struct {
	FileSettings
	number byte
	id     uint16 // 0 if none
	raw    []byte
}

// isoFiles describes the files of the selected application.
func (t *Tag) isoFiles(ctx context.Context, v Version) ([]isoFile, error) {
	numbers, ids := []byte{1, 2, 3}, []byte{0x03, 0xE1, 0x04, 0xE1, 0x05, 0xE1}
	if v.Product() != tags.NTAG424DNA {
		var err error
		if numbers, err = t.Files(ctx); err != nil {
			return nil, err
		}
		if ids = nil; !v.first() && len(numbers) > 0 {
			// An application without ISO identifiers may refuse, which ends a session.
			if ids, err = t.call(ctx, request{what: "listing the files", code: cmdISOFiles, size: anySize}); err != nil && !refused(err) {
				return nil, err
			}
		}
	}
	var files []isoFile
	for _, number := range numbers {
		if slices.ContainsFunc(files, func(f isoFile) bool { return f.number == number }) {
			return nil, fmt.Errorf("%w: file %d is listed twice", tags.ErrCorrupt, number)
		}
		raw, err := t.rawFileSettings(ctx, number)
		if err != nil {
			return nil, err
		}
		f := isoFile{number: number, raw: raw}
		if f.FileSettings, err = parseFileSettings(raw); err != nil {
			return nil, err
		}
		switch {
		case f.Type == ValueFile || f.Type > CyclicRecordFile:
		case v.first() && (t.selected == firstNDEFID || t.selected == someApplication):
			f.id = 0xE100 | uint16(number)
		case len(ids) >= 2: // They come in the order of the numbers.
			f.id, ids = binary.LittleEndian.Uint16(ids), ids[2:]
		}
		files = append(files, f)
	}
	return files, nil
}

// FormatNDEF implements [tags.NDEF]. On a DESFire without an NDEF area it creates
// the application, with a DES master key of zeros and an NDEF file as large as
// the free memory allows; see SetCardKey. Other applications are left alone. If
// the card is pulled, it has no NDEF area or an empty one, and formatting again
// finishes the job.
//
// Only EraseCard frees that memory again: to leave room for later applications,
// use [Tag.FormatNDEFWithCapacity].
func (t *Tag) FormatNDEF(ctx context.Context) error { return t.formatNDEF(ctx, 0) }

// FormatNDEFWithCapacity is [Tag.FormatNDEF] with an NDEF file just large enough
// for a message of capacity bytes, in the card's units of 32. If the free memory,
// or an NDEF area that exists, is too small, the error is a [*tags.CapacityError].
func (t *Tag) FormatNDEFWithCapacity(ctx context.Context, capacity int) error {
	if capacity < 1 || capacity > maxMessageFile-lengthSize {
		return fmt.Errorf("an NDEF area's capacity is from 1 to %d bytes, not %d", maxMessageFile-lengthSize, capacity)
	}
	switch info, err := t.NDEFInfo(ctx); {
	case err == nil && info.Capacity < capacity:
		return &tags.CapacityError{Size: capacity, Capacity: info.Capacity}
	case err != nil && !errors.Is(err, tags.ErrNoNDEF):
		return err
	}
	return t.formatNDEF(ctx, capacity)
}

// formatNDEF and the steps below it take a capacity of 0 for as much as there is.
func (t *Tag) formatNDEF(ctx context.Context, capacity int) error {
	generic := t.withISO(ctx, t.iso.FormatNDEF)
	if !errors.Is(generic, tags.ErrNoNDEF) {
		return t.orWithKey(ctx, generic, func(f keyedFile) error { return f.write(ctx, nil) })
	}
	return t.withAPDUs(ctx, func(ctx context.Context) error {
		v, ours, err := t.chip(ctx)
		if err != nil {
			return err
		}
		if !ours || !v.Product().IsDESFire() {
			return generic
		}
		return t.format(ctx, v, capacity)
	})
}

func (t *Tag) format(ctx context.Context, v Version, capacity int) error {
	files, key, err := t.enterNDEF(ctx, v, capacity)
	if err != nil {
		return err
	}
	// Only what an interrupted run leaves is built upon.
	container := DataFile{Number: 1, ISOID: containerID, Rights: Rights{Read: Free}, Size: containerSize}
	message := DataFile{Number: 2, ISOID: messageID, Rights: Rights{Read: Free, Write: Free, ReadWrite: Free}}
	mapping := byte(0x20)
	if v.first() {
		container.Number, container.ISOID, message.Number, message.ISOID, mapping = 3, 0, 4, 0, 0x10
	}
	var hasContainer bool
	for _, f := range files {
		is := func(want DataFile, id uint16) bool {
			return f.number == want.Number && f.id == id && f.Type == StandardFile && f.Mode == Plain && f.Rights == want.Rights
		}
		switch {
		case is(container, containerID) && f.Size >= containerSize:
			hasContainer = true
		case is(message, messageID) && f.Size >= minMessageFile:
			message.Size = min(f.Size, 0x7FFF)
		default:
			return fmt.Errorf("%w: the NDEF application is unusable but holds file %d: delete the application first", tags.ErrCorrupt, f.number)
		}
	}
	hasMessage := message.Size > 0
	if hasMessage && message.Size-lengthSize < capacity {
		return &tags.CapacityError{Size: capacity, Capacity: message.Size - lengthSize}
	}
	if !hasMessage {
		if message.Size, err = t.messageSize(ctx, v, capacity, fileOverhead); err != nil {
			return err
		}
	}
	if t.session == nil {
		if err := t.authenticateMaster(ctx, key); err != nil {
			return err
		}
	}
	if !hasMessage {
		err = t.CreateDataFile(ctx, message)
	}
	if err == nil {
		err = t.WriteData(ctx, message.Number, 0, []byte{0, 0}, Plain)
	}
	if err == nil && !hasContainer {
		err = t.CreateDataFile(ctx, container)
	}
	if err == nil { // This one frame makes the card a tag. Its MLe and MLc fit a DESFire's frames.
		cc := []byte{0, containerSize, mapping, 0, 0x3B, 0, 0x34, 4, 6, 0xE1, 0x04, byte(message.Size >> 8), byte(message.Size), 0, 0}
		err = t.WriteData(ctx, container.Number, 0, cc, Plain)
	}
	if err != nil {
		return err
	}
	back, err := t.ReadNDEF(ctx, nil)
	if len(back) > 0 || errors.Is(err, tags.ErrNoNDEF) {
		return tags.ErrVerify
	}
	return err
}

// Allowances for what the card needs besides the NDEF file's content, in bytes.
const (
	fileOverhead        = 96
	applicationOverhead = 96
	minMessageFile      = 32
)

const (
	lengthSize     = 2      // before the message in its file
	maxMessageFile = 0x7FE0 // the whole units within reach of mapping 2
)

// messageSize chooses the size of the NDEF file.
func (t *Tag) messageSize(ctx context.Context, v Version, capacity, overhead int) (int, error) {
	const firstSize, largest = 0x0EE0, 0x1E00
	room := firstSize // The first DESFire cannot tell its free memory.
	if !v.first() {
		free, err := t.FreeMemory(ctx)
		if err != nil {
			return 0, err
		}
		if room = (free - overhead) &^ 31; room < minMessageFile {
			return 0, fmt.Errorf("an NDEF area needs %d bytes, but %d are free: %w", overhead+minMessageFile, free, StatusOutOfMemory)
		}
	}
	switch {
	case capacity == 0:
		return min(v.Size(), largest, room) &^ 31, nil
	case capacity > room-lengthSize:
		return 0, &tags.CapacityError{Size: capacity, Capacity: room - lengthSize}
	}
	return (capacity + lengthSize + 31) &^ 31, nil
}

// enterNDEF selects the NDEF application, creating it if need be. It returns its
// files and its master key.
func (t *Tag) enterNDEF(ctx context.Context, v Version, capacity int) (files []isoFile, key *Key, err error) {
	a := Application{ID: 1, Keys: Keys{Settings: FactorySettings, Count: 1}, ISOID: ndefISOID, Name: []byte(ndefName)}
	if v.first() {
		a = Application{ID: firstNDEFID, Keys: a.Keys}
		err = t.SelectApplication(ctx, a.ID)
	} else {
		err = t.SelectNDEF(ctx)
	}
	if err == nil {
		files, err = t.listWithKey(ctx, v)
		return files, t.ndefKey, err
	}
	if !errors.Is(err, tags.ErrNoNDEF) && !errors.Is(err, StatusApplicationNotFound) {
		return nil, nil, err
	}
	if err := t.SelectApplication(ctx, 0); err != nil {
		return nil, nil, err
	}
	if _, err := t.messageSize(ctx, v, capacity, applicationOverhead+fileOverhead); err != nil {
		return nil, nil, err
	}
	if a.ID, err = t.createNDEF(ctx, a); err != nil {
		return nil, nil, err
	}
	return nil, new(Key), t.SelectApplication(ctx, a.ID)
}

// createNDEF creates a under the first ID that is free.
func (t *Tag) createNDEF(ctx context.Context, a Application) (uint32, error) {
	keys, err := t.Keys(ctx)
	if refused(err) || err == nil && keys.Settings&FreeCreation == 0 {
		err = t.authenticateMaster(ctx, t.cardKey)
	}
	if err != nil {
		return 0, err
	}
	taken, err := t.Applications(ctx)
	if err != nil {
		return 0, err
	}
	for slices.Contains(taken, a.ID) {
		a.ID++
	}
	return a.ID, t.CreateApplication(ctx, a)
}
