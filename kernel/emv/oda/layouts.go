package oda

import (
	"bytes"
	"crypto/sha1"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/internal/textfile"
)

var (
	porticoStart = regexp.MustCompile(`^\d\d[[:xdigit:]]{12}[AER]`)
	capkLine     = regexp.MustCompile(`(?mi)^\S+ +\S+ +\S+ +rsa `)
	keyComments  = regexp.MustCompile(`(?m)^\s*(#|//).*`)
)

// layoutOf returns the reader for a key file in a layout other than ours, or nil.
func layoutOf(data []byte) func(*KeyFile) error {
	if isBinaryKeys(data) {
		return func(f *KeyFile) error { return f.readBinary(data) }
	}
	if isTLVKey(data) && len(data) > 0 && data[0] >= 0x9F {
		return func(f *KeyFile) error { return f.readTLV(data) }
	}
	decoded, err := textfile.Decode(data)
	if err != nil || bytes.HasPrefix(bytes.TrimLeft(decoded, "[ \t\n"), []byte("{")) {
		return nil // It is JSON, whose reader also reports bad text.
	}
	text := keyComments.ReplaceAllStringFunc(string(decoded), func(s string) string { return strings.Repeat("\n", strings.Count(s, "\n")) })
	var list []string
	if json.Unmarshal(decoded, &list) == nil && len(list) > 0 {
		text = strings.Join(list, "\n")
	}
	packed := strings.Join(strings.Fields(text), "")
	whole, _ := hextext.Parse(strings.NewReplacer(`"`, "", "'", "").Replace(text))
	switch {
	case capkLine.MatchString(text):
		return func(f *KeyFile) error { return eachLine(text, f.readCAPK) }
	case porticoStart.MatchString(packed):
		return func(f *KeyFile) error { return f.readPortico(packed) }
	case isBinaryKeys(whole):
		return func(f *KeyFile) error { return f.readBinary(whole) }
	case isTLVKey(whole):
		return func(f *KeyFile) error { return f.readTLVText(text, whole) }
	}
	return nil
}

// eachLine calls read for each line that is not blank, and adds its number to an error.
func eachLine(text string, read func(line string) error) error {
	number := 0
	for line := range strings.Lines(text) {
		number++
		if strings.TrimSpace(line) == "" {
			continue
		}
		if err := read(line); err != nil {
			return fmt.Errorf("line %d: %w", number, err)
		}
	}
	return nil
}

// add validates a key whose parts are in hex.
func (f *KeyFile) add(j keyJSON) error {
	key, err := j.key()
	if err == nil {
		f.Keys = append(f.Keys, key)
	}
	return err
}

// setExpiry gives the last key its expiry, of which zeros mean none.
func (f *KeyFile) setExpiry(text string) {
	key := &f.Keys[len(f.Keys)-1]
	day, isDate := parseDay(text)
	if isDate {
		key.Expires = day
	} else if strings.Trim(text, "0") != "" {
		f.warn(key.id(), fmt.Sprintf("its expiry %.20q is no date, so it never expires", text))
	}
}

// readCAPK reads a line of Proxmark's capk.txt. That file has a live and a test key
// under one RID and index, and Proxmark uses the first.
func (f *KeyFile) readCAPK(line string) error {
	p := strings.Fields(strings.ToLower(line))
	if len(p) != 8 || p[3] != "rsa" || p[6] != "sha1" {
		return errors.New("want RID, index, expiry, rsa, exponent, modulus, sha1 and checksum")
	}
	if err := f.add(keyJSON{RID: p[0], Index: p[1], Exponent: p[4], Modulus: p[5], Checksum: p[7]}); err != nil {
		return err
	}
	f.setExpiry(p[2])
	earlier, key := f.Keys[:len(f.Keys)-1], f.Keys[len(f.Keys)-1]
	if len(earlier) == maxKeys {
		return errTooManyKeys
	}
	if slices.ContainsFunc(earlier, func(k CAKey) bool { return k.id() == key.id() && k.Checksum != key.Checksum }) {
		f.Keys = earlier
		f.warn(key.id(), "a second, different key is left out: the file mixes test and live keys, and is not for taking payments")
	}
	return nil
}

