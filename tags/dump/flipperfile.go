package dump

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
)

// An entry is one "Key: value" line of a Flipper file.
type entry struct {
	key, value string // the key is in lower case
	line       int
}

// A flipperReader looks up entries. It keeps its first error, after which it
// returns zero values of the size asked for.
type flipperReader struct {
	entries []entry
	index   map[string]int
	err     error
}

func newFlipperReader(text string) *flipperReader {
	r := &flipperReader{index: map[string]int{}}
	for n, line := range lines(text) {
		if len(r.entries) == maxItems {
			r.fail("the file is past the limit of %d entries", maxItems)
			break
		}
		key, value, ok := strings.Cut(line, ":")
		if !ok || key == "" { // FeliCa's directory tree is a drawing of such lines.
			continue
		}
		e := entry{strings.ToLower(strings.Join(strings.Fields(key), " ")), strings.TrimSpace(value), n}
		if _, again := r.index[e.key]; again {
			r.index[e.key] = -n
		} else {
			r.index[e.key] = len(r.entries)
		}
		r.entries = append(r.entries, e)
	}
	return r
}

func (r *flipperReader) fail(format string, args ...any) {
	if r.err == nil {
		r.err = fmt.Errorf(format, args...)
	}
}

func (r *flipperReader) has(key string) bool {
	_, ok := r.index[strings.ToLower(key)]
	return ok
}

func (r *flipperReader) entry(key string) entry {
	i, ok := r.index[strings.ToLower(key)]
	switch {
	case !ok:
		r.fail("the line %q is missing", key)
	case i < 0:
		r.fail("line %d repeats %q", -i, key)
	default:
		return r.entries[i]
	}
	return entry{}
}

// anySize stands for a field whose size is not fixed.
const anySize = -1

func (r *flipperReader) memoryOf(e entry, size int) Memory {
	m, err := parseMemory(e.value)
	if size != anySize {
		m, err = parseBlock(e.value, size)
	}
	if err != nil {
		r.fail("line %d: %w", e.line, err)
		return NewMemory(max(size, 0))
	}
	return m
}

func (r *flipperReader) memory(key string, size int) Memory { return r.memoryOf(r.entry(key), size) }

func (r *flipperReader) bytes(key string, size int) []byte {
	m := r.memory(key, size)
	if m.Unknown() > 0 {
		r.fail("line %d: %q cannot have unknown bytes", r.entry(key).line, key)
	}
	return m.Bytes()
}

func (r *flipperReader) byte(key string) byte { return r.bytes(key, 1)[0] }

func (r *flipperReader) number(key string, limit uint32) uint32 {
	e := r.entry(key)
	n, err := strconv.ParseUint(e.value, 10, 32)
	if err != nil || uint32(n) > limit {
		r.fail("line %d: %q must be a number from 0 to the limit of %d", e.line, key, limit)
		return 0
	}
	return uint32(n)
}

func (r *flipperReader) bit(key string) byte {
	e := r.entry(key)
	if strings.EqualFold(e.value, "true") {
		return 1
	}
	if !strings.EqualFold(e.value, "false") {
		r.fail("line %d: %q must be true or false", e.line, key)
	}
	return 0
}

// units reads the lines "name 0" to "name count-1". Those from required on may
// be missing, and a line past the last is an error, since it would be lost.
func (r *flipperReader) units(name string, count, required, size int) Memory {
	m := NewMemory(count * size)
	for i := range count {
		if key := name + " " + strconv.Itoa(i); i < required || r.has(key) {
			m.put(i*size, r.memory(key, size))
		}
	}
	prefix := strings.ToLower(name) + " "
	for _, e := range r.entries {
		if number, ok := strings.CutPrefix(e.key, prefix); ok && strings.Trim(number, "+-0123456789") == "" {
			if i, err := strconv.Atoi(number); err != nil || i < 0 || i >= count || strconv.Itoa(i) != number {
				r.fail("line %d: the tag has only %ss 0 to %d", e.line, strings.ToLower(name), count-1)
			}
		}
	}
	return m
}

// A flipperWriter writes entries in the order in which Flipper reads them.
type flipperWriter struct{ bytes.Buffer }

func (w *flipperWriter) text(key, value string) { fmt.Fprintf(w, "%s: %s\n", key, value) }

func (w *flipperWriter) hex(key string, b ...byte) { fmt.Fprintf(w, "%s: % X\n", key, b) }

func (w *flipperWriter) number(key string, n int) { w.text(key, strconv.Itoa(n)) }

func (w *flipperWriter) bit(key string, b byte) { w.text(key, strconv.FormatBool(b&1 != 0)) }
