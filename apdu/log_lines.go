package apdu

import (
	"bytes"
	"encoding/hex"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/tlv"
)

// Most tools write an APDU on a line, behind a time stamp and a label of their own.
// The labels are not known beforehand: what each means is learnt from its lines.

// An entry is the hex on one line, with what has been joined to it from the next.
type entry struct {
	message
	label   string // the letters and arrows before the hex
	numbers []int  // the sizes of the leading groups that are decimal, and so may be time stamps
	row     int    // the number of bytes on the last line
	closed  bool   // a remark follows the hex
}

// labelledMessages finds the commands and answers among a log's lines.
func labelledMessages(lines []string) (messages []message) {
	var entries []entry
	for i := 0; i < len(lines); i++ {
		if answer, used := openSCAnswer(lines[i:]); used > 0 {
			entries = append(entries, entry{message: message{i + 1, i + used, true, answer}, label: "Received", closed: true})
			i += used - 1
		} else if e, ok := parseEntry(lines[i]); ok {
			e.first, e.last = i+1, i+1
			entries = append(entries, e)
		}
	}
	entries = joinWrapped(dropNumbers(entries))

	tallies := map[string]tally{}
	for i, e := range entries {
		tallies[e.label] = tallies[e.label].with(e.data, i > 0 && isCommand(entries[i-1].data))
	}
	waiting := false // for an answer
	for _, e := range entries {
		t, command, answer := tallies[e.label], isCommand(e.data), isAnswer(e.data)
		switch {
		case t.replies+t.commands == 0 && !answer, 2*(t.commands+t.answers+t.either) < t.lines:
			continue // The label is of something else, such as a decoded element.
		case t.commands > 0 && t.answers == 0, t.replies > 0 && t.commands == 0:
			e.answer = t.commands == 0 // The bytes may be damaged.
		case t.commands == 0 && !waiting && !command:
			continue
		case command || answer:
			e.answer = answer && (waiting || !command)
		default:
			e.answer = waiting
		}
		messages, waiting = append(messages, e.message), !e.answer
	}
	return messages
}

// A tally counts the lines with one label.
type tally struct {
	lines, commands, answers, either int
	replies                          int // the answers that directly follow a command
}

func (t tally) with(data []byte, afterCommand bool) tally {
	t.lines += min(len(data), 1)
	switch command, answer := isCommand(data), isAnswer(data); {
	case command && answer:
		t.either++
	case answer && afterCommand:
		t.answers++
		t.replies++
	case command:
		t.commands++
	case answer:
		t.answers++
	}
	return t
}

// dropNumbers removes as many leading numbers from every line as leaves the most commands.
func dropNumbers(entries []entry) []entry {
	without := func(e entry, n int) []byte {
		size := 0
		for _, group := range e.numbers[:min(n, len(e.numbers))] {
			size += group
		}
		return e.data[size:]
	}
	best, most := 0, 0
	for n := range maxNumbers + 1 {
		count := 0
		for _, e := range entries {
			if c, _ := ParseCommand(without(e, n)); c.Name() != "" {
				count++
			}
		}
		if count > most {
			best, most = n, count
		}
	}
	for i, e := range entries {
		entries[i].data = without(e, best)
	}
	return entries
}

// joinWrapped joins each APDU that goes on over several lines.
func joinWrapped(entries []entry) []entry {
	joined := entries[:0]
	for _, e := range entries {
		if n := len(joined); n > 0 && joined[n-1].goesOnIn(e) {
			last := &joined[n-1]
			last.data, last.last, last.row, last.closed = append(last.data, e.data...), e.last, e.row, e.closed
		} else {
			joined = append(joined, e)
		}
	}
	return joined
}

func (e *entry) goesOnIn(next entry) bool {
	if next.first != e.last+1 || e.closed || e.data == nil || next.data == nil || len(e.data) > maxCommand {
		return false
	}
	fullRow, bare := e.row%rowSize == 0, next.label == "" && e.label != ""
	switch {
	case isCommand(e.data) && !isAnswer(e.data):
		return fullRow && (bare || next.label == e.label) && len(next.data) == 1 // Le
	case !isAnswer(e.data) && len(next.data) == 2 && isAnswer(next.data) && !isCommand(e.data) && isWhole(e.data):
		return true // The status word has a line of its own.
	case isAnswer(e.data) && !isCutShort(e.data):
		return fullRow && bare && !isCommand(next.data)
	}
	c, _ := ParseCommand(next.data)
	return (bare || fullRow && next.label == e.label) && (c.Name() == "" || bare && fullRow)
}

// isWhole reports whether data is one BER-TLV element.
func isWhole(data []byte) bool {
	it := tlv.NewIterator(data)
	return it.Next() && len(it.Raw()) == len(data)
}

// isCutShort reports whether an answer starts one of EMV's templates and ends before it does.
func isCutShort(answer []byte) bool {
	it := tlv.NewIterator(answer[:len(answer)-2])
	return len(answer) > 2 && bytes.IndexByte([]byte{0x6F, 0x70, 0x77, 0x80}, answer[0]) >= 0 && !it.Next()
}

const maxNumbers = 2

