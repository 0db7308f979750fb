package desfire

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
)

const (
	cmdFiles              = 0x6F
	cmdISOFiles           = 0x61
	cmdFileSettings       = 0xF5
	cmdChangeFileSettings = 0x5F
	cmdCreateStandard     = 0xCD
	cmdCreateBackup       = 0xCB
	cmdCreateValue        = 0xCC
	cmdDeleteFile         = 0xDF

	flagMirror = 0x40
)

// A Mode is how a file's data travels. The card uses the file's own mode where
// the session's key grants the access, and Plain where only Free does.
type Mode byte

// The modes, by their codes on the card.
const (
	Plain      Mode = 0x00
	MAC        Mode = 0x01
	Enciphered Mode = 0x03
)

func (m Mode) valid() bool { return m == Plain || m == MAC || m == Enciphered }

// Rights names the key that grants each kind of access to a file: a key's
// number, Free or Never. On a value file Read allows Value and Debit, Write adds
// LimitedCredit, and ReadWrite adds Credit.
type Rights struct{ Read, Write, ReadWrite, Change byte }

// The rights that are no key.
const (
	Free  = 0x0E
	Never = 0x0F
)

func appendAccess(dst []byte, mode Mode, r Rights) ([]byte, error) {
	if !mode.valid() || max(r.Read, r.Write, r.ReadWrite, r.Change) > Never {
		return nil, errors.New("a file's mode is Plain, MAC or Enciphered, and each right a key from 0 to 13, Free or Never")
	}
	return append(dst, byte(mode), r.ReadWrite<<4|r.Change, r.Read<<4|r.Write), nil
}

// A FileType is a kind of file.
type FileType byte

// The file types, by their codes on the card.
const (
	StandardFile FileType = iota
	BackupFile            // a data file whose writes wait for Commit
	ValueFile
	LinearRecordFile
	CyclicRecordFile
)

// FileSettings describes a file. Which fields apply depends on Type.
type FileSettings struct {
	Type   FileType
	Mode   Mode
	Rights Rights

	Size                int // in bytes, of a data file or of one record
	Records, MaxRecords int

	Lower, Upper  int32 // a value's limits
	LimitedCredit bool  // whether that is allowed,
	CreditLimit   int32 // and up to how much at present

	// Mirror is set where an NTAG 424 DNA mirrors a SUN message into the file:
	// SDMOptions, SDMAccessRights and the offsets, as its data sheet lays them out.
	Mirror []byte
}

func parseFileSettings(b []byte) (FileSettings, error) {
	sizes := [...]int{StandardFile: 7, BackupFile: 7, ValueFile: 17, LinearRecordFile: 13, CyclicRecordFile: 13}
	if len(b) < 4 || int(b[0]) < len(sizes) && len(b) < sizes[b[0]] {
		return FileSettings{}, wrongSize(len(b))
	}
	s := FileSettings{Type: FileType(b[0]), Mode: Mode(b[1] & 3), Rights: Rights{b[3] >> 4, b[3] & 0x0F, b[2] >> 4, b[2] & 0x0F}}
	if !s.Mode.valid() { // The fourth code means plain too.
		s.Mode = Plain
	}
	number := func(at int) int32 { return int32(binary.LittleEndian.Uint32(b[at:])) }
	switch s.Type {
	case StandardFile, BackupFile:
		if s.Size = uint24(b[4:]); b[1]&flagMirror != 0 {
			s.Mirror = b[7:]
		}
	case ValueFile:
		s.Lower, s.Upper, s.CreditLimit, s.LimitedCredit = number(4), number(8), number(12), b[16]&1 != 0
	case LinearRecordFile, CyclicRecordFile:
		s.Size, s.MaxRecords, s.Records = uint24(b[4:]), uint24(b[7:]), uint24(b[10:])
	}
	return s, nil
}

func onFile(verb string, file byte) string { return fmt.Sprintf("%s file %d", verb, file) }

