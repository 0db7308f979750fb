package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/csvsafe"
	"github.com/tapkern/tapkern/internal/logfile"
	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/ndef"
)

var progressFormat = logfile.Format[attempt]{Name: "tapkern-progress", Version: 2, Older: readProgressV1}

// What has become of a tag.
const (
	resultWritten = "written"
	resultUnknown = "unknown" // a write began, so the tag may hold its row, and takes no other
	resultRefused = "refused" // nothing was written
	resultWaiting = "waiting" // of a row that has no tag yet
)

// An attempt is the last thing that happened to a tag.
type attempt struct {
	UID    string    `json:"uid"`
	Row    string    `json:"row"`
	Line   int       `json:"line"`
	Result string    `json:"result"`
	Error  string    `json:"error,omitempty"`
	Time   time.Time `json:"time"`
}

// A progress is a batch's memory, in a file that one process holds at a time.
type progress struct {
	log     *logfile.Log[attempt]
	tags    map[string]attempt // by UID
	written map[string]bool    // by row
}

func openProgress(path string) (*progress, error) {
	log, attempts, err := progressFormat.Open(path, 200*time.Millisecond)
	switch {
	case errors.Is(err, logfile.ErrBusy):
		return nil, fmt.Errorf("another tapdemo is writing this batch (%s)", path)
	case errors.Is(err, logfile.ErrDamaged):
		return nil, fmt.Errorf("the batch's progress, %s: %w\nRestore it from a copy. Or delete it, and take out of the batch the rows that the results list as written", path, err)
	case err != nil:
		return nil, fmt.Errorf("the batch's progress, %s: %w", path, err)
	}
	p := &progress{log: log, tags: map[string]attempt{}, written: map[string]bool{}}
	for _, a := range attempts {
		p.remember(a)
	}
	return p, nil
}

func (p *progress) remember(a attempt) {
	p.tags[a.UID] = a
	p.written[a.Row] = p.written[a.Row] || a.Result == resultWritten
}

// record returns once the attempt is on disk.
func (p *progress) record(uid string, r row, result string, cause error) error {
	a := attempt{UID: uid, Row: r.id, Line: r.line, Result: result, Time: time.Now().Truncate(time.Second)}
	if cause != nil {
		a.Error = cause.Error()
	}
	err := p.log.Append(a)
	if err == nil {
		p.remember(a)
	}
	return err
}

// saveResults writes a line for each tag, and for each row that is on none yet.
func (p *progress) saveResults(path string, rows []row) error {
	byRow := map[string][]string{}
	for _, uid := range slices.Sorted(maps.Keys(p.tags)) {
		byRow[p.tags[uid].Row] = append(byRow[p.tags[uid].Row], uid)
	}
	table := csvsafe.AppendRow([]byte(csvsafe.BOM), "line", "uid", "result", "time", "message", "error")
	add := func(id, line, content string) {
		for _, uid := range byRow[id] {
			a := p.tags[uid]
			table = csvsafe.AppendRow(table, line, uid, a.Result, a.Time.Format(time.RFC3339), content, a.Error)
		}
		delete(byRow, id)
	}
	for _, r := range rows {
		content := describeMessage(r.message)
		if add(r.id, strconv.Itoa(r.line), content); !p.written[r.id] {
			table = csvsafe.AppendRow(table, strconv.Itoa(r.line), "", resultWaiting, "", content, "")
		}
	}
	for _, id := range slices.Sorted(maps.Keys(byRow)) {
		add(id, "", "a row that is no longer in the file")
	}
	return textfile.Save(path, table)
}

func describeMessage(data []byte) string {
	message, _ := ndef.Parse(data) // A row's message has been checked.
	lines := make([]string, len(message))
	for i, r := range message {
		lines[i] = r.String()
	}
	return strings.Join(lines, "; ")
}
