package desfire

import (
	"context"
	"fmt"
)

const (
	cmdCreateLinear = 0xC1
	cmdCreateCyclic = 0xC0
	cmdReadRecords  = 0xBB
	cmdWriteRecord  = 0x3B
	cmdUpdateRecord = 0xDB
	cmdClearRecords = 0xEB
)

// A RecordFile describes one to be created.
type RecordFile struct {
	Number byte
	ISOID  uint16 // in an application that has one, and only there
	Mode   Mode
	Rights Rights

	// A full linear file refuses a new record with StatusBoundary. A cyclic one
	// drops its oldest, and keeps MaxRecords-1.
	Cyclic     bool
	Size       int // of one record, in bytes
	MaxRecords int
}

// CreateRecordFile creates a record file in the selected application.
func (t *Tag) CreateRecordFile(ctx context.Context, f RecordFile) error {
	code, least := byte(cmdCreateLinear), 1
	if f.Cyclic {
		code, least = cmdCreateCyclic, 2
	}
	if f.Size < 1 || f.Size > max24 || f.MaxRecords < least || f.MaxRecords > max24 {
		return fmt.Errorf("this file needs %d or more records of 1 or more bytes, each number within 24 bits, not %d of %d", least, f.MaxRecords, f.Size)
	}
	return t.createFile(ctx, code, f.Number, f.ISOID, f.Mode, f.Rights, append24(append24(nil, f.Size), f.MaxRecords))
}

// WriteRecord writes data at an offset within a new record, which Commit adds to
// the file. All the writes before that go into the same record.
func (t *Tag) WriteRecord(ctx context.Context, file byte, offset int, data []byte, mode Mode) error {
	return t.changeRecord(ctx, cmdWriteRecord, []byte{file}, offset, data, mode)
}

// UpdateRecord writes into a record that exists, once Commit follows. The newest
// has the number 0. It needs a DESFire EV2 or later, and the right to ReadWrite.
func (t *Tag) UpdateRecord(ctx context.Context, file byte, number, offset int, data []byte, mode Mode) error {
	if number < 0 || number > max24 {
		return fmt.Errorf("no file has a record %d", number)
	}
	return t.changeRecord(ctx, cmdUpdateRecord, append24([]byte{file}, number), offset, data, mode)
}

func (t *Tag) changeRecord(ctx context.Context, code byte, header []byte, offset int, data []byte, mode Mode) error {
	if offset < 0 || len(data) == 0 || len(data) > maxChainedData || offset > max24-len(data) {
		return fmt.Errorf("%d bytes from offset %d lie outside any record", len(data), offset)
	}
	return t.do(ctx, request{
		what: onFile("writing a record of", header[0]), code: code,
		header: append24(append24(header, offset), len(data)), data: data, send: mode, file: true, changes: true,
	})
}

// ReadRecords leaves out the skip newest records, and appends the count before
// them to dst, oldest first. Each has size bytes; [Tag.FileSettings] tells that,
// and how many there are. Asking for more is StatusBoundary, which like any
// refusal aborts the transaction. Records that wait for Commit are not shown.
func (t *Tag) ReadRecords(ctx context.Context, dst []byte, file byte, skip, count, size int, mode Mode) ([]byte, error) {
	if skip < 0 || skip > max24 || count < 0 || size < 1 || count > maxAnswer/size {
		return dst, fmt.Errorf("%d records of %d bytes, after %d, lie outside any file", count, size, skip)
	}
	if count == 0 { // The card would take that for all of them.
		return dst, nil
	}
	data, err := t.call(ctx, request{
		what: onFile("reading the records of", file), code: cmdReadRecords,
		header: append24(append24([]byte{file}, skip), count), back: mode, size: count * size, file: true,
	})
	return append(dst, data...), err
}

// ClearRecords empties a record file, once Commit follows. Until then the file
// takes no new record. It needs the right to ReadWrite.
func (t *Tag) ClearRecords(ctx context.Context, file byte) error {
	return t.do(ctx, request{what: onFile("clearing", file), code: cmdClearRecords, header: []byte{file}, changes: true})
}
