package sun

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/link"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/desfire"
)

const messageFile = 2

// A Setup says what a batch of NTAG 424 DNA tags is to be given.
type Setup struct {
	Issuer   *Issuer
	Template *Template
	Data     []byte // for {enc}; the digit 0 fills it up to a multiple of 16 bytes

	// OtherKeys are tried on a tag that has neither the factory's keys nor the Issuer's.
	OtherKeys []desfire.Key
}

// Check returns what would keep any tag from being provisioned.
func (s Setup) Check() error {
	switch {
	case s.Issuer == nil || s.Template == nil:
		return errors.New("sun: provisioning needs an issuer and a template")
	case !strings.Contains(s.Template.text, "{picc}") && !strings.Contains(s.Template.text, "{uid}"):
		return errors.New("sun: the template needs {picc} or {uid}, since each tag's keys follow from its UID")
	}
	if err := link.Check(s.Template.text); err != nil {
		return fmt.Errorf("sun: %w", err)
	}
	_, _, err := s.Template.layout(s.Data)
	return err
}

// Provision gives a tag in AES mode its five keys and the template's URL, which
// only key 0 can then change. It returns the tag's true UID and the message as it
// is stored, and spends none of the tag's taps.
//
// It proves all five present keys before it changes anything. An error that matches
// [tags.ErrAccess], [tags.ErrReadOnly], [tags.ErrNoNDEF] or [errors.ErrUnsupported]
// means that this call has left the tag as it was.
//
// Every key of a pulled tag is the one that it had or the Issuer's, and its
// message is the old one, empty or the new one. Call Provision again to finish.
//
// Moving the placeholders sets the tag's counter back to zero, so that a [Guard]
// refuses its taps until they have caught up. Give such a tag another Issuer.
func (s Setup) Provision(ctx context.Context, tag *desfire.Tag) (uid, message []byte, err error) {
	if err := s.Check(); err != nil {
		return nil, nil, err
	}
	file, mirror, _ := s.Template.layout(s.Data)
	j := job{Setup: s, tag: tag, issue: true}
	err = j.run(ctx, file, desfire.FileSettings{Rights: desfire.Rights{Read: desfire.Free}, Mirror: mirror})
	return j.uid, file[2:], err
}

// Reset gives a tag the factory's keys and rights again, and erases its message.
// It needs no Template. If the tag is pulled, call it again. Its errors mean what
// those of [Setup.Provision] do.
func (s Setup) Reset(ctx context.Context, tag *desfire.Tag) (uid []byte, err error) {
	if s.Issuer == nil {
		return nil, errors.New("sun: a reset needs the tag's issuer")
	}
	j := job{Setup: s, tag: tag}
	err = j.run(ctx, nil, desfire.FileSettings{Rights: desfire.Rights{Read: desfire.Free, Write: desfire.Free, ReadWrite: desfire.Free}})
	return j.uid, err
}

// A job brings one tag to the Issuer's keys, or to the factory's.
type job struct {
	Setup
	tag   *desfire.Tag
	issue bool
	uid   []byte
	keys  map[byte]desfire.Key // the tag's present keys by slot, once they are proved
}

// issuedVersion marks the keys that are not the factory's, whose version is 0.
const issuedVersion = 1

func (j *job) issued(slot byte) desfire.Key {
	secret := j.Issuer.derive(j.uid, slot)
	key, _ := desfire.NewKey(desfire.AES, secret[:]) // It has the right size.
	return key.WithVersion(issuedVersion)
}

func (j *job) wanted(slot byte) desfire.Key {
	if j.issue {
		return j.issued(slot)
	}
	return desfire.FactoryKey(desfire.AES)
}

func (j *job) run(ctx context.Context, file []byte, settings desfire.FileSettings) error {
	j.keys = map[byte]desfire.Key{}
	if err := j.identify(ctx); err != nil {
		return err
	}
	if err := j.findKey(ctx, masterSlot); err != nil {
		return err
	}
	old, err := j.tag.FileSettings(ctx, messageFile)
	switch change := old.Rights.Change; {
	case err != nil:
		return err
	case change == desfire.Never:
		return fmt.Errorf("sun: %w: its NDEF file is locked for good", tags.ErrReadOnly)
	case change != masterSlot && change != desfire.Free:
		return fmt.Errorf("sun: %w: only key %d may change the NDEF file's settings", tags.ErrAccess, change)
	}
	for slot := byte(metaSlot); slot < slots; slot++ {
		if err := j.findKey(ctx, slot); err != nil {
			return err
		}
	}
	if err := j.login(ctx); err != nil {
		return err
	}
	err = j.change(ctx, file, old, settings)
	for _, refusal := range [...]error{tags.ErrAccess, tags.ErrReadOnly, tags.ErrNoNDEF, errors.ErrUnsupported} {
		if errors.Is(err, refusal) { // Callers would take the tag for unchanged, so only the text is kept.
			return errors.New("sun: the tag may be partly changed: " + err.Error())
		}
	}
	return err
}