// Files lists the numbers of the selected application's files.
func (t *Tag) Files(ctx context.Context) ([]byte, error) {
	return t.call(ctx, request{what: "listing the files", code: cmdFiles, size: anySize})
}

// FileSettings describes a file of the selected application.
func (t *Tag) FileSettings(ctx context.Context, file byte) (FileSettings, error) {
	data, err := t.rawFileSettings(ctx, file)
	if err != nil {
		return FileSettings{}, err
	}
	return parseFileSettings(data)
}

func (t *Tag) rawFileSettings(ctx context.Context, file byte) ([]byte, error) {
	return t.call(ctx, request{what: onFile("reading the settings of", file), code: cmdFileSettings, header: []byte{file}, size: anySize})
}

// A DataFile describes one to be created.
type DataFile struct {
	Number byte
	ISOID  uint16 // in an application that has one, and only there
	Backup bool
	Mode   Mode
	Rights Rights
	Size   int // in bytes
}

// CreateDataFile creates a standard or backup file in the selected application.
func (t *Tag) CreateDataFile(ctx context.Context, f DataFile) error {
	if f.Size < 1 || f.Size > max24 {
		return fmt.Errorf("a file has 1 to %d bytes, not %d", max24, f.Size)
	}
	code := byte(cmdCreateStandard)
	if f.Backup {
		code = cmdCreateBackup
	}
	return t.createFile(ctx, code, f.Number, f.ISOID, f.Mode, f.Rights, append24(nil, f.Size))
}

// createFile sends what all kinds of file have, and then the rest.
func (t *Tag) createFile(ctx context.Context, code, number byte, id uint16, mode Mode, rights Rights, rest []byte) error {
	header := []byte{number}
	if id != 0 {
		header = binary.LittleEndian.AppendUint16(header, id)
	}
	header, err := appendAccess(header, mode, rights)
	if err != nil {
		return err
	}
	return t.do(ctx, request{what: onFile("creating", number), code: code, header: append(header, rest...)})
}

// A Purse describes a value file to be created.
type Purse struct {
	Number              byte
	Mode                Mode
	Rights              Rights
	Lower, Upper, Value int32
	LimitedCredit       bool
}

// CreateValueFile creates a value file in the selected application.
func (t *Tag) CreateValueFile(ctx context.Context, p Purse) error {
	rest := make([]byte, 13)
	for i, n := range [...]int32{p.Lower, p.Upper, p.Value} {
		binary.LittleEndian.PutUint32(rest[4*i:], uint32(n))
	}
	if p.LimitedCredit {
		rest[12] = 1
	}
	return t.createFile(ctx, cmdCreateValue, p.Number, 0, p.Mode, p.Rights, rest)
}

// DeleteFile deletes a file of the selected application, for good.
func (t *Tag) DeleteFile(ctx context.Context, file byte) error {
	return t.do(ctx, request{what: onFile("deleting", file), code: cmdDeleteFile, header: []byte{file}})
}

// ChangeFileSettings gives a file the Mode, Rights and Mirror of s. Once the right
// to Change is Never, they are final. It needs a session with the key that has
// that right, and no session where the right is Free.
func (t *Tag) ChangeFileSettings(ctx context.Context, file byte, s FileSettings) error {
	mode := Plain
	if t.session != nil {
		mode = Enciphered
	}
	return t.changeFileSettings(ctx, file, s, mode)
}

func (t *Tag) changeFileSettings(ctx context.Context, file byte, s FileSettings, mode Mode) error {
	const maxMirror = 27 // the options, the rights and eight numbers
	data, err := appendAccess(nil, s.Mode, s.Rights)
	if err != nil {
		return err
	}
	if len(s.Mirror) > maxMirror {
		return fmt.Errorf("a mirror's settings have at most %d bytes, not %d", maxMirror, len(s.Mirror))
	}
	if len(s.Mirror) > 0 {
		data[0] |= flagMirror
	}
	return t.do(ctx, request{
		what: onFile("changing the settings of", file), code: cmdChangeFileSettings,
		header: []byte{file}, data: append(data, s.Mirror...), send: mode, file: true,
	})
}
