package desfire

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/internal/facts"
	"github.com/tapkern/tapkern/tags/originality"
)

// Describe implements [tags.Describer] with what package type4 tells. On a DESFire
// or NTAG 424 DNA it adds the version, the originality, and the applications and
// files that are listed without a key. It proves no key and reads no file's data.
func (t *Tag) Describe(ctx context.Context) (d tags.Description, err error) {
	var messageFile uint16
	err = t.withISO(ctx, func(ctx context.Context) error {
		if d, err = t.iso.Describe(ctx); err != nil {
			return err
		}
		c, err := t.iso.Container(ctx)
		messageFile = c.FileID
		return err
	})
	if err != nil && !errors.Is(err, tags.ErrNoNDEF) && !errors.Is(err, tags.ErrAccess) {
		return d, err
	}
	err = t.withAPDUs(ctx, func(ctx context.Context) error {
		v, ours, err := t.chip(ctx)
		if !ours {
			return err
		}
		img, err := (&dumper{Tag: t, version: v, listOnly: true}).chipImage(ctx)
		if err == nil {
			describeChip(&d, v, img, messageFile)
		}
		return err
	})
	return d, err
}

func describeChip(d *tags.Description, v Version, img *dump.Image, messageFile uint16) {
	d.Facts.Add("version", facts.Hex(v[:14]...))
	d.Facts.Add("produced", fmt.Sprintf("week %X of 20%02X", v[26]&0x7F, v[27]))
	if img.Product.IsDESFire() {
		d.Facts.Add("memory", v.Size())
	}
	if img.FreeMemory > 0 {
		d.Facts.Add("free_memory", img.FreeMemory)
	}
	if len(img.Signature) > 0 && v.UID()[0] != 0 { // A card with a random UID shows its own only to a key.
		_, err := originality.Verify(v.UID(), img.Signature)
		d.Original = new(err == nil)
	}
	rows, listed := []tags.Facts{}, false
	for _, a := range img.Applications {
		if a.ID == 0 && a.Name == nil { // This is the card itself.
			listed = KeySettings(a.KeySettings)&FreeListing != 0
			addKeyFacts(&d.Facts, a)
			continue
		}
		rows = append(rows, applicationFacts(a))
		d.WriteProtected = d.WriteProtected || guardsMessage(a, messageFile)
	}
	if listed || len(rows) > 0 {
		d.Facts.Add("applications", rows)
	}
}

// guardsMessage reports whether a has the NDEF file, and either wants a key to write it
// and read it back, or mirrors into it. The capability container need not say so.
func guardsMessage(a dump.Application, messageFile uint16) bool {
	return (string(a.Name) == ndefName || string(a.Name) == firstNDEFName) && slices.ContainsFunc(a.Files, func(f dump.File) bool {
		s, err := parseFileSettings(f.Settings)
		free := s.Rights.ReadWrite == Free || s.Rights.Write == Free && s.Rights.Read == Free
		return err == nil && f.ISOID == messageFile && f.ISOID != 0 && (!free || len(s.Mirror) > 0)
	})
}

func applicationFacts(a dump.Application) (row tags.Facts) {
	if a.ID != 0 {
		row.Add("id", fmt.Sprintf("%06X", a.ID))
	}
	if len(a.Name) > 0 {
		row.Add("name", facts.Hex(a.Name...))
	}
	addKeyFacts(&row, a)
	var files []tags.Facts
	for _, f := range a.Files {
		if s, err := parseFileSettings(f.Settings); err == nil {
			files = append(files, s.facts(f.Number))
		}
	}
	if files != nil {
		row.Add("files", files)
	}
	return row
}

func addKeyFacts(f *tags.Facts, a dump.Application) {
	if a.KeyCount > 0 {
		f.Add("keys", a.KeyCount)
		f.Add("cipher", Cipher(a.KeyFlags&0xC0).String())
	}
	if a.KeySettings != 0 {
		f.Add("key_settings", facts.Hex(a.KeySettings))
	}
	if len(a.KeyVersions) > 0 {
		f.Add("key_versions", facts.Hex(a.KeyVersions...))
	}
}

func (s FileSettings) facts(number byte) (f tags.Facts) {
	kind := fmt.Sprintf("%02X", byte(s.Type))
	if names := [...]string{"standard", "backup", "value", "linear records", "cyclic records"}; int(s.Type) < len(names) {
		kind = names[s.Type]
	}
	f.Add("number", int(number))
	f.Add("type", kind)
	f.Add("mode", [...]string{Plain: "plain", MAC: "MAC", Enciphered: "enciphered"}[s.Mode])
	f.Add("read", rightName(s.Rights.Read))
	f.Add("write", rightName(s.Rights.Write))
	f.Add("read_write", rightName(s.Rights.ReadWrite))
	f.Add("change", rightName(s.Rights.Change))
	if s.Size > 0 {
		f.Add("size", s.Size)
	}
	if s.MaxRecords > 0 {
		f.Add("records", s.Records)
		f.Add("max_records", s.MaxRecords)
	}
	if len(s.Mirror) > 0 {
		f.Add("mirror", facts.Hex(s.Mirror...))
	}
	if text := mirrored(s.Mirror); text != "" {
		f.Add("mirrored", text)
	}
	return f
}

// mirrored says in words what a mirror's settings put into the file, and with which keys.
func mirrored(mirror []byte) string {
	const withUID, withCounter, withData = 0x80, 0x40, 0x10
	if len(mirror) < 3 {
		return ""
	}
	options, metaKey, fileKey, offsets := mirror[0], mirror[2]>>4, mirror[2]&0x0F, mirror[3:]
	if at := 3 * int(options/withUID); metaKey == Free && len(offsets) >= at+3 && uint24(offsets[at:]) == max24 {
		options &^= withCounter // With this offset, which follows any UID's, the counter counts unseen.
	}
	var parts []string
	identity := map[byte]string{withUID: "UID", withCounter: "counter", withUID | withCounter: "UID and counter"}[options&(withUID|withCounter)]
	switch {
	case identity == "", metaKey == Never:
	case metaKey == Free:
		parts = append(parts, identity+" in clear")
	default:
		parts = append(parts, identity+" enciphered with "+rightName(metaKey))
	}
	if fileKey != Never {
		if options&withData != 0 {
			parts = append(parts, "data enciphered with "+rightName(fileKey))
		}
		parts = append(parts, "MAC with "+rightName(fileKey))
	}
	return strings.Join(parts, ", ")
}

func rightName(right byte) string {
	switch right {
	case Free:
		return "free"
	case Never:
		return "never"
	}
	return fmt.Sprint("key ", right)
}
