package tagsim

import "github.com/tapkern/tapkern/tags/dump"

// Where a record file's numbers lie in its settings.
const (
	dfRecordSize = 4
	dfMaxRecords = 7
	dfRecords    = 10
)

func (d *dfChip) createRecordFile(fileType byte, p []byte) dfStatus {
	f, status := d.newFile(fileType, p, 9)
	if status != dfOK {
		return status
	}
	size, most := dfNumber(f.Settings[dfRecordSize:]), dfNumber(f.Settings[dfMaxRecords:])
	if fileType == dfCyclicFile && most < 2 { // One record is kept for the transaction.
		return dfParameter
	}
	f.Settings = append(f.Settings, 0, 0, 0)
	return d.addFile(f, nil, 0, int(min(int64(size)*int64(most), dfMaxMemory)))
}

// writeRecord is WriteRecord and UpdateRecord. All the writes of one transaction
// go into one new record.
func (d *dfChip) writeRecord(code byte, p []byte) ([]byte, dfStatus) {
	header, rights, update := 7, []dfRight{dfWrite, dfReadWrite}, code == 0xDB
	if update {
		header, rights = 10, rights[1:]
	}
	if len(p) < header {
		return nil, dfLength
	}
	f, status := d.findFile(p, dfLinearFile, dfCyclicFile)
	if status != dfOK {
		return nil, status
	}
	mode, status := d.permit(f, rights...)
	offset, n := dfNumber(p[header-6:]), dfNumber(p[header-3:])
	size, count := dfNumber(f.Settings[dfRecordSize:]), dfNumber(f.Settings[dfRecords:])
	switch {
	case status != dfOK:
		return nil, status
	case n == 0:
		return nil, dfLength
	case d.change(f).cleared:
		return nil, dfDenied
	case offset+n > size, size > dfMaxMemory, update && dfNumber(p[1:]) >= count,
		!update && f.Settings[0] == dfLinearFile && count >= dfNumber(f.Settings[dfMaxRecords:]):
		return nil, dfBoundary
	case len(p) < header+d.session.sealedSize(n, mode):
		d.next = func(more []byte) ([]byte, dfStatus) { return d.writeRecord(code, append(p, more...)) }
		return nil, dfMore
	}
	data, status := d.session.open(code, p, header, n, mode)
	if status != dfOK {
		return nil, status
	}
	c := d.change(f)
	if update {
		c.data.Set((count-1-dfNumber(p[1:]))*size+offset, data)
	} else {
		c.record = append(c.record, make([]byte, size-len(c.record))...)
		copy(c.record[offset:], data)
	}
	return d.session.seal(nil, mode.acknowledgement()), dfOK
}

func (d *dfChip) clearRecords(p []byte) ([]byte, dfStatus) {
	f, status := d.findFile(p, dfLinearFile, dfCyclicFile)
	if status == dfOK {
		_, status = d.permit(f, dfReadWrite)
	}
	if status == dfOK {
		d.change(f).cleared = true
	}
	return nil, status
}

// commitRecords adds the new record to f, or empties it. A cyclic file keeps one
// record less than its maximum, and drops the oldest.
func (c *dfChange) commitRecords(f *dump.File) {
	size, count := len(c.record), dfNumber(f.Settings[dfRecords:])
	switch {
	case c.cleared:
		f.Data, count = dump.Memory{}, 0
	case size > 0:
		if f.Settings[0] == dfCyclicFile {
			count = max(0, min(count, dfNumber(f.Settings[dfMaxRecords:])-2))
		}
		f.Data = dump.NewMemory((count + 1) * size)
		for i, from := 0, c.data.Len()-count*size; i < count; i, from = i+1, from+size {
			if c.data.Known(from, size) {
				f.Data.Set(i*size, c.data.Bytes()[from:from+size])
			}
		}
		f.Data.Set(count*size, c.record)
		count++
	}
	dfAppendNumber(f.Settings[:dfRecords], count)
}
