package hostsim

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
)

// A layout is a field's size, or with a prefix of so many digits, its greatest.
type layout struct{ size, prefix int }

// layouts has the fields of ISO 8583:1987, by number.
var layouts = func() map[int]layout {
	all := make(map[int]layout)
	for l, ids := range map[layout][]int{
		{1, 0}: {27, 66, 91}, {2, 0}: {25, 26, 39, 67, 92}, {3, 0}: {19, 20, 21, 22, 23, 24, 40, 49, 50, 51, 68, 69, 70},
		{4, 0}: {13, 14, 15, 16, 17, 18, 71, 72}, {5, 0}: {93}, {6, 0}: {3, 11, 12, 38, 73}, {7, 0}: {94},
		{8, 0}: {8, 9, 10, 41, 64, 96, 128}, {9, 0}: {28, 29, 30, 31}, {10, 0}: {7, 74, 75, 76, 77, 78, 79, 80, 81},
		{12, 0}: {4, 5, 6, 37, 82, 83, 84, 85}, {15, 0}: {42}, {16, 0}: {86, 87, 88, 89}, {17, 0}: {97}, {25, 0}: {98},
		{40, 0}: {43}, {42, 0}: {90, 95},
		{11, 2}: {32, 33, 99, 100}, {12, 2}: {53}, {16, 2}: {52}, {17, 2}: {101}, {19, 2}: {2}, {25, 2}: {44},
		{28, 2}: {34, 102, 103}, {37, 2}: {35}, {76, 2}: {45},
		{100, 3}: {104}, {104, 3}: {36}, {120, 3}: {54}, {999, 3}: {46, 47, 48, 55, 56, 57, 58, 59, 60, 61, 62, 63},
	} {
		for _, id := range ids {
			all[id] = l
		}
	}
	for id := 105; id <= 127; id++ {
		all[id] = layout{999, 3}
	}
	return all
}()

func (l layout) holds(value string) bool {
	return len(value) == l.size || l.prefix > 0 && len(value) < l.size
}

// A message holds its fields by number, and its type as field 0.
type message map[int]string

var errMalformed = errors.New("malformed message")

func readMessage(r io.Reader) (message, error) {
	var length uint16
	if err := binary.Read(r, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	packed := make([]byte, length)
	if _, err := io.ReadFull(r, packed); err != nil {
		return nil, err
	}
	rest, short := string(packed), false
	take := func(n int) (s string) {
		short = short || n > len(rest)
		s, rest = rest[:min(n, len(rest))], rest[min(n, len(rest)):]
		return s
	}
	m := message{0: take(4)}
	bitmap := take(8)
	if !short && bitmap[0]&0x80 != 0 {
		bitmap += take(8)
	}
	for id := 2; id <= 8*len(bitmap); id++ {
		if bitmap[(id-1)/8]&(0x80>>((id-1)%8)) == 0 {
			continue
		}
		l, known := layouts[id]
		size, err := uint64(l.size), error(nil)
		if l.prefix > 0 {
			size, err = strconv.ParseUint(take(l.prefix), 10, 16)
		}
		if !known || err != nil || int(size) > l.size {
			return nil, errMalformed
		}
		m[id] = take(int(size))
	}
	if short || rest != "" || m[0][0] != '0' {
		return nil, errMalformed
	}
	return m, nil
}

func (m message) pack() []byte {
	var bitmap [16]byte
	var body []byte
	size := 8
	for _, id := range slices.Sorted(maps.Keys(m))[1:] {
		if m[id] == "" {
			continue
		}
		bitmap[(id-1)/8] |= 0x80 >> ((id - 1) % 8)
		if id > 64 {
			bitmap[0], size = bitmap[0]|0x80, 16
		}
		if digits := layouts[id].prefix; digits > 0 {
			body = fmt.Appendf(body, "%0*d", digits, len(m[id]))
		}
		body = append(body, m[id]...)
	}
	return slices.Concat([]byte(m[0]), bitmap[:size], body)
}

func frame(packed []byte) []byte {
	return append(binary.BigEndian.AppendUint16(nil, uint16(len(packed))), packed...)
}

// private returns an element of field 48, where each is a tag of two letters, a
// length of three digits, and a value.
func (m message) private(tag string) string {
	for rest := m[48]; len(rest) >= 5; {
		size, err := strconv.ParseUint(rest[2:5], 10, 16)
		if err != nil || int(size) > len(rest)-5 {
			break
		}
		if rest[:2] == tag {
			return rest[5 : 5+size]
		}
		rest = rest[5+size:]
	}
	return ""
}

// amount returns field 4, or -1 if that is no amount.
func (m message) amount() int64 {
	amount, err := strconv.ParseUint(m[4], 10, 63)
	if err != nil {
		return -1
	}
	return int64(amount)
}

// signedAmount is negative for a refund.
func (m message) signedAmount() int64 {
	if isRefund(m) {
		return -m.amount()
	}
	return m.amount()
}

// The types of amount in field 54.
const (
	cashbackAmount = "40"
	tipAmount      = "80"
)

// additional returns an amount of field 54, where each takes 20 characters.
func (m message) additional(kind string) (amount int64) {
	for rest := m[54]; len(rest) >= 20; rest = rest[20:] {
		if rest[2:4] == kind {
			amount, _ = strconv.ParseInt(rest[8:20], 10, 64)
		}
	}
	return amount
}

func (m message) addPrivate(tag, value string) {
	if value != "" {
		m[48] += fmt.Sprintf("%s%03d%s", tag, len(value), value)
	}
}

// answer starts the answer to m, with the fields that a host echoes.
func (m message) answer(code string) message {
	a := message{0: m[0][:2] + string(m[0][2]|1) + "0", 39: code}
	for _, id := range []int{3, 4, 7, 11, 37, 41, 42, 49, 70} {
		a[id] = m[id]
	}
	return a
}

func (m message) has(ids ...int) bool {
	return !slices.ContainsFunc(ids, func(id int) bool { return m[id] == "" })
}