// parseEntry takes the longest run of hex that ends the line, or that only a remark
// follows. Broken hex gives an entry with no data.
func parseEntry(line string) (e entry, ok bool) {
	line = strings.TrimSpace(line)
	if strings.HasPrefix(line, "#") {
		return e, false
	}
	if n := len(line); n > 4 && line[n-2] == ' ' && line[n-5] == ' ' && (line[n-4] == '9' || line[n-4] == '6') {
		line = line[:n-1] + "0" + line[n-1:] // pyscard writes 90 00 as "90 0".
	}
	start, weak := len(line), false
	var previous []byte // the run before, and where it starts and ends
	var from, to int
	for at := 0; at < len(line); {
		data, numbers, end := hexRun(line, at)
		if data == nil {
			at += max(len(wordAt(line, at)), 1)
			continue
		}
		if answer := withStatus(previous, line[to:at], data); answer != nil {
			return entry{message: message{data: answer}, label: labelOf(line[:from]), closed: true}, true
		}
		before, after := strings.TrimRight(line[:at], " \t\"[{"), strings.TrimLeft(line[end:], " \t")
		// Time stamps and process numbers are decimal, and come before other text.
		decimal := !strings.ContainsAny(line[at:end], "abcdefABCDEFx")
		introduced := before != "" && strings.ContainsAny(before[len(before)-1:], ":<>=") ||
			before == "" && strings.HasPrefix(line[end:], " : ") && line[2] == ' ' // scriptor's last row
		remark := after != "" && wordAt(after, 0) == "" && strings.ContainsAny(line[end:end+1], " \t\"']}),;") && (!decimal || introduced)
		if (after == "" || remark && (len(data) > 1 || before == "")) && (len(data) >= len(e.data) || weak && len(data) > 1) {
			e = entry{message: message{data: data}, numbers: numbers, row: len(data), closed: remark}
			start, weak = at, decimal && remark
		}
		previous, from, to, at = data, at, end, end
	}
	if e.data == nil {
		start = brokenHex(line)
	}
	if start < len(line) {
		e.label = labelOf(line[:start])
	}
	return e, start < len(line)
}

// withStatus joins two runs of hex that are an answer's data and its status word, in
// either order, or returns nil.
func withStatus(first []byte, between string, second []byte) []byte {
	isStatus := func(b []byte) bool { return len(b) == 2 && isAnswer(b) }
	label := strings.ToLower(labelOf(between))
	switch {
	case len(first) > 1 && isStatus(second) && (first[0] >= 0x6F && isWhole(first) || (label == "sw" || label == "status") && !isCommand(first) && !isAnswer(first)):
		return slices.Concat(first, second)
	case isStatus(first) && label == "data":
		return slices.Concat(second, first)
	}
	return nil
}

// brokenHex returns where the hex starts in a line that was cut off within a byte, or the line's length.
func brokenHex(line string) int {
	start := len(line)
	for rest := strings.TrimRight(line, ".…"); rest != ""; rest = strings.TrimRight(rest[:start], " ") {
		word := strings.LastIndexAny(rest, " \t:=<>") + 1
		if word == len(rest) || strings.Trim(rest[word:], "0123456789abcdefABCDEF") != "" {
			break
		}
		start = word
	}
	return start
}

// hexRun reads groups of hex from a position, as long as one kind of separator is between them.
func hexRun(line string, at int) (data []byte, numbers []int, end int) {
	separator, leading := "", true
	for groups := 0; ; groups++ {
		word := wordAt(line, at)
		digits, marked := strings.CutPrefix(strings.TrimSuffix(word, "."), "0x")
		group, err := hex.DecodeString(digits)
		if err != nil || digits == "" || marked && len(group) == 4 { // That is a handle or an address.
			return data, numbers[:min(len(numbers), max(groups-1, 0))], end
		}
		if leading = leading && groups < maxNumbers && strings.Trim(word, "0123456789") == ""; leading {
			numbers = append(numbers, len(group))
		}
		data, end = append(data, group...), at+len(word)
		at = len(line) - len(strings.TrimLeft(line[end:], " \t,:-"))
		gap := strings.TrimRight(line[end:at], " \t")
		if groups == 0 {
			separator = gap
		}
		if gap != separator || !slices.Contains([]string{"", ",", ":", "-"}, gap) || gap != "" && gap != "," && at != end+1 {
			at = len(line)
		}
	}
}

// wordAt returns the letters, digits and dots at a position. The dots keep a time stamp from passing for hex.
func wordAt(line string, at int) string {
	end := at
	for end < len(line) && (line[end]-'0' <= 9 || line[end]|0x20-'a' < 26 || line[end] == '.') {
		end++
	}
	return line[at:end]
}

// labelOf returns the arrows of a prefix, and its words that have no digit.
func labelOf(prefix string) string {
	var label strings.Builder
	for at := 0; at < len(prefix); at++ {
		if word := wordAt(prefix, at); word != "" {
			if at += len(word) - 1; !strings.ContainsAny(word, "0123456789") {
				label.WriteString(word)
			}
		} else if prefix[at] == '<' || prefix[at] == '>' || prefix[at] >= 0x80 {
			label.WriteByte(prefix[at])
		}
	}
	return label.String()
}
