package apdu

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/internal/textfile"
)

// The comments that carry meaning. Any other reader of the format may skip them.
const (
	traceVersion      = 1
	commentVersion    = "tapkern trace "
	commentMasked     = "masked"
	commentNoResponse = "no response"
)

// maxCommand is the length of the longest encoded command.
const maxCommand = 4 + 3 + MaxData + 2

// A Trace is a recorded conversation with a card.
type Trace struct {
	Steps  []Step
	Masked bool // whether any step is
}

// A Step is one command and its response. It prints without their data.
type Step struct {
	Command  []byte
	Response []byte // with the status word; nil if none arrived
	Line     int    // of the command in the file, from 1
	Masked   bool   // the recorder replaced some of the bytes
}

// String gives the step's line and lengths.
func (s Step) String() string {
	return fmt.Sprintf("line %d: %d bytes out, %d back", s.Line, len(s.Command), len(s.Response))
}

// A TraceError is a fault in a trace file.
type TraceError struct {
	Line int // from 1
	Err  error
}

// Error gives the line and the fault.
func (e *TraceError) Error() string { return fmt.Sprintf("trace line %d: %v", e.Line, e.Err) }

// Unwrap returns the fault.
func (e *TraceError) Unwrap() error { return e.Err }

// LoadTrace is [ParseTrace] on a named file.
func LoadTrace(path string) (*Trace, error) { return textfile.Load(path, ParseTrace) }

// ParseTrace reads a trace of at most 16 MiB: "> HEX" for a command, "< HEX"
// for its response with the status word, and "#" before a comment. The text
// may be UTF-8 or UTF-16, with any line ends, and the hex as people paste it.
// A fault in a line is a [*TraceError].
func ParseTrace(data []byte) (*Trace, error) { return parseTrace(data, math.MaxInt) }

// parseTrace stops with errLogSteps at the first command past maxSteps.
func parseTrace(data []byte, maxSteps int) (*Trace, error) {
	text, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("trace: %w", err)
	}
	var p traceParser
	for line := range strings.Lines(string(text)) {
		p.line++
		if err := p.parseLine(line); err != nil {
			return nil, &TraceError{p.line, err}
		}
		if len(p.trace.Steps) > maxSteps {
			return nil, &TraceError{p.line, errLogSteps}
		}
	}
	if p.open {
		return nil, &TraceError{p.last().Line, errors.New("the command has no response: the file may be cut short")}
	}
	if len(p.trace.Steps) == 0 {
		return nil, errors.New(`trace: no commands: expected lines of "> HEX" and "< HEX"`)
	}
	return &p.trace, nil
}

type traceParser struct {
	trace  Trace
	line   int
	open   bool // the last command awaits its response
	masked bool // the next command's step is masked
}

func (p *traceParser) last() *Step { return &p.trace.Steps[len(p.trace.Steps)-1] }

func (p *traceParser) parseLine(line string) error {
	line, comment, _ := strings.Cut(line, "#")
	line = strings.Trim(line, " \t\n\u00A0\uFEFF")
	if line == "" {
		return p.parseComment(strings.TrimSpace(comment))
	}
	if line[0] != '>' && line[0] != '<' {
		return errors.New(`expected ">" before a command, "<" before a response or "#" before a comment`)
	}
	b, err := hextext.Parse(line[1:])
	if err != nil {
		return err
	}
	if line[0] == '>' {
		return p.addCommand(b)
	}
	if !p.open {
		return errors.New("a response with no command before it")
	}
	if _, err := ParseResponse(b); err != nil {
		return err
	}
	p.last().Response, p.open = b, false
	return nil
}

// addCommand takes any bytes: a trace may show how a card answers a bad command.
func (p *traceParser) addCommand(b []byte) error {
	switch {
	case p.open:
		return fmt.Errorf("a new command, but the one on line %d has no response", p.last().Line)
	case len(b) == 0:
		return errors.New("the command is empty")
	case len(b) > maxCommand:
		return fmt.Errorf("%w of 65,535 bytes of command data: the command has %d bytes", ErrLimit, len(b))
	}
	p.trace.Steps = append(p.trace.Steps, Step{Command: b, Line: p.line, Masked: p.masked})
	p.trace.Masked = p.trace.Masked || p.masked
	p.open, p.masked = true, false
	return nil
}

func (p *traceParser) parseComment(comment string) error {
	switch comment {
	case commentMasked:
		p.masked = true
	case commentNoResponse:
		p.open = false
	}
	if number, ok := strings.CutPrefix(comment, commentVersion); ok {
		if version, err := strconv.Atoi(number); err == nil && version > traceVersion {
			return fmt.Errorf("the trace is of version %d, and this program reads up to %d: upgrade it", version, traceVersion)
		}
	}
	return nil
}