// change holds every step that changes the tag. It begins in a session with key 0.
func (j *job) change(ctx context.Context, file []byte, old, settings desfire.FileSettings) error {
	// The keys come before the message, so that the factory's never sign the URL.
	// Key 0 comes last, since changing it ends the session.
	for slot := byte(metaSlot); slot < slots; slot++ {
		if err := j.tag.ChangeKey(ctx, slot, j.keys[slot], j.wanted(slot)); err != nil {
			return err
		}
	}
	if err := j.store(ctx, append(slices.Clone(file), make([]byte, fileSize-len(file))...), old, settings); err != nil {
		return err
	}
	if err := j.tag.ChangeKey(ctx, masterSlot, j.keys[masterSlot], j.wanted(masterSlot)); err != nil {
		return err
	}
	j.keys[masterSlot] = j.wanted(masterSlot)
	return j.login(ctx)
}

func (j *job) login(ctx context.Context) error {
	return j.tag.AuthenticateEV2(ctx, masterSlot, j.keys[masterSlot])
}

// identify finds the UID. A tag that shows a random one tells it only in a
// session, which key 1 opens because it does not depend on the UID.
func (j *job) identify(ctx context.Context) error {
	version, err := j.tag.Version(ctx)
	if err != nil {
		return err
	}
	if version.Product() != tags.NTAG424DNA {
		return &readers.UnsupportedError{Model: string(version.Product()), Operation: "SUN messages"}
	}
	if err := j.tag.SelectNDEF(ctx); err != nil {
		return err
	}
	if j.uid = version.UID(); j.uid[0] != 0 {
		return nil
	}
	if err := j.findKey(ctx, metaSlot); err != nil {
		return err
	}
	j.uid, err = j.tag.UID(ctx)
	return err
}

// findKey authenticates with each key that a slot may hold, until the tag takes one.
// The chip counts each slot's failures, so no key is tried twice, and the slot's
// version puts the right one first, unless another tool has set it.
func (j *job) findKey(ctx context.Context, slot byte) error {
	if _, found := j.keys[slot]; found {
		return nil
	}
	version, err := j.tag.KeyVersion(ctx, slot)
	if err != nil {
		return err
	}
	keys := slices.Concat([]desfire.Key{j.issued(slot)}, j.OtherKeys, []desfire.Key{desfire.FactoryKey(desfire.AES)})
	if version == 0 {
		slices.Reverse(keys)
	}
	for i, key := range keys {
		if slices.ContainsFunc(keys[:i], func(tried desfire.Key) bool { return tried.WithVersion(0) == key.WithVersion(0) }) {
			continue
		}
		if err = j.tag.AuthenticateEV2(ctx, slot, key); err == nil {
			j.keys[slot] = key
		}
		if !errors.Is(err, desfire.StatusAuthentication) && !errors.Is(err, desfire.StatusIntegrity) {
			return err
		}
	}
	return fmt.Errorf("sun: %w: its key %d is neither the factory's nor this issuer's, nor one that was given: %w", tags.ErrAccess, slot, err)
}

// store writes the whole file and its settings. The message is empty meanwhile.
// Settings that are right stay untouched, and so does the counter.
func (j *job) store(ctx context.Context, file []byte, old, settings desfire.FileSettings) error {
	if r := old.Rights; r.Change != masterSlot || r.ReadWrite != masterSlot && r.ReadWrite != desfire.Free || old.Mode != desfire.Plain {
		if err := j.claim(ctx, &old); err != nil {
			return err
		}
	}
	write := func(at, end int) error { return j.tag.WriteData(ctx, messageFile, at, file[at:end], desfire.Plain) }
	if err := j.tag.WriteData(ctx, messageFile, 0, []byte{0, 0}, desfire.Plain); err != nil {
		return err
	}
	if err := write(2, fileSize); err != nil {
		return err
	}
	if old.Rights != settings.Rights || !bytes.Equal(old.Mirror, settings.Mirror) {
		if err := j.tag.ChangeFileSettings(ctx, messageFile, settings); err != nil {
			return err
		}
	}
	if err := write(0, 2); err != nil {
		return err
	}
	back, err := j.tag.ReadData(ctx, nil, messageFile, 0, fileSize, desfire.Plain) // In a session, nothing is mirrored or counted.
	if err == nil && !bytes.Equal(back, file) {
		return tags.ErrVerify
	}
	return err
}

// claim lets key 0 read and write the file in plain, whatever its rights were.
func (j *job) claim(ctx context.Context, s *desfire.FileSettings) error {
	if s.Rights.Change == desfire.Free { // The command then goes outside any session.
		if err := j.tag.SelectNDEF(ctx); err != nil {
			return err
		}
	}
	s.Mode, s.Rights = desfire.Plain, desfire.Rights{Read: s.Rights.Read}
	if err := j.tag.ChangeFileSettings(ctx, messageFile, *s); err != nil {
		return err
	}
	return j.login(ctx)
}
