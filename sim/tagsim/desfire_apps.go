package tagsim

import (
	"bytes"
	"encoding/binary"
	"slices"

	"github.com/tapkern/tapkern/tags/dump"
)

// The bits of the key settings, and the flags beside the key count.
const (
	dfKeyChangeable      = 0x01
	dfFreeListing        = 0x02
	dfFreeCreation       = 0x04
	dfSettingsChangeable = 0x08

	dfISOFileIDs = 0x20
	df3K3DES     = 0x40
	dfAES        = 0x80
)

const (
	dfMaxApplications = 28
	dfApplicationCost = 96       // bytes of memory
	dfMappingOneAID   = 0xEEEE10 // which the first DESFire selects by the NDEF name
)

// dfManagement holds the commands whose protection depends on no file. A size
// of -1 leaves the check to the command.
var dfManagement = map[byte]struct {
	size int
	run  func(d *dfChip, p []byte) ([]byte, dfStatus)
}{
	0x60: {0, (*dfChip).version},
	0x6E: {0, func(d *dfChip, _ []byte) ([]byte, dfStatus) { return dfAppendNumber(nil, d.image.FreeMemory), dfOK }},
	0x51: {0, (*dfChip).cardUID},
	0x3C: {1, (*dfChip).signature},
	0x45: {0, (*dfChip).keySettings},
	0x64: {1, (*dfChip).keyVersion},
	0x6A: {0, (*dfChip).applicationIDs},
	0x6D: {0, (*dfChip).applicationNames},
	0xCA: {-1, (*dfChip).createApplication},
	0xDA: {3, (*dfChip).deleteApplication},
	0xFC: {0, (*dfChip).format},
	0x6F: {0, (*dfChip).fileNumbers},
	0x61: {0, (*dfChip).fileISOIDs},
	0xF5: {1, (*dfChip).fileSettings},
	0xCD: {-1, func(d *dfChip, p []byte) ([]byte, dfStatus) { return nil, d.createDataFile(dfStandardFile, p) }},
	0xCB: {-1, func(d *dfChip, p []byte) ([]byte, dfStatus) { return nil, d.createDataFile(dfBackupFile, p) }},
	0xC1: {-1, func(d *dfChip, p []byte) ([]byte, dfStatus) { return nil, d.createRecordFile(dfLinearFile, p) }},
	0xC0: {-1, func(d *dfChip, p []byte) ([]byte, dfStatus) { return nil, d.createRecordFile(dfCyclicFile, p) }},
	0xEB: {1, (*dfChip).clearRecords},
	0xCC: {17, (*dfChip).createValueFile},
	0xDF: {1, (*dfChip).deleteFile},
	0xC7: {0, (*dfChip).commit},
	0xA7: {0, (*dfChip).abort},
}

func (d *dfChip) application(id uint32) *dump.Application {
	for i := range d.image.Applications {
		if a := &d.image.Applications[i]; a.ID == id {
			return a
		}
	}
	return nil
}

func (d *dfChip) atCardLevel() bool { return !d.dna && d.app.ID == 0 }

func (d *dfChip) holds(key byte) bool { return d.session != nil && d.session.key == key }

// allow checks a command that belongs at card level or in an application, and
// needs the master key unless the key settings have the bit free.
func (d *dfChip) allow(cardLevel bool, free byte) dfStatus {
	switch {
	case cardLevel != d.atCardLevel():
		return dfDenied
	case d.app.KeySettings&free != 0, d.holds(0):
		return dfOK
	case free == dfFreeListing && !d.knowsKeys() && (len(d.app.Files) > 0 || cardLevel && len(d.image.Applications) > 1):
		return dfOK // The settings are unknown, but whoever made the image got the list.
	}
	return dfAuthError
}

// version hides the UID of a card that shows a random one.
func (d *dfChip) version([]byte) ([]byte, dfStatus) {
	version := slices.Clone(d.image.Version)
	if len(d.image.UID) == 4 && d.image.UID[0] == 0x08 {
		clear(version[14:21])
	}
	return version, dfOK
}

