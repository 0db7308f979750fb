package apdu

import (
	"encoding/hex"
	"regexp"
	"strconv"
	"strings"
)

// OpenSC and pcsc-spy write a heading, and then rows of hex with the same bytes as text.

const rowSize = 16

var (
	openSCHeading = regexp.MustCompile(`(Outgoing|Incoming) APDU (?:\(|data \[ *)(\d+) bytes`)
	openSCStatus  = regexp.MustCompile(`^Received \(SW1=0x([[:xdigit:]]{2}), SW2=0x([[:xdigit:]]{2})\)`)
	spyRow        = regexp.MustCompile(`^\s*[io] +[[:xdigit:]]{4} `)
)

// dumpedMessages reads OpenSC's debug log, and what pcsc-spy prints for SCardTransmit.
func dumpedMessages(lines []string) (messages []message) {
	transmitting := false // SCardControl has the same headings.
	for i := 0; i < len(lines); i++ {
		line, m := strings.TrimSpace(lines[i]), message{first: i + 1}
		switch {
		case strings.HasPrefix(line, "SCar"):
			transmitting = line == "SCardTransmit"
			continue
		case transmitting && (line == "i bSendBuffer" || line == "o bRecvBuffer"):
			m.answer = line[0] == 'o'
			for ; i+1 < len(lines) && spyRow.MatchString(lines[i+1]); i++ {
				m.data = append(m.data, dumpRow(spyRow.ReplaceAllString(lines[i+1], ""))...)
			}
		case strings.Contains(line, "ing APDU ") && openSCHeading.MatchString(line):
			heading := openSCHeading.FindStringSubmatch(line)
			data, rows := dumpRows(lines[i+1:])
			m.answer, i = heading[1] == "Incoming", i+rows
			if strconv.Itoa(len(data)) == heading[2] {
				m.data = data
			}
		default:
			continue
		}
		m.last = i + 1
		messages = append(messages, m)
	}
	return messages
}

// openSCAnswer reads an answer as opensc-tool prints it, with the status word first.
// It returns how many of the lines that took, or 0.
func openSCAnswer(lines []string) (answer []byte, used int) {
	status := openSCStatus.FindStringSubmatch(strings.TrimSpace(lines[0]))
	if status == nil {
		return nil, 0
	}
	answer, rows := dumpRows(lines[1:])
	answer, _ = hex.AppendDecode(answer, []byte(status[1]+status[2])) // The pattern admits only hex.
	return answer, 1 + rows
}

// dumpRows reads rows up to the first that is not full.
func dumpRows(lines []string) (data []byte, rows int) {
	for ; rows < len(lines) && len(data) == rows*rowSize; rows++ {
		row := dumpRow(lines[rows])
		if len(row) == 0 {
			break
		}
		data = append(data, row...)
	}
	return data, rows
}

// dumpRow reads a row's bytes. The text after them may look like more hex, so it
// takes the number of bytes that the rest of the row spells.
func dumpRow(row string) []byte {
	row = strings.TrimSpace(row) + " "
	var data, text []byte
	for at := 0; len(data) < rowSize && at+2 < len(row) && row[at+2] == ' '; at += 3 {
		b, err := hex.DecodeString(row[at : at+2])
		if err != nil {
			break
		}
		data, text = append(data, b[0]), append(text, b[0])
		if b[0] < ' ' || b[0] > '~' {
			text[len(text)-1] = '.'
		}
	}
	for n := len(data); n > 0; n-- {
		if strings.TrimSpace(row[3*n:]) == strings.TrimSpace(string(text[:n])) {
			return data[:n]
		}
	}
	return data
}
