package tagsim

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/tags/dump"
)

// The file types, in the first byte of the settings.
const (
	dfStandardFile = iota
	dfBackupFile
	dfValueFile
	dfLinearFile
	dfCyclicFile
)

// A dfRight is the position of a key number among a file's access rights.
type dfRight uint8

const (
	dfChangeRights dfRight = 0
	dfReadWrite    dfRight = 4
	dfWrite        dfRight = 8
	dfRead         dfRight = 12

	dfFree  = 0xE
	dfNever = 0xF
)

// Where a value file's numbers lie in its settings.
const (
	dfLowerLimit    = 4
	dfUpperLimit    = 8
	dfCreditLimit   = 12
	dfValueFlags    = 16
	dfLimitedCredit = 0x01
	dfFreeGetValue  = 0x02
)

// A dfChange is what a transaction has done to one file.
type dfChange struct {
	data     dump.Memory
	debited  int64
	refunded bool
	record   []byte // the new one, or nil
	cleared  bool
}

func dfInt(p []byte) int64 { return int64(int32(binary.LittleEndian.Uint32(p))) }

// dfMaxMemory is far more than any card has, and limits what an image may claim.
const dfMaxMemory = 1 << 20

// sizeFiles gives each file the size that its settings declare.
func (d *dfChip) sizeFiles() error {
	total := 0
	for _, a := range d.image.Applications {
		for i := range a.Files {
			f, size := &a.Files[i], 4
			switch s := f.Settings; {
			case len(s) == 0 || s[0] > dfCyclicFile:
				continue
			case s[0] <= dfBackupFile:
				size = dfNumber(s[4:])
			case s[0] != dfValueFile:
				size = int(min(int64(dfNumber(s[4:]))*int64(dfNumber(s[10:])), dfMaxMemory+1))
			}
			if total += size; total > dfMaxMemory {
				return fmt.Errorf("tagsim: the files are past the limit of %d bytes", dfMaxMemory)
			}
			if old := f.Data; old.Len() != size {
				f.Data = dump.NewMemory(size)
				if n := min(size, old.Len()); old.Known(0, n) {
					f.Data.Set(0, old.Bytes()[:n])
				}
			}
		}
	}
	return nil
}

func (d *dfChip) findFile(p []byte, types ...byte) (*dump.File, dfStatus) {
	if len(p) == 0 {
		return nil, dfLength
	}
	i := slices.IndexFunc(d.app.Files, func(f dump.File) bool { return f.Number == p[0] })
	switch {
	case d.atCardLevel():
		return nil, dfDenied
	case i < 0:
		return nil, dfNoSuchFile
	case len(d.app.Files[i].Settings) == 0:
		return nil, dfAuthError
	case len(types) > 0 && !slices.Contains(types, d.app.Files[i].Settings[0]):
		return nil, dfParameter
	}
	return &d.app.Files[i], dfOK
}

// permit returns the mode in which any of the rights grants access. Free access
// is always plain. A file whose settings are unknown can only be read.
func (d *dfChip) permit(f *dump.File, rights ...dfRight) (dfMode, dfStatus) {
	status := dfDenied
	if len(f.Settings) == 0 {
		if rights[0] == dfRead {
			status = dfOK
		}
		return dfPlain, status
	}
	for _, right := range rights {
		switch key := byte(binary.LittleEndian.Uint16(f.Settings[2:]) >> right & 0xF); {
		case d.holds(key):
			return [...]dfMode{dfPlain, dfMACed, dfPlain, dfEnciphered}[f.Settings[1]&3], dfOK
		case key == dfFree:
			status = dfOK
		case key != dfNever && status != dfOK:
			status = dfAuthError
		}
	}
	return dfPlain, status
}

func (d *dfChip) fileNumbers([]byte) (numbers []byte, status dfStatus) {
	for _, f := range d.app.Files {
		numbers = append(numbers, f.Number)
	}
	return numbers, d.allow(false, dfFreeListing)
}

func (d *dfChip) fileISOIDs([]byte) (ids []byte, status dfStatus) {
	for _, f := range d.app.Files {
		if f.ISOID != 0 {
			ids = binary.LittleEndian.AppendUint16(ids, f.ISOID)
		}
	}
	return ids, d.allow(false, dfFreeListing)
}

func (d *dfChip) fileSettings(p []byte) ([]byte, dfStatus) {
	f, status := d.findFile(p)
	if status != dfOK {
		return nil, status
	}
	return f.Settings, d.allow(false, dfFreeListing)
}