func (d *dfChip) cardUID([]byte) ([]byte, dfStatus) {
	if d.session == nil {
		return nil, dfAuthError
	}
	return d.image.Version[14:21], dfOK
}

func (d *dfChip) signature([]byte) ([]byte, dfStatus) {
	signature := make([]byte, 56)
	copy(signature, d.image.Signature)
	return signature, dfOK
}

func (d *dfChip) keySettings([]byte) ([]byte, dfStatus) {
	if !d.knowsKeys() {
		return nil, dfAuthError
	}
	return []byte{d.app.KeySettings, d.app.KeyFlags | byte(d.app.KeyCount)}, d.allow(d.atCardLevel(), dfFreeListing)
}

// knowsKeys reports whether the image tells the application's key settings.
func (d *dfChip) knowsKeys() bool { return d.app.KeyCount > 0 || d.app.KeySettings != 0 }

func (d *dfChip) hasKey(n byte) bool { return int(n) < d.app.KeyCount || n == 0 && !d.knowsKeys() }

func (d *dfChip) keyVersion(p []byte) ([]byte, dfStatus) {
	switch {
	case !d.hasKey(p[0]):
		return nil, dfNoSuchKey
	case int(p[0]) < len(d.app.KeyVersions):
		return []byte{d.app.KeyVersions[p[0]]}, dfOK
	}
	return []byte{0}, dfOK
}

func dfKeySize(flags byte) int {
	if flags&df3K3DES != 0 {
		return 24
	}
	return 16
}

// key returns a copy of a key. A DES key is stored twice over.
func (d *dfChip) key(n byte) []byte {
	key := make([]byte, dfKeySize(d.app.KeyFlags))
	if int(n) < len(d.app.Keys) {
		stored := d.app.Keys[n].Bytes()
		if copy(key, stored) == 8 {
			copy(key[8:], stored)
		}
	}
	return key
}

func (d *dfChip) mayChangeKey(n byte) dfStatus {
	needed := d.app.KeySettings >> 4
	switch {
	case !d.hasKey(n):
		return dfNoSuchKey
	case n == 0 && d.app.KeySettings&dfKeyChangeable == 0, n != 0 && needed == 0xF:
		return dfDenied
	case n == 0, n == needed:
		needed = 0
	case needed == 0xE:
		needed = n
	}
	if !d.holds(needed) {
		return dfAuthError
	}
	return dfOK
}

func (d *dfChip) changeKey(p []byte) ([]byte, dfStatus) {
	if len(p) < 2 {
		return nil, dfLength
	}
	n, flags := p[0], d.app.KeyFlags
	if d.atCardLevel() && d.major() > dfD40 && n < 0xC0 { // Only the card's master key can change its cipher.
		n, flags = n&0x3F, n&0xC0
	}
	if status := d.mayChangeKey(n); status != dfOK {
		return nil, status
	}
	size, own := dfKeySize(flags), d.holds(n)
	plain, check, status := d.session.openKey(p, size+int(flags>>7), own)
	if status != dfOK {
		return nil, status
	}
	key := plain[:size]
	if !own {
		for i, b := range d.key(n) {
			key[i] ^= b
		}
		if !bytes.Equal(check, d.session.checksum(key)) {
			return nil, dfIntegrity
		}
	}
	var version byte
	for _, b := range key[:8] {
		version = version<<1 | b&1
	}
	if flags&dfAES != 0 {
		version = plain[size]
	}
	a := d.app
	for len(a.Keys) <= int(n) {
		a.Keys = append(a.Keys, dump.MemoryOf(make([]byte, size)))
	}
	for len(a.KeyVersions) <= int(n) {
		a.KeyVersions = append(a.KeyVersions, 0)
	}
	a.Keys[n], a.KeyVersions[n], a.KeyFlags = dump.MemoryOf(key), version, flags
	if own {
		d.session = nil
	}
	return d.session.seal(nil, dfUnprotected), dfOK
}

