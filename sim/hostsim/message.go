package hostsim

import (
	"fmt"
	"slices"
	"strconv"
)

// A message holds its fields by number, and its type as field 0.
type message map[int]string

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
	for _, id := range []int{3, 4, 7, 11, 24, 37, 41, 42, 49, 70} {
		a[id] = m[id]
	}
	return a
}

func (m message) has(ids ...int) bool {
	return !slices.ContainsFunc(ids, func(id int) bool { return m[id] == "" })
}