// addFile creates f, once the key settings and the memory allow it.
func (d *dfChip) addFile(f dump.File, content []byte, size, cost int) dfStatus {
	if status := d.allow(false, dfFreeCreation); status != dfOK {
		return status
	}
	switch {
	case f.Number > 31, f.Settings[1] > 3, cost == 0:
		return dfParameter
	case slices.ContainsFunc(d.app.Files, func(g dump.File) bool { return f.Number == g.Number || f.ISOID != 0 && f.ISOID == g.ISOID }):
		return dfDuplicate
	}
	if status := d.spend(cost); status != dfOK {
		return status
	}
	f.Data = dump.MemoryOf(append(content, make([]byte, size-len(content))...))
	d.app.Files, d.file = append(d.app.Files, f), nil
	return dfOK
}

// newFile reads a command that creates a file: its number, its ISO ID where the
// application has those, and n bytes of settings.
func (d *dfChip) newFile(fileType byte, p []byte, n int) (dump.File, dfStatus) {
	named := d.app.KeyFlags&dfISOFileIDs != 0
	if named && len(p) != 3+n || !named && len(p) != 1+n {
		return dump.File{}, dfLength
	}
	f := dump.File{Number: p[0], Settings: append([]byte{fileType}, p[len(p)-n:]...)}
	if named {
		f.ISOID = binary.LittleEndian.Uint16(p[1:])
	} else if d.major() == dfD40 && d.app.ID == dfMappingOneAID {
		f.ISOID = 0xE100 | uint16(f.Number)
	}
	return f, dfOK
}

func (d *dfChip) createDataFile(fileType byte, p []byte) dfStatus {
	f, status := d.newFile(fileType, p, 6)
	if status != dfOK {
		return status
	}
	size := dfNumber(f.Settings[4:])
	return d.addFile(f, nil, size, size*int(1+fileType))
}

func (d *dfChip) createValueFile(p []byte) ([]byte, dfStatus) {
	if lower, upper, value := dfInt(p[4:]), dfInt(p[8:]), dfInt(p[12:]); value < lower || value > upper {
		return nil, dfBoundary
	}
	f := dump.File{Number: p[0], Settings: slices.Concat([]byte{dfValueFile}, p[1:12], []byte{0, 0, 0, 0, p[16]})}
	return nil, d.addFile(f, p[12:16], 4, 32)
}

func (d *dfChip) deleteFile(p []byte) ([]byte, dfStatus) {
	_, status := d.findFile(p)
	if status == dfOK {
		status = d.allow(false, dfFreeCreation)
	}
	if status == dfOK {
		d.app.Files, d.file = slices.DeleteFunc(d.app.Files, func(f dump.File) bool { return f.Number == p[0] }), nil
		delete(d.changes, p[0])
	}
	return nil, status
}

func (d *dfChip) changeFileSettings(p []byte) ([]byte, dfStatus) {
	f, status := d.findFile(p)
	if status == dfOK {
		_, status = d.permit(f, dfChangeRights)
	}
	if status != dfOK {
		return nil, status
	}
	mode, size := dfEnciphered, 3
	if f.Settings[2]&0xF == dfFree {
		mode = dfPlain
	}
	if d.dna {
		size = dfAnySize
	}
	data, status := d.session.open(0x5F, p, 1, size, mode)
	switch {
	case status != dfOK:
		return nil, status
	case len(data) < 3:
		return nil, dfLength
	}
	settings := slices.Clone(f.Settings)
	copy(settings[1:4], data)
	if d.dna {
		settings = append(settings[:7], data[3:]...)
		if _, ok := parseMirror(settings); !ok || data[0]&dnaMirrorOn != 0 && f.Number != dnaNDEFFile {
			return nil, dfParameter
		}
	} else if data[0] > 3 {
		return nil, dfParameter
	}
	if settings[1]&dnaMirrorOn != 0 {
		d.image.Counters[dnaCounter].Value = 0
	}
	f.Settings = settings
	return d.session.seal(nil, mode.acknowledgement()), dfOK
}

// read is ReadData, ReadRecords and GetValue.
func (d *dfChip) read(code byte, p []byte) ([]byte, dfStatus) {
	types, rights, header := []byte{dfStandardFile, dfBackupFile}, []dfRight{dfRead, dfReadWrite}, 7
	switch code {
	case 0x6C:
		types, rights, header = []byte{dfValueFile}, append(rights, dfWrite), 1
	case 0xBB:
		types = []byte{dfLinearFile, dfCyclicFile}
	}
	f, status := d.findFile(p, types...)
	if status != dfOK {
		return nil, status
	}
	mode, status := d.permit(f, rights...)
	if status != dfOK && (code != 0x6C || f.Settings[dfValueFlags]&dfFreeGetValue == 0) {
		return nil, status
	}
	if status = d.session.openRequest(code, p, header, mode); status != dfOK {
		return nil, status
	}
	size := int64(f.Data.Len())
	from, to := int64(0), size
	if header == 7 {
		offset, count := int64(dfNumber(p[1:])), int64(dfNumber(p[4:]))
		if from = offset; code == 0xBB { // Records count back from the newest.
			record := int64(dfNumber(f.Settings[4:]))
			if from, to = 0, size-offset*record; count != 0 {
				from = to - count*record
			}
		} else if count != 0 {
			to = from + count
		}
	}
	switch {
	case from < 0 || from >= to || to > size:
		return nil, dfBoundary
	case !f.Data.Known(int(from), int(to-from)):
		return nil, dfDenied
	}
	return d.send(d.session.seal(d.content(f)[from:to], mode))
}

