package provision

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"hash/fnv"

	"github.com/tapkern/tapkern/internal/logfile"
)

// Version 1 of the progress was a bbolt database with two buckets: "meta" has
// the version, and "tags" an attempt for each UID. bbolt maps a file into memory
// and trusts it, so that a damaged one ends the process. This reader checks
// every offset.
const (
	boltMagic   = 0xED0CDAED
	boltHeader  = 16 // the size of a page's header, of an element, and of a bucket's header
	boltMetaEnd = boltHeader + 64
	boltBranch  = 1
	boltLeaf    = 2
)

var native = binary.NativeEndian

type boltFile struct {
	data     []byte
	pageSize uint64
	seen     map[uint64]bool
}

func readProgressV1(data []byte) ([]attempt, error) {
	f := &boltFile{data: data, seen: map[uint64]bool{}}
	root, buckets := f.root(), map[string][]byte{}
	if !f.walk(f.page(root), buckets) {
		return nil, logfile.ErrDamaged
	}
	if len(buckets) == 0 { // The run was killed as it began.
		return nil, nil
	}
	meta, tags := map[string][]byte{}, map[string][]byte{}
	if !f.walk(f.bucket(buckets["meta"]), meta) || !f.walk(f.bucket(buckets["tags"]), tags) {
		return nil, logfile.ErrDamaged
	}
	if version := string(meta["version"]); version != "1" {
		return nil, fmt.Errorf("it is a database of version %q, which this program does not read", version)
	}
	var attempts []attempt
	for uid, value := range tags {
		a := attempt{UID: uid}
		if json.Unmarshal(value, &a) != nil || a.Row == "" || a.Result != resultWritten && a.Result != resultUnknown && a.Result != resultRefused {
			return nil, logfile.ErrDamaged
		}
		attempts = append(attempts, a)
	}
	return attempts, nil
}

// root returns the root page that the newer of the two meta pages names, or 0
// if either is damaged or the file is too short.
func (f *boltFile) root() (page uint64) {
	var newest uint64
	for range 2 {
		if uint64(len(f.data)) < f.pageSize+boltMetaEnd {
			return 0
		}
		meta, sum := f.data[f.pageSize+boltHeader:], fnv.New64a()
		_, _ = sum.Write(meta[:56])
		f.pageSize = uint64(native.Uint32(meta[8:]))
		if native.Uint32(meta) != boltMagic || native.Uint64(meta[56:]) != sum.Sum64() ||
			f.pageSize < boltMetaEnd || native.Uint64(meta[40:]) > uint64(len(f.data))/f.pageSize {
			return 0
		}
		if transaction := native.Uint64(meta[48:]); transaction >= newest {
			newest, page = transaction, native.Uint64(meta[16:])
		}
	}
	return page
}

// page returns the file from a page on. It gives each page once, so that a loop
// among them ends.
func (f *boltFile) page(id uint64) []byte {
	if id < 2 || f.seen[id] || id >= uint64(len(f.data))/f.pageSize || native.Uint64(f.data[id*f.pageSize:]) != id {
		return nil
	}
	f.seen[id] = true
	return f.data[id*f.pageSize:]
}

// bucket returns a bucket's first page. A small bucket holds that itself.
func (f *boltFile) bucket(value []byte) []byte {
	if len(value) < boltHeader {
		return nil
	}
	if id := native.Uint64(value); id != 0 {
		return f.page(id)
	}
	return value[boltHeader:]
}

// walk collects the keys and values below a page, and reports whether all are whole.
func (f *boltFile) walk(page []byte, into map[string][]byte) bool {
	if len(page) < boltHeader {
		return false
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != boltBranch && kind != boltLeaf || len(page) < boltHeader*(1+count) {
		return false
	}
	for i := range count {
		element := page[boltHeader*(1+i):]
		if kind == boltBranch {
			if !f.walk(f.page(native.Uint64(element[8:])), into) {
				return false
			}
			continue
		}
		const maxKey = 64
		key, keySize := uint64(native.Uint32(element[4:])), uint64(native.Uint32(element[8:]))
		end := key + keySize + uint64(native.Uint32(element[12:]))
		if keySize > maxKey || end > uint64(len(element)) {
			return false
		}
		into[string(element[key:key+keySize])] = element[key+keySize : end]
	}
	return true
}
