package provision

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/tapkern/tapkern/internal/csvsafe"
	"github.com/tapkern/tapkern/internal/logfile"
	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/tags"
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

	// Version 1 had none of these.
	Content string            `json:"content,omitempty"` // as in a Row
	Alone   bool              `json:"alone,omitempty"`   // likewise
	Own     map[string]string `json:"own,omitempty"`     // likewise
	Message string            `json:"message,omitempty"` // as described, once the tag has been seen to hold it
}

// ErrProgress means that the progress could not be stored, so that a run must
// stop. Any other error of [Run.Encode] concerns one tag.
var ErrProgress = errors.New("the batch's progress")

// A Run gives each row of a sheet to one tag. A tag is bound to its row on disk
// before the first byte is written, and a row is done only once it has been read
// back. A Run is for one goroutine at a time.
type Run struct {
	rows    []Row
	own     []string
	next    int // all rows before it are written
	log     *logfile.Log[attempt]
	tags    map[string]attempt // by UID
	written map[string]bool    // by row
	results string
	saved   time.Time
}

// Open begins a run, or resumes it. Its files are stem+".progress", which serves
// one Run at a time, and stem+".results.csv".
func Open(sheet *Sheet, stem string) (*Run, error) {
	log, attempts, err := progressFormat.Open(stem+".progress", 200*time.Millisecond)
	if errors.Is(err, logfile.ErrDamaged) {
		err = fmt.Errorf("%w\nRestore it from a copy. Or delete it, and take out of the batch the rows that the results list as written", err)
	}
	if err != nil {
		return nil, fmt.Errorf("%w, %s.progress: %w", ErrProgress, stem, err)
	}
	r := &Run{rows: sheet.Rows, own: sheet.own, log: log, tags: map[string]attempt{}, written: map[string]bool{}, results: stem + ".results.csv"}
	for _, a := range attempts {
		r.remember(a)
	}
	if err := r.followCorrections(); err != nil {
		return nil, errors.Join(err, log.Close())
	}
	return r, nil
}

// Close brings the results up to date.
func (r *Run) Close() error { return errors.Join(r.saveResults(), r.log.Close()) }

// Next returns the first row that is on no tag, or nil once the run is done.
func (r *Run) Next() *Row {
	for ; r.next < len(r.rows); r.next++ {
		if !r.written[r.rows[r.next].id] {
			return &r.rows[r.next]
		}
	}
	return nil
}

// Encode gives the Next row to a tag. A tag that holds a row, or may hold
// another, is left as it is, with an error that says so.
func (r *Run) Encode(ctx context.Context, v *kernel.Visit) error {
	row, id, uid := r.Next(), v.Report.Identity, fmt.Sprintf("%X", v.Report.UID)
	earlier := r.tags[uid]
	switch {
	case row == nil:
		return errors.New("every row is on a tag")
	case uid == "" || id.IsRandomUID(v.Report.UID):
		return fmt.Errorf("this %s has a random UID or none, so it could not be told from the others", id.Product)
	case earlier.Result == resultWritten:
		return fmt.Errorf("tag %s holds line %d already, and is left as it is", uid, earlier.Line)
	case earlier.Result == resultUnknown && earlier.Row != row.id:
		return fmt.Errorf("tag %s may hold line %d, so it gets no other: set it aside", uid, earlier.Line)
	}
	a := attempt{UID: uid, Row: row.id, Line: row.Line, Result: resultUnknown, Content: row.content, Alone: row.alone, Own: row.own}
	resumed := earlier.Result == resultUnknown
	if resumed {
		a.Message = earlier.Message
	} else if err := row.check(ctx, v); err != nil {
		return r.fail(a, resultRefused, err)
	}
	if err := r.record(a); err != nil {
		return err
	}
	err := r.finish(ctx, v, row, &a)
	if errors.Is(err, tags.ErrAccess) && a.Message != "" && row.options.Password != nil { // It may have got that far.
		if err = row.presentOwnKey(ctx, v); err == nil {
			err = r.finish(ctx, v, row, &a)
		}
	}
	switch {
	case err == nil:
		a.Result = resultWritten
		return r.record(a)
	case errors.Is(err, ErrProgress):
		return err
	case !resumed && a.Message == "" && changedNothing(err):
		return r.fail(a, resultRefused, err)
	}
	return r.fail(a, resultUnknown, err)
}