func (d *dfChip) changeKeySettings(p []byte) ([]byte, dfStatus) {
	switch {
	case !d.holds(0):
		return nil, dfAuthError
	case d.app.KeySettings&dfSettingsChangeable == 0:
		return nil, dfDenied
	}
	data, status := d.session.open(0x54, p, 0, 1, dfEnciphered)
	if status != dfOK {
		return nil, status
	}
	d.app.KeySettings = data[0]
	return d.session.seal(nil, dfUnprotected), dfOK
}

func (d *dfChip) applicationIDs([]byte) (ids []byte, status dfStatus) {
	for _, a := range d.image.Applications {
		if a.ID != 0 {
			ids = dfAppendNumber(ids, int(a.ID))
		}
	}
	return ids, d.allow(true, dfFreeListing)
}

func dfHasISONames(a dump.Application) bool { return a.ID != 0 && (a.ISOID != 0 || len(a.Name) > 0) }

func (d *dfChip) applicationNames([]byte) (names []byte, status dfStatus) {
	for _, a := range d.image.Applications {
		if dfHasISONames(a) {
			names = append(binary.LittleEndian.AppendUint16(dfAppendNumber(names, int(a.ID)), a.ISOID), a.Name...)
		}
	}
	return names, d.allow(true, dfFreeListing)
}

// spend takes memory, which only formatting gives back.
func (d *dfChip) spend(size int) dfStatus {
	if size = (size + 31) &^ 31; size > d.image.FreeMemory {
		return dfOutOfMemory
	}
	d.image.FreeMemory -= size
	return dfOK
}

func (d *dfChip) createApplication(p []byte) ([]byte, dfStatus) {
	if len(p) < 5 || len(p) == 6 || len(p) > 23 || len(p) > 5 && d.major() == dfD40 {
		return nil, dfLength
	}
	if status := d.allow(true, dfFreeCreation); status != dfOK {
		return nil, status
	}
	a := dump.Application{ID: uint32(dfNumber(p)), KeySettings: p[3], KeyCount: int(p[4] & 0x0F), KeyFlags: p[4] & 0xF0}
	a.KeyVersions = make([]byte, a.KeyCount)
	if len(p) > 5 {
		a.ISOID, a.Name = binary.LittleEndian.Uint16(p[5:]), append(a.Name, p[7:]...)
	}
	if d.major() == dfD40 && a.ID == dfMappingOneAID {
		a.Name = []byte(type4NameV1)
	}
	switch {
	case a.ID == 0, a.KeyCount > 14, a.KeyFlags >= 0xC0, a.KeyFlags&0x10 != 0, a.KeyFlags != 0 && d.major() == dfD40:
		return nil, dfParameter
	case slices.ContainsFunc(d.image.Applications, func(b dump.Application) bool {
		return a.ID == b.ID || a.ISOID != 0 && a.ISOID == b.ISOID || len(a.Name) > 0 && bytes.Equal(a.Name, b.Name)
	}):
		return nil, dfDuplicate
	case len(d.image.Applications) > dfMaxApplications:
		return nil, dfTooMany
	}
	if status := d.spend(dfApplicationCost); status != dfOK {
		return nil, status
	}
	d.image.Applications = append(d.image.Applications, a)
	d.app, d.file = d.application(0), nil
	return nil, dfOK
}

func (d *dfChip) deleteApplication(p []byte) ([]byte, dfStatus) {
	id := uint32(dfNumber(p))
	own := id == d.app.ID && d.application(0).KeySettings&dfFreeCreation != 0
	switch {
	case id == 0:
		return nil, dfParameter
	case !d.holds(0) || !own && !d.atCardLevel():
		return nil, dfAuthError
	case d.application(id) == nil:
		return nil, dfNoSuchApp
	}
	d.image.Applications = slices.DeleteFunc(d.image.Applications, func(a dump.Application) bool { return a.ID == id })
	d.app, d.file, d.changes = d.application(0), nil, nil
	if own {
		d.session = nil
	}
	return nil, dfOK
}

func (d *dfChip) format([]byte) ([]byte, dfStatus) {
	if status := d.allow(true, 0); status != dfOK {
		return nil, status
	}
	d.image.Applications, d.image.FreeMemory = []dump.Application{*d.app}, d.totalMemory()
	d.app, d.file = d.application(0), nil
	return nil, dfOK
}
