package sun

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tapkern/tapkern/internal/logfile"
)

// ErrReplay means that a message is authentic, but is a copy: it or a later one
// of the same tag has been accepted before.
var ErrReplay = errors.New("sun: the message has been used before, or a later one has")

// A Guard remembers the highest counter of each tag. Several servers that verify
// the same tags need one Guard on a database that they share.
type Guard interface {
	// Advance stores a counter that is higher than the tag's last, durably and in
	// one step. Any other counter is [ErrReplay].
	Advance(uid []byte, counter uint32) error
}

// A FileGuard is a [Guard] in a file, which one process holds at a time. It is
// safe for use by many goroutines.
type FileGuard struct {
	mu      sync.Mutex
	log     *logfile.Log[sighting]
	highest map[string]uint32
	stored  int // records in the file
}

type sighting struct {
	UID     string `json:"uid"`
	Counter uint32 `json:"counter"`
}

// OpenGuard opens or creates the file. It waits up to ten seconds for another
// process to close it, and refuses one that is damaged.
func OpenGuard(path string) (*FileGuard, error) {
	log, records, err := logfile.Format[sighting]{Name: "tapkern-sun-guard", Version: 1}.Open(path, 10*time.Second)
	if err != nil {
		return nil, fmt.Errorf("sun: the replay guard, %s: %w", path, err)
	}
	g := &FileGuard{log: log, highest: map[string]uint32{}, stored: len(records)}
	for _, r := range records {
		g.highest[r.UID] = r.Counter
	}
	return g, nil
}

// Advance implements [Guard].
func (g *FileGuard) Advance(uid []byte, counter uint32) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	key := fmt.Sprintf("%X", uid)
	if counter <= g.highest[key] {
		return ErrReplay
	}
	err := g.compact()
	if err == nil {
		err = g.log.Append(sighting{key, counter})
	}
	if err != nil {
		return fmt.Errorf("sun: the replay guard: %w", err)
	}
	g.highest[key] = counter
	g.stored++
	return nil
}

// compact rewrites a file in which most records are out of date.
func (g *FileGuard) compact() error {
	const slack = 256
	if g.stored < 2*len(g.highest)+slack {
		return nil
	}
	var records []sighting
	for uid, counter := range g.highest {
		records = append(records, sighting{uid, counter})
	}
	g.stored = len(records)
	return g.log.Replace(records)
}

// Close lets another process have the file.
func (g *FileGuard) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.log.Close()
}
