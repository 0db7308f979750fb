package desfire

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/tags"
)

const (
	cmdApplications      = 0x6A
	cmdApplicationNames  = 0x6D
	cmdSelect            = 0x5A
	cmdCreateApplication = 0xCA
	cmdDeleteApplication = 0xDA

	flagISOFileIDs = 0x20
)

// An Application describes one to be created.
type Application struct {
	ID   uint32 // the AID, of 24 bits; not 0, which is the card itself
	Keys Keys   // each starts as its cipher's FactoryKey

	// With an ISOID, ISO 7816-4 commands reach the application, and each of its
	// data files needs an ISOID too. A Name, of up to 16 bytes, needs an ISOID.
	ISOID uint16
	Name  []byte
}

func applicationID(id uint32) ([]byte, error) {
	if id > max24 {
		return nil, fmt.Errorf("application ID %X is past 24 bits", id)
	}
	return append24(nil, int(id)), nil
}

// Applications lists the card's applications. Select application 0 first.
func (t *Tag) Applications(ctx context.Context) ([]uint32, error) {
	data, err := t.call(ctx, request{what: "listing the applications", code: cmdApplications, size: anySize})
	if err != nil {
		return nil, err
	}
	if len(data)%3 != 0 {
		return nil, wrongSize(len(data))
	}
	var ids []uint32
	for id := range slices.Chunk(data, 3) {
		ids = append(ids, uint32(uint24(id)))
	}
	return ids, nil
}

// SelectApplication selects an application, or with 0 the card itself. It ends
// the session and aborts the open transaction.
func (t *Tag) SelectApplication(ctx context.Context, id uint32) error {
	header, err := applicationID(id)
	if err != nil {
		return err
	}
	if err := t.prepare(ctx); err != nil {
		return err
	}
	before := t.changes
	t.enter(t.selected)
	err = t.do(ctx, request{what: fmt.Sprintf("selecting application %06X", id), code: cmdSelect, header: header})
	if err == nil {
		t.selected = id
		return nil
	}
	t.lost = !refused(err)
	if before != noChanges {
		t.changes = unwanted
	}
	return err
}

// SelectName is SelectApplication by ISO 7816-4 name. It takes an APDU, and so
// does not work with Native.
func (t *Tag) SelectName(ctx context.Context, name []byte) error {
	if t.Native && !t.wrapped {
		return fmt.Errorf("selecting by name: %w in native mode", errors.ErrUnsupported)
	}
	if len(name) < 1 || len(name) > 16 {
		return fmt.Errorf("an application's name has 1 to 16 bytes, not %d", len(name))
	}
	if err := t.prepare(ctx); err != nil {
		return err
	}
	_, status, err := apdu.Send(ctx, t.card, t.answer[:0], apdu.Command{INS: 0xA4, P1: 0x04, P2: 0x0C, Data: name})
	if err == nil {
		err = status.Err()
	}
	if err != nil {
		t.breakOff()
		return fmt.Errorf("selecting application %X: %w", name, err)
	}
	t.enter(someApplication)
	if string(name) == firstNDEFName && !t.legacyOnly { // On later chips that names the card itself.
		t.selected = 0
	}
	return nil
}

// SelectNDEF selects the NDEF application, which holds all the keys and files of
// an NTAG 424 DNA. It is SelectName with that application's name.
func (t *Tag) SelectNDEF(ctx context.Context) error {
	err := t.SelectName(ctx, []byte(ndefName))
	if errors.Is(err, apdu.StatusFileNotFound) {
		return fmt.Errorf("%w: %w", tags.ErrNoNDEF, err)
	}
	return err
}

// CreateApplication needs application 0 selected, and a session with the card's
// master key unless the card's settings have FreeCreation.
func (t *Tag) CreateApplication(ctx context.Context, a Application) error {
	header, err := applicationID(a.ID)
	switch {
	case err != nil:
		return err
	case a.Keys.Count < 0 || a.Keys.Count > maxKeys, a.Keys.Count == 0 && a.Keys.Settings&FreeCreation == 0:
		return fmt.Errorf("an application has 1 to %d keys, or none if its settings have FreeCreation, not %d", maxKeys, a.Keys.Count)
	case a.Keys.Cipher != DES && a.Keys.Cipher != ThreeKey3DES && a.Keys.Cipher != AES:
		return fmt.Errorf("there is no %v", a.Keys.Cipher)
	case len(a.Name) > 16, len(a.Name) > 0 && a.ISOID == 0:
		return errors.New("an application's name has at most 16 bytes, and needs an ISOID")
	}
	header = append(header, byte(a.Keys.Settings), byte(a.Keys.Cipher)|byte(a.Keys.Count))
	if a.ISOID != 0 {
		header[4] |= flagISOFileIDs
		header = append(binary.LittleEndian.AppendUint16(header, a.ISOID), a.Name...)
	}
	return t.do(ctx, request{what: fmt.Sprintf("creating application %06X", a.ID), code: cmdCreateApplication, header: header})
}

// DeleteApplication deletes an application with its keys and files, for good. It
// needs a session with the card's master key, or, if the card's settings have
// FreeCreation, with the application's own, which then ends.
func (t *Tag) DeleteApplication(ctx context.Context, id uint32) error {
	header, err := applicationID(id)
	if err != nil {
		return err
	}
	own := t.selected != 0
	err = t.do(ctx, request{what: fmt.Sprintf("deleting application %06X", id), code: cmdDeleteApplication, header: header, ends: own})
	if err == nil {
		t.selected = 0
	}
	return err
}