// maxKeys bounds the layouts in which each key is compared with the others.
const maxKeys = 1000

var errTooManyKeys = errors.New("more than the limit of 1,000 keys")

// readPortico reads Heartland Portico's table 60, or several in a row: a count, and
// for each key its RID, index and status, and if it is active the rest of it.
func (f *KeyFile) readPortico(text string) error {
	var err error
	take := func(n int) (field string) {
		if n > len(text) && err == nil {
			err = errors.New("the table is cut short")
		}
		field, text = text[:min(n, len(text))], text[min(n, len(text)):]
		return field
	}
	number := func(digits int) int {
		n, fault := strconv.ParseUint(take(digits), 10, 16)
		if fault != nil && err == nil {
			err = errors.New("a count or a length is not decimal")
		}
		return int(n)
	}
	for left, at := 0, 1; left > 0 || text != ""; left, at = left-1, at+1 {
		for left == 0 && text != "" && err == nil {
			left = number(2)
		}
		if left == 0 && err == nil {
			break
		}
		j, status := keyJSON{RID: take(10), Index: take(2)}, take(1)
		if status == "A" {
			j.Modulus, j.Exponent, j.Checksum = take(number(4)), take(2), take(40)
		}
		switch {
		case err != nil:
		case at > maxKeys:
			err = errTooManyKeys
		case status == "A":
			err = f.add(j)
		case status == "E", status == "R":
			var hex fields
			id := keyID{RID(hex.sized("rid", j.RID, len(RID{}))), hex.sized("index", j.Index, 1)[0]}
			f.withdrawn, err = append(f.withdrawn, id), hex.err
			f.warn(id, "it is withdrawn, as expired or revoked")
		default:
			err = fmt.Errorf("the status is %q, and not A, E or R", status)
		}
		if err != nil {
			return fmt.Errorf("table 60, key %d: %w", at, err)
		}
	}
	f.Keys = slices.DeleteFunc(f.Keys, func(k CAKey) bool { return slices.Contains(f.withdrawn, k.id()) })
	return nil
}

// binaryHeader is the size of a RID, an index, and the lengths of an exponent and a modulus.
const binaryHeader = 8

// isBinaryKeys reports whether data starts with a key's header and exponent.
func isBinaryKeys(data []byte) bool {
	return len(data) > binaryHeader+sha1.Size && data[6] <= 4 && data[7] >= minModulus &&
		squarings(bytes.TrimLeft(data[binaryHeader:binaryHeader+data[6]], "\x00")) != 0 && data[0] != 0x9F && data[0] != 0xDF
}

// readBinary reads keys that have no checksum of their own, but one SHA-1 after them all.
func (f *KeyFile) readBinary(data []byte) error {
	keys := data[:len(data)-sha1.Size]
	if sha1.Sum(keys) != [sha1.Size]byte(data[len(keys):]) {
		return fail(ObjectCAKey, ErrChecksum, "the binary file is damaged or cut short: copy it from its source again")
	}
	for len(keys) > 0 {
		if len(keys) < binaryHeader || len(keys) < binaryHeader+int(keys[6])+int(keys[7]) {
			return fmt.Errorf("key %d is cut short", len(f.Keys)+1)
		}
		modulus := binaryHeader + int(keys[6])
		end := modulus + int(keys[7])
		key := CAKey{RID: RID(keys), Index: keys[5], Exponent: bytes.TrimLeft(keys[binaryHeader:modulus], "\x00"), Modulus: keys[modulus:end]}.clone()
		key.Checksum = key.Sum()
		if err := key.Validate(); err != nil {
			return fmt.Errorf("key %d: %w", len(f.Keys)+1, err)
		}
		f.Keys, keys = append(f.Keys, key), keys[end:]
	}
	return nil
}