func (d *dfChip) change(f *dump.File) *dfChange {
	if d.changes == nil {
		d.changes = map[byte]*dfChange{}
	}
	if d.changes[f.Number] == nil {
		d.changes[f.Number] = &dfChange{data: f.Data.Clone()}
	}
	return d.changes[f.Number]
}

func (d *dfChip) write(code byte, p []byte) ([]byte, dfStatus) {
	const header = 7
	if len(p) < header {
		return nil, dfLength
	}
	f, status := d.findFile(p, dfStandardFile, dfBackupFile)
	if status != dfOK {
		return nil, status
	}
	mode, status := d.permit(f, dfWrite, dfReadWrite)
	offset, size := dfNumber(p[1:]), dfNumber(p[4:])
	switch {
	case status != dfOK:
		return nil, status
	case size == 0:
		return nil, dfLength
	case offset+size > f.Data.Len():
		return nil, dfBoundary
	case len(p) < header+d.session.sealedSize(size, mode) && !d.dna:
		d.next = func(more []byte) ([]byte, dfStatus) { return d.write(code, append(p, more...)) }
		return nil, dfMore
	}
	data, status := d.session.open(code, p, header, size, mode)
	if status != dfOK {
		return nil, status
	}
	if f.Settings[0] == dfBackupFile {
		d.change(f).data.Set(offset, data)
	} else {
		f.Data.Set(offset, data)
	}
	return d.session.seal(nil, mode.acknowledgement()), dfOK
}

// changeValue is Credit, Debit and LimitedCredit.
func (d *dfChip) changeValue(code byte, p []byte) ([]byte, dfStatus) {
	const credit, limitedCredit, debit = 0x0C, 0x1C, 0xDC
	f, status := d.findFile(p, dfValueFile)
	if status != dfOK {
		return nil, status
	}
	rights := map[byte][]dfRight{credit: {dfReadWrite}, limitedCredit: {dfReadWrite, dfWrite}, debit: {dfReadWrite, dfWrite, dfRead}}
	mode, status := d.permit(f, rights[code]...)
	if status != dfOK {
		return nil, status
	}
	data, status := d.session.open(code, p, 1, 4, mode)
	if status != dfOK {
		return nil, status
	}
	amount, c := dfInt(data), d.change(f)
	switch {
	case amount < 0:
		return nil, dfParameter
	case !f.Data.Known(0, 4), code == limitedCredit && (f.Settings[dfValueFlags]&dfLimitedCredit == 0 || c.refunded):
		return nil, dfDenied
	case code == limitedCredit && amount > dfInt(f.Settings[dfCreditLimit:]):
		return nil, dfBoundary
	case code == limitedCredit:
		c.refunded = true
	case code == debit:
		c.debited, amount = c.debited+amount, -amount
	}
	value := dfInt(c.data.Bytes()) + amount
	if value < dfInt(f.Settings[dfLowerLimit:]) || value > dfInt(f.Settings[dfUpperLimit:]) {
		return nil, dfBoundary
	}
	c.data.Set(0, binary.LittleEndian.AppendUint32(nil, uint32(value)))
	return d.session.seal(nil, mode.acknowledgement()), dfOK
}

func (d *dfChip) commit([]byte) ([]byte, dfStatus) {
	for i := range d.app.Files {
		f := &d.app.Files[i]
		if c := d.changes[f.Number]; c != nil {
			f.Data = c.data
			if f.Settings[0] >= dfLinearFile {
				c.commitRecords(f)
			}
			if c.debited > 0 || c.refunded { // The limit follows the debits even while limited credit is off.
				binary.LittleEndian.PutUint32(f.Settings[dfCreditLimit:], uint32(c.debited))
			}
		}
	}
	return d.abort(nil)
}

func (d *dfChip) abort([]byte) ([]byte, dfStatus) {
	if len(d.changes) == 0 {
		return nil, dfNoChanges
	}
	d.changes = nil
	return nil, dfOK
}
