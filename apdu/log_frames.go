package apdu

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/framecrc"
	"github.com/tapkern/tapkern/internal/hextext"
)

// Proxmark logs what passes through the air. Here a message stands for one frame.

// binaryFrames reads a saved Proxmark trace, or returns nil. Each record has a time
// (4 bytes), a duration (2), a length (15 bits) with a bit for the card's frames,
// the frame, and a parity bit for each of its bytes.
func binaryFrames(data []byte) (frames []message) {
	const header, fromCard, maxFrame = 8, 0x8000, 4096
	for len(data) > header && len(frames) <= maxLogLines {
		word := binary.LittleEndian.Uint16(data[header-2:])
		size := int(word &^ fromCard)
		if size > maxFrame {
			return nil
		}
		end := header + size + max((size+7)/8, 1)
		if end > len(data) {
			break // Proxmark's buffer was full.
		}
		frames = append(frames, message{len(frames) + 1, len(frames) + 1, word&fromCard != 0, data[header : header+size]})
		data = data[end:]
	}
	if !slices.ContainsFunc(frames, func(f message) bool { return checked(f.data) != nil }) {
		return nil
	}
	return frames
}

// tableFrames reads the table of Proxmark's "trace list". Its columns are start,
// end, source and bytes, and a long frame goes on in rows with no source.
func tableFrames(lines []string) (frames []message) {
	marks := strings.NewReplacer("!", " ", "[", " ", "]", " ") // of a parity error, and around the CRC
	for i, line := range lines {
		cells := strings.SplitN(line, "|", 5)
		if len(cells) < 5 {
			continue
		}
		data, err := hextext.Parse(marks.Replace(cells[3]))
		switch source, n := strings.TrimSpace(cells[2]), len(frames); {
		case err != nil:
		case source == "Rdr", source == "Tag":
			frames = append(frames, message{i + 1, i + 1, source == "Tag", data})
		case source == "" && n > 0 && frames[n-1].last == i:
			frames[n-1].last, frames[n-1].data = i+1, append(frames[n-1].data, data...)
		}
	}
	return frames
}

// checked returns a frame without its CRC, of type A or B, or nil if that is wrong.
func checked(frame []byte) []byte {
	if len(frame) < 3 {
		return nil
	}
	body := frame[:len(frame)-2]
	if crc := binary.LittleEndian.Uint16(frame[len(body):]); crc != framecrc.A(body) && crc != framecrc.B(body) {
		return nil
	}
	return body
}

// joinFrames puts APDUs together from the I-blocks of ISO/IEC 14443-4. Block numbers
// alternate, and the card answers with the number that it was sent, so they show
// which blocks were repeated and where the listener missed one.
func joinFrames(frames []message) (messages []message) {
	const (
		kindMask, iBlock              = 0xE2, 0x02
		chaining, hasCID, hasNAD, odd = 0x10, 0x08, 0x04, 0x01
		rats                          = 0xE0
	)
	var (
		previous  [2][]byte // the last I-block of the reader and of the card
		number    byte      // that the card's next block must have
		next      byte      // and the reader's
		missed    bool      // blocks before the last message's first
		chained   bool      // the last message is not finished
		afterRATS bool
	)
	for _, f := range frames {
		block := checked(f.data)
		if block == nil {
			continue
		}
		pcb, side := block[0], 0
		if f.answer {
			side = 1
		}
		isATS := afterRATS && f.answer // Its length byte may look like an I-block's PCB.
		afterRATS = !f.answer && pcb == rats
		if afterRATS {
			previous, next = [2][]byte{}, 0
		}
		start := 1 + int(pcb&hasCID/hasCID+pcb&hasNAD/hasNAD)
		if isATS || pcb&kindMask != iBlock || start > len(block) || bytes.Equal(block, previous[side]) {
			continue
		}
		previous[side] = block
		if n := len(messages); chained && messages[n-1].answer != f.answer {
			messages[n-1].data, chained = nil, false
		}
		if !chained {
			messages = append(messages, message{first: f.first, answer: f.answer, data: []byte{}})
			missed = !f.answer && pcb&odd != next
		}
		m := &messages[len(messages)-1]
		m.last = f.last
		if m.data == nil || f.answer && pcb&odd != number {
			m.data = nil
		} else {
			m.data = append(m.data, block[start:]...)
		}
		chained, next = pcb&chaining != 0, pcb&odd^odd
		if c, _ := ParseCommand(m.data); missed && !chained && c.Name() == "" {
			m.data = nil // It may be the end of a longer command.
		}
		if f.answer {
			number, previous[0] = next, nil
		} else {
			number, previous[1] = pcb&odd, nil
		}
	}
	if chained {
		messages[len(messages)-1].data = nil
	}
	return messages
}
