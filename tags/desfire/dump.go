package desfire

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
	"github.com/tapkern/tapkern/tags/internal/isodep"
)

// No card is near these limits on what one may claim to hold.
const (
	maxDumpBytes        = 1 << 20
	maxDumpApplications = 1024
)

type dumper struct {
	*Tag
	progress           dump.Progress
	version            Version
	listOnly           bool // Files are listed, but not read.
	done, total, bytes int
}

// unlessRefused lets a dump go on without what the card withholds.
func unlessRefused(err error) error {
	if refused(err) {
		return nil
	}
	return err
}

func (d *dumper) type4(ctx context.Context, progress dump.Progress) (img *dump.Image, err error) {
	err = d.withISO(ctx, func(ctx context.Context) error { img, err = d.iso.Dump(ctx, progress); return err })
	return img, err
}

func (d *dumper) image(ctx context.Context) (*dump.Image, error) {
	v, ours, err := d.chip(ctx)
	if err != nil {
		return nil, err
	}
	if !ours {
		return d.type4(ctx, d.progress)
	}
	d.version = v
	return d.chipImage(ctx)
}

// chipImage reads a DESFire or NTAG 424 DNA.
func (d *dumper) chipImage(ctx context.Context) (*dump.Image, error) {
	v := d.version
	img, err := isodep.NewImage(ctx, d.card)
	if err != nil {
		return nil, err
	}
	img.Version = v[:]
	if img.Signature, err = d.Signature(ctx); unlessRefused(err) != nil {
		return nil, err
	}
	if v.Product() == tags.NTAG424DNA {
		img.Product, img.Applications = tags.NTAG424DNA, []dump.Application{{Name: []byte(ndefName), ISOID: ndefISOID}}
		if err := d.SelectNDEF(ctx); err != nil {
			return nil, err
		}
		a := &img.Applications[0]
		a.KeyCount, a.KeyFlags = 5, byte(AES)
		if err := d.content(ctx, a); err != nil {
			return nil, err
		}
		return img, nil
	}
	img.Product = v.Product()
	if err := d.SelectApplication(ctx, 0); err != nil {
		return nil, err
	}
	if img.FreeMemory, err = d.FreeMemory(ctx); unlessRefused(err) != nil {
		return nil, err
	}
	img.Applications, err = d.list(ctx)
	if refused(err) && !d.listOnly {
		if tag, err := d.type4(ctx, d.progress); !errors.Is(err, tags.ErrNoNDEF) {
			return tag, err
		}
	} else if unlessRefused(err) != nil {
		return nil, err
	}
	for i := range img.Applications {
		if err := d.application(ctx, &img.Applications[i]); err != nil {
			return nil, err
		}
	}
	return img, nil
}

// list returns the card itself and its applications, with their ISO names.
func (d *dumper) list(ctx context.Context) ([]dump.Application, error) {
	all := []dump.Application{{}}
	find := func(id uint32) int { return slices.IndexFunc(all, func(a dump.Application) bool { return a.ID == id }) }
	ids, err := d.Applications(ctx)
	if err != nil {
		return all, err
	}
	if len(ids) > maxDumpApplications {
		return nil, fmt.Errorf("%w: %d applications are past the limit of %d", tags.ErrCorrupt, len(ids), maxDumpApplications)
	}
	for _, id := range ids {
		if find(id) < 0 {
			all = append(all, dump.Application{ID: id})
		}
	}
	if i := find(firstNDEFID); i >= 0 && d.version.first() {
		all[i].Name = []byte(firstNDEFName)
	}
	// Each frame names one application, and only its length tells the name's.
	code := byte(cmdApplicationNames)
	for range all {
		b, status, err := d.frame(ctx, code, nil)
		if err != nil {
			return all, unlessRefused(err)
		}
		if len(b) >= 5 && len(b) <= 5+16 && find(uint32(uint24(b))) > 0 {
			a := &all[find(uint32(uint24(b)))]
			a.ISOID, a.Name = binary.LittleEndian.Uint16(b[3:]), append([]byte(nil), b[5:]...)
		}
		if code = byte(statusMore); status == statusOK {
			return all, nil
		}
	}
	return nil, fmt.Errorf("%w: the card has more names than applications", tags.ErrCorrupt)
}

func (d *dumper) application(ctx context.Context, a *dump.Application) error {
	if err := d.SelectApplication(ctx, a.ID); err != nil {
		return unlessRefused(err)
	}
	settings, err := d.keySettings(ctx)
	if err == nil {
		a.KeySettings, a.KeyCount, a.KeyFlags = settings[0], min(int(settings[1]&0x0F), maxKeys), settings[1]&0xF0
	} else if !refused(err) {
		return err
	}
	if err := d.content(ctx, a); !refused(err) {
		return err
	}
	if d.listOnly || string(a.Name) != ndefName && string(a.Name) != firstNDEFName {
		return nil
	}
	// The files of an NDEF application are known without its list.
	tag, err := d.type4(ctx, nil)
	if errors.Is(err, tags.ErrNoNDEF) || errors.Is(err, tags.ErrAccess) {
		return nil
	} else if err != nil {
		return err
	}
	a.Files = tag.Applications[0].Files
	a.Files = a.Files[:min(len(a.Files), 31)]
	for i := range a.Files {
		a.Files[i].Number = byte(1 + i)
	}
	return nil
}

// content reads the selected application's key versions and files.
func (d *dumper) content(ctx context.Context, a *dump.Application) error {
	for number := range byte(a.KeyCount) {
		version, err := d.KeyVersion(ctx, number)
		if refused(err) {
			break
		} else if err != nil {
			return err
		}
		a.KeyVersions = append(a.KeyVersions, version)
	}
	if a.ID == 0 && a.Name == nil {
		return nil
	}
	files, err := d.isoFiles(ctx, d.version)
	if err != nil {
		return err
	}
	d.total += len(files)
	for _, f := range files {
		data, err := d.file(ctx, f)
		if unlessRefused(err) != nil {
			return err
		}
		a.Files = append(a.Files, dump.File{ISOID: f.id, Number: f.number, Settings: f.raw, Data: data})
		d.done++
		d.progress.Report(d.done, d.total)
	}
	return nil
}

// file returns a file's content, which is unknown if the card refuses it.
func (d *dumper) file(ctx context.Context, f isoFile) (m dump.Memory, err error) {
	if d.listOnly {
		return m, nil
	}
	size := int64(f.Size)
	switch f.Type {
	case ValueFile:
		size = 4
	case LinearRecordFile, CyclicRecordFile:
		size *= int64(f.Records)
	}
	if size > int64(maxDumpBytes-d.bytes) {
		return m, fmt.Errorf("%w: the files are past the limit of %d bytes", tags.ErrCorrupt, maxDumpBytes)
	}
	d.bytes += int(size)
	var data []byte
	switch {
	case size == 0:
	case f.Type == ValueFile:
		data, err = d.call(ctx, request{what: onFile("reading", f.number), code: cmdValue, header: []byte{f.number}, size: 4, file: true})
	case f.Type == LinearRecordFile, f.Type == CyclicRecordFile:
		data, err = d.ReadRecords(ctx, nil, f.number, 0, f.Records, f.Size, Plain)
	default:
		data, err = d.ReadData(ctx, nil, f.number, 0, f.Size, Plain)
	}
	m = dump.NewMemory(int(size))
	m.Set(0, data)
	return m, err
}
