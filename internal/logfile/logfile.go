// Package logfile keeps a list of records in a file that survives a kill, shows
// damage, and serves one process at a time.
//
// The file is text. Its first line has the format's name and version, and the
// length and CRC-32 of the records, which follow one a line. A record counts
// once the first line covers it. So bytes past that length are an interrupted
// append, while a file that is shorter has lost records.
package logfile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"runtime"
	"time"

	"github.com/tapkern/tapkern/internal/textfile"
)

var (
	// ErrBusy means that another process, or another Log, has the file open.
	ErrBusy = errors.New("another program is using it")

	// ErrDamaged means that the file does not hold all that was written to it.
	ErrDamaged = errors.New("it is cut short or damaged")
)

// A Format describes one kind of file.
type Format[T any] struct {
	Name    string // one word
	Version int

	// Older, if set, reads a file that does not begin with Name. Open then
	// stores its records in the present format.
	Older func(data []byte) ([]T, error)
}

// A Log is an open file of records. It is for one goroutine at a time.
type Log[T any] struct {
	format Format[T]
	path   string
	file   *os.File
	size   int64 // of the records
	sum    uint32
}

// Open opens or creates a file, and returns its records. It waits so long for
// another process to close the file.
func (f Format[T]) Open(path string, wait time.Duration) (*Log[T], []T, error) {
	l := &Log[T]{format: f, path: path}
	if err := l.create(); err != nil {
		return nil, nil, err
	}
	err := l.lock()
	for end := time.Now().Add(wait); errors.Is(err, ErrBusy) && time.Now().Before(end); err = l.lock() {
		time.Sleep(10 * time.Millisecond)
	}
	if err != nil {
		return nil, nil, err
	}
	records, err := l.load()
	if err != nil {
		return nil, nil, errors.Join(err, l.Close())
	}
	return l, records, nil
}

// create makes a missing file appear whole, so that an empty one is damage.
func (l *Log[T]) create() error {
	if _, err := os.Stat(l.path); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return textfile.Publish(l.path, l.header(0, 0), 0o600, func(from, to string) error {
		// A link fails if another process came first. FAT has no links.
		if err := os.Link(from, to); err != nil && !errors.Is(err, fs.ErrExist) {
			return os.Rename(from, to)
		}
		return nil
	})
}

func (l *Log[T]) lock() (err error) {
	if l.file, err = openLocked(l.path); err != nil {
		return err
	}
	held, _ := l.file.Stat()
	if named, err := os.Stat(l.path); err != nil || !os.SameFile(held, named) { // Its last holder has replaced it.
		return errors.Join(ErrBusy, l.Close())
	}
	return nil
}

func (l *Log[T]) header(size int64, sum uint32) []byte {
	return fmt.Appendf(nil, "%s %d %016X %08X\n", l.format.Name, l.format.Version, size, sum)
}

func (l *Log[T]) load() ([]T, error) {
	data, err := io.ReadAll(l.file)
	if err != nil {
		return nil, err
	}
	if l.format.Older != nil && !bytes.HasPrefix(data, []byte(l.format.Name)) {
		records, err := l.format.Older(data)
		if err != nil {
			return nil, err
		}
		return records, l.Replace(records)
	}
	first, body, _ := bytes.Cut(data, []byte("\n"))
	var version int
	_, err = fmt.Sscanf(string(first), l.format.Name+" %d %X %X", &version, &l.size, &l.sum)
	switch {
	case version > l.format.Version:
		return nil, fmt.Errorf("it is of version %d, and this program reads up to version %d", version, l.format.Version)
	case err != nil, !bytes.HasPrefix(data, l.header(l.size, l.sum)),
		l.size < 0, l.size > int64(len(body)), crc32.ChecksumIEEE(body[:l.size]) != l.sum:
		return nil, ErrDamaged
	}
	var records []T
	for line := range bytes.Lines(body[:l.size]) {
		var record T
		if err := json.Unmarshal(line, &record); err != nil {
			return nil, fmt.Errorf("%w: %w", ErrDamaged, err)
		}
		records = append(records, record)
	}
	return records, nil
}

// Append returns once the record is on disk.
func (l *Log[T]) Append(record T) error {
	line, err := json.Marshal(record)
	if err != nil {
		return err
	}
	line = append(line, '\n')
	size, sum := l.size+int64(len(line)), crc32.Update(l.sum, crc32.IEEETable, line)
	header := l.header(size, sum)
	if err := l.store(line, int64(len(header))+l.size); err != nil {
		return err
	}
	// The header may reach the disk in spite of an error, so the line is never overwritten.
	l.size, l.sum = size, sum
	return l.store(header, 0)
}

func (l *Log[T]) store(data []byte, at int64) error {
	if _, err := l.file.WriteAt(data, at); err != nil {
		return err
	}
	return l.file.Sync()
}

// Replace exchanges all the records for these, in one step. After an error the
// Log has its old records, or is closed.
func (l *Log[T]) Replace(records []T) error {
	if l.file == nil {
		return os.ErrClosed
	}
	var body bytes.Buffer
	for _, record := range records {
		if err := json.NewEncoder(&body).Encode(record); err != nil {
			return err
		}
	}
	size, sum := int64(body.Len()), crc32.ChecksumIEEE(body.Bytes())
	if runtime.GOOS == "windows" { // It replaces no file that is open.
		_ = l.Close()
	}
	if err := textfile.Save(l.path, append(l.header(size, sum), body.Bytes()...)); err != nil {
		return err
	}
	_ = l.Close() // That file has lost its name.
	if err := l.lock(); err != nil {
		return err
	}
	// Another process may have come and gone since the new file appeared.
	if _, err := l.load(); err != nil || l.size != size || l.sum != sum {
		return errors.Join(cmp.Or(err, ErrBusy), l.Close())
	}
	return nil
}

// Close lets another process have the file.
func (l *Log[T]) Close() error {
	file := l.file
	if l.file = nil; file == nil {
		return nil
	}
	return file.Close()
}
