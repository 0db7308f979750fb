package classic

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/tapkern/tapkern/tags"
)

// An AID says in the directory whose a sector is. The function cluster is its
// high byte; the card stores the low byte first.
type AID uint16

// The AIDs that mean something to this package.
const (
	AIDFree   AID = 0x0000
	AIDAbsent AID = 0x0005 // the card has no such sector
	AIDNDEF   AID = 0xE103
)

// A Directory is a MIFARE Application Directory (MAD).
type Directory struct {
	Version   int             // 1, or 2 where sector 16 lists the sectors after it
	Publisher int             // the sector of the card's publisher; 0 if none
	AIDs      [maxSectors]AID // by sector; AIDAbsent for its own, and those beyond it or the card
	BadCRC    bool            // cards with a wrong checksum exist, so this is no error

	foreignCRC bool // BadCRC, and not because formatting was interrupted
}

// ErrNoDirectory means that a card has no directory. It matches [tags.ErrNoNDEF].
var ErrNoDirectory = fmt.Errorf("%w: it has no application directory", tags.ErrNoNDEF)

var errClosedDirectory = fmt.Errorf("%w: no known key opens sector 0, which holds the directory", tags.ErrAccess)

const (
	secondDirectory = 16

	// The general purpose byte of sector 0.
	gpbDirectory = 0x80
	gpbMultiple  = 0x40
	gpbVersion   = 0x03
)

func isDirectory(sector int) bool { return sector == 0 || sector == secondDirectory }

// A part is one sector of the directory: a CRC, an info byte, and the AIDs of
// the sectors that follow it.
type part struct{ sector, at, size int }

var parts = [...]part{{0, BlockSize, 2 * BlockSize}, {secondDirectory, 64 * BlockSize, 3 * BlockSize}}

func (p part) aids(d *Directory) []AID { return d.AIDs[p.sector+1:][:p.size/2-1] }

func crc(data []byte) byte {
	sum := byte(0xC7)
	for _, b := range data {
		sum ^= b
		for range 8 {
			sum = sum<<1 ^ sum>>7*0x1D
		}
	}
	return sum
}

// claimedCRC is the CRC that a part will have once the free ones among its first
// n sectors are NDEF's. The CRC is in the block that is written first.
func claimedCRC(data []byte, n int) byte {
	claimed := slices.Clone(data)
	for at := 2; at < min(len(data), 2+2*n); at += 2 {
		if AID(binary.LittleEndian.Uint16(data[at:])) == AIDFree {
			binary.LittleEndian.PutUint16(claimed[at:], uint16(AIDNDEF))
		}
	}
	return crc(claimed[1:])
}

// Directory reads the application directory. If no known key opens its sector, the
// error is [tags.ErrAccess].
func (t *Tag) Directory(ctx context.Context) (Directory, error) {
	if err := t.begin(); err != nil {
		return Directory{}, err
	}
	return t.directory(ctx)
}

func (t *Tag) directory(ctx context.Context) (Directory, error) {
	err := t.try(ctx, 0, withA, DirectoryKey())
	if denied(err) {
		asked := len(t.keys) > 0 || t.sectors[0].known != 0
		if !asked { // A blank card costs only this one command more.
			err = t.try(ctx, 0, withA, FactoryKey())
		}
		if denied(err) {
			err = t.open(ctx, 0, either)
		}
		if err == nil && !asked { // Readers would not find a directory that lacks the public key.
			t.sectors[0], t.session = sector{}, session{}
			return Directory{}, ErrNoDirectory
		}
	}
	var first *sector
	if err == nil {
		first, err = t.inspect(ctx, 0)
	}
	switch {
	case denied(err):
		return Directory{}, errClosedDirectory
	case err == nil && first.userByte&gpbDirectory == 0:
		return Directory{}, ErrNoDirectory
	case err != nil:
		return Directory{}, err
	}
	d := emptyDirectory(int(first.userByte & gpbVersion))
	if d.Version != 1 && d.Version != 2 {
		return Directory{}, fmt.Errorf("%w: %w: its directory is of version %d", tags.ErrNoNDEF, errors.ErrUnsupported, d.Version)
	}
	sectors := t.Sectors()
	if sectors <= secondDirectory {
		d.Version = 1
	}
	for _, p := range parts[:d.Version] {
		data, err := t.area.Bytes(ctx, p.at, p.size)
		if err != nil {
			return Directory{}, err
		}
		if data[0] != crc(data[1:]) {
			d.BadCRC, d.foreignCRC = true, d.foreignCRC || data[0] != claimedCRC(data, sectors-p.sector-1)
		}
		if d.Publisher == 0 {
			d.Publisher = int(data[1] & 0x3F)
		}
		for i := range min(len(p.aids(&d)), sectors-p.sector-1) {
			p.aids(&d)[i] = AID(binary.LittleEndian.Uint16(data[2+2*i:]))
		}
	}
	return d, nil
}

func emptyDirectory(version int) Directory {
	d := Directory{Version: version}
	for s := range d.AIDs {
		d.AIDs[s] = AIDAbsent
	}
	return d
}

// encode returns the part's blocks.
func (p part) encode(d *Directory, info byte) []byte {
	data := []byte{0, info}
	for _, aid := range p.aids(d) {
		data = binary.LittleEndian.AppendUint16(data, uint16(aid))
	}
	data[0] = crc(data[1:])
	return data
}

func (d *Directory) has(aid AID) bool { return slices.Contains(d.AIDs[:], aid) }

// shared reports whether a sector belongs to an application other than NDEF.
func (d *Directory) shared() bool {
	return slices.ContainsFunc(d.AIDs[:], func(aid AID) bool { return aid > AIDAbsent && aid != AIDNDEF })
}
