package apdu

import (
	"bytes"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/textfile"
)

const (
	maxLogLines = 200_000 // or frames
	maxLogSteps = 50_000  // of a trace, whose steps take more memory than their text
	maxNotes    = 20      // on faults, and as many ranges of lines passed over
)

var (
	errLogSize  = fmt.Errorf("%w of 200,000 lines or frames in another tool's log", ErrLimit)
	errLogSteps = fmt.Errorf("%w of 50,000 commands: split the trace into its payments", ErrLimit)

	// foreignLine matches what other tools write and a trace never has.
	foreignLine = regexp.MustCompile(`(?m)^[ \t]*([^<>#\s]|[<>][<>=-]|<[^#\n]* : )`)
	colours     = regexp.MustCompile("\x1B\\[[0-9;]*m")
)

// ParseLog reads a trace of up to 50,000 commands as [ParseTrace] does, or else another
// tool's log: that of Proxmark, as text or a binary trace, logcat, pcscd, pcsc-spy,
// scriptor, OpenSC, GlobalPlatformPro, or any in which commands and answers alternate in hex.
//
// The notes are sentences to show beside the result. They say which lines were
// passed over, and name each command or answer that is damaged or has no partner.
// Where it is in doubt which answer belongs to a command, the error is a [*TraceError].
func ParseLog(data []byte) (trace *Trace, notes []string, err error) {
	trace, strictErr := parseTrace(data, maxLogSteps)
	if strictErr == nil || errors.Is(strictErr, textfile.ErrTooLarge) || errors.Is(strictErr, errLogSteps) {
		return trace, nil, strictErr
	}
	if frames := binaryFrames(data); frames != nil {
		if len(frames) > maxLogLines {
			return nil, nil, errLogSize
		}
		l := logReader{unit: "frame", idle: make([]bool, len(frames))}
		for i := range l.idle {
			l.idle[i] = true
		}
		return l.read(joinFrames(frames))
	}
	text, err := textfile.Decode(data)
	if err != nil || bytes.HasPrefix(text, []byte("# "+commentVersion)) {
		return nil, nil, strictErr
	}
	if bytes.Count(text, []byte("\n")) > maxLogLines {
		return nil, nil, fmt.Errorf("%w; and as a log: %w", strictErr, errLogSize)
	}
	text = colours.ReplaceAll(text, nil)
	if !foreignLine.Match(text) {
		trace, err = parseTrace(text, maxLogSteps)
		return trace, nil, err
	}
	lines := strings.Split(string(text), "\n")
	l := logReader{unit: "line", idle: make([]bool, len(lines))}
	for i, line := range lines {
		line = strings.TrimSpace(line)
		l.idle[i] = line != "" && line[0] != '#'
	}
	messages := joinFrames(tableFrames(lines))
	if len(messages) == 0 {
		messages = dumpedMessages(lines)
	}
	if len(messages) == 0 {
		messages = labelledMessages(lines)
	}
	return l.read(messages)
}

// A message is a command or an answer as a log has it.
type message struct {
	first, last int // lines or frames, from 1
	answer      bool
	data        []byte // nil if some of it is known to be lost
}

// isCommand reports whether bytes are a well-formed command with a class and an
// instruction that a card could have.
func isCommand(b []byte) bool {
	c, err := ParseCommand(b)
	if err != nil || c.CLA == classReader || c.CLA == classDESFire {
		return err == nil
	}
	isOther := c.CLA&0xE0 == 0x20 || c.CLA&0xE0 == 0x60 // An ATR and EMV's templates start so.
	return !isOther && c.INS != 0 && c.INS&0xF0 != 0x60 && c.INS&0xF0 != 0x90
}

// isAnswer reports whether bytes end in a status word.
func isAnswer(b []byte) bool {
	r, err := ParseResponse(b)
	return err == nil && r.Status.SW1() != 0x60 && (r.Status.SW1()&0xF0 == 0x60 || r.Status.SW1()&0xF0 == 0x90)
}

// A logReader pairs a log's messages.
type logReader struct {
	unit   string // "line" or "frame"
	idle   []bool // for each, whether it has content that no step has used
	trace  Trace
	faults []string

	open      bool // the last step awaits its answer
	overtaken bool // the command before the last step's got no answer
}

func (l *logReader) read(messages []message) (*Trace, []string, error) {
	for _, m := range messages {
		if err := l.add(m); err != nil {
			return nil, nil, &TraceError{m.first, err}
		}
	}
	if len(l.trace.Steps) == 0 {
		return nil, nil, errors.New(`trace: no commands: expected lines of "> HEX" and "< HEX", or a log with commands and answers in hex`)
	}
	l.abandon()
	notes := l.faults
	if len(notes) > maxNotes {
		notes = append(notes[:maxNotes], fmt.Sprintf("There are %d more such faults.", len(notes)-maxNotes))
	}
	if passed := l.passedOver(); passed != "" {
		notes = append(notes, passed)
	}
	return &l.trace, notes, nil
}

func (l *logReader) fault(format string, at int) {
	l.faults = append(l.faults, fmt.Sprintf(format, fmt.Sprint(l.unit, " ", at)))
}

func (l *logReader) last() *Step { return &l.trace.Steps[len(l.trace.Steps)-1] }

// abandon gives up waiting for an answer.
func (l *logReader) abandon() {
	if l.open {
		l.fault("The command at %s has no answer.", l.last().Line)
	}
	l.open, l.overtaken = false, l.open
}

func (l *logReader) add(m message) error {
	switch {
	case !m.answer && l.open && bytes.Equal(m.data, l.last().Command), // Some tools say things twice.
		m.answer && !l.open && len(l.trace.Steps) > 0 && len(m.data) == 2 && bytes.HasSuffix(l.last().Response, m.data):
	case !m.answer && !isCommand(m.data):
		l.abandon() // What comes next may answer this one.
		l.overtaken = false
		l.fault("The command at %s is damaged or no APDU.", m.first)
	case !m.answer:
		l.abandon()
		l.trace.Steps, l.open = append(l.trace.Steps, Step{Command: m.data, Line: m.first}), true
		clear(l.idle[m.first-1 : m.last])
	case !isAnswer(m.data):
		l.fault("The answer at %s is damaged or cut short.", m.first)
		l.open, l.overtaken = false, false
	case l.open:
		l.last().Response, l.open = m.data, false
		clear(l.idle[m.first-1 : m.last])
	case l.overtaken:
		return errors.New("two answers follow two commands, so the log may mix two readers or threads: keep the lines of one")
	default:
		l.fault("The answer at %s follows no command.", m.first)
	}
	return nil
}

// passedOver lists the lines that no step has used, or is empty.
func (l *logReader) passedOver() string {
	var ranges []string
	count := 0
	for at := 0; at < len(l.idle); at++ {
		if !l.idle[at] {
			continue
		}
		n := slices.Index(l.idle[at:], false)
		if n < 0 {
			n = len(l.idle) - at
		}
		switch {
		case len(ranges) == maxNotes:
			ranges = append(ranges, fmt.Sprintf("and others from %d on", at+1))
		case len(ranges) > maxNotes:
		case n == 1:
			ranges = append(ranges, fmt.Sprint(at+1))
		default:
			ranges = append(ranges, fmt.Sprintf("%d-%d", at+1, at+n))
		}
		count, at = count+n, at+n
	}
	switch count {
	case 0:
		return ""
	case 1:
		return fmt.Sprintf("Passed over %s %s.", l.unit, ranges[0])
	}
	return fmt.Sprintf("Passed over %d %ss: %s.", count, l.unit, strings.Join(ranges, ", "))
}