// finish takes every step of a row, each of which can be repeated. It records that
// the tag holds the message before it makes the tag refuse to be written again.
func (r *Run) finish(ctx context.Context, v *kernel.Visit, row *Row, a *attempt) error {
	switch err := row.write(ctx, v); {
	case err == nil:
		a.Message = describe(v.Report.Message)
	case a.Message == "" || !row.options.Lock || !errors.Is(err, tags.ErrReadOnly):
		return err
	}
	if !row.options.Lock && row.options.Password == nil {
		return nil
	}
	if err := r.record(*a); err != nil {
		return err
	}
	return row.secure(ctx, v)
}

// changedNothing reports whether a write has failed before it began.
func changedNothing(err error) bool {
	_, tooLarge := errors.AsType[*tags.CapacityError](err)
	return tooLarge || slices.ContainsFunc([]error{tags.ErrReadOnly, tags.ErrNoNDEF, tags.ErrAccess, errors.ErrUnsupported},
		func(refusal error) bool { return errors.Is(err, refusal) })
}

func (r *Run) fail(a attempt, result string, cause error) error {
	a.Result, a.Error = result, cause.Error()
	return cmp.Or(r.record(a), fmt.Errorf("line %d is not done on tag %s: %w", a.Line, a.UID, cause))
}

func (r *Run) remember(a attempt) {
	r.tags[a.UID] = a
	r.written[a.Row] = r.written[a.Row] || a.Result == resultWritten
}

// record returns once the attempt is on disk.
func (r *Run) record(a attempt) error {
	a.Time = time.Now().Truncate(time.Second)
	if err := r.log.Append(a); err != nil {
		return fmt.Errorf("%w: %w", ErrProgress, err)
	}
	r.remember(a)
	if a.Result != resultUnknown && time.Since(r.saved) > time.Second {
		_ = r.saveResults() // A spreadsheet may have them open. Close reports what counts.
		r.saved = time.Now()
	}
	return nil
}

// A Summary says how far a run has come.
type Summary struct {
	Rows     int      `json:"rows"`
	Written  int      `json:"written"`
	Results  string   `json:"results"`   // the file
	SetAside []string `json:"set_aside"` // the UIDs of tags that may hold a row, or may not
}

// Summary counts the rows of earlier runs too.
func (r *Run) Summary() Summary {
	s := Summary{Rows: len(r.rows), Results: r.results, SetAside: []string{}}
	for _, row := range r.rows {
		if r.written[row.id] {
			s.Written++
		}
	}
	for _, uid := range slices.Sorted(maps.Keys(r.tags)) {
		if r.tags[uid].Result == resultUnknown {
			s.SetAside = append(s.SetAside, uid)
		}
	}
	return s
}

// resultColumns come before the user's own.
var resultColumns = []string{"line", "uid", "result", "time", "message", "error"}

// saveResults writes a line for each tag, and for each row that is on none yet.
func (r *Run) saveResults() error {
	byRow := map[string][]attempt{}
	for _, uid := range slices.Sorted(maps.Keys(r.tags)) {
		byRow[r.tags[uid].Row] = append(byRow[r.tags[uid].Row], r.tags[uid])
	}
	table := csvsafe.AppendRow([]byte(csvsafe.BOM), slices.Concat(resultColumns, r.own)...)
	add := func(own map[string]string, cells ...string) {
		for _, heading := range r.own {
			cells = append(cells, own[heading])
		}
		table = csvsafe.AppendRow(table, cells...)
	}
	for _, row := range r.rows {
		line, message := strconv.Itoa(row.Line), row.String()
		for _, a := range byRow[row.id] {
			add(row.own, line, a.UID, a.Result, a.Time.Format(time.RFC3339), cmp.Or(a.Message, message), a.Error)
		}
		delete(byRow, row.id)
		if !r.written[row.id] {
			add(row.own, line, "", resultWaiting, "", message, "")
		}
	}
	for _, id := range slices.Sorted(maps.Keys(byRow)) {
		for _, a := range byRow[id] {
			add(a.Own, "", a.UID, a.Result, a.Time.Format(time.RFC3339), cmp.Or(a.Message, "a row that is no longer in the file"), a.Error)
		}
	}
	return textfile.Save(r.results, table)
}
