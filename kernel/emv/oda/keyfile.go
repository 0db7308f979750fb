package oda

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/internal/textfile"
)

// A KeyFile is the content of a file of CA keys.
type KeyFile struct {
	Keys []CAKey

	// Warnings are sentences for the operator, about what was guessed or left out.
	Warnings []string

	withdrawn []keyID
}

// Merge returns the file's keys, and those of others that it neither replaces nor withdraws.
func (f *KeyFile) Merge(others []CAKey) []CAKey {
	keys := slices.Clone(f.Keys)
	for _, k := range others {
		if !slices.Contains(f.withdrawn, k.id()) && !slices.ContainsFunc(f.Keys, func(own CAKey) bool { return own.id() == k.id() }) {
			keys = append(keys, k)
		}
	}
	return keys
}

// ParseKeyFile reads and validates a key file: a JSON array of objects with "rid",
// "index", "modulus", "exponent" and "checksum" in hex, and optionally "expires"
// as YYYY-MM-DD. A date under a name such as "expiry" stands in for "expires",
// with a warning. Other members are ignored. The text may have a byte-order mark
// or be UTF-16, and the hex may have spaces, colons or 0x.
//
// It also reads, and tells apart by their content, the layouts that acquirers hand
// out: TLV, binary with a closing SHA-1, Portico's table 60, and Proxmark's capk.txt.
func ParseKeyFile(data []byte) (*KeyFile, error) {
	if len(data) > textfile.MaxSize {
		return nil, textfile.ErrTooLarge
	}
	f := new(KeyFile)
	if read := layoutOf(data); read != nil {
		if err := read(f); err != nil {
			return nil, err
		}
		return f, nil
	}
	entries, err := parseList[keyEntry](data, "key")
	if err != nil {
		return nil, err
	}
	for _, e := range entries {
		f.Keys = append(f.Keys, e.key)
		for _, warning := range e.warnings {
			f.warn(e.key.id(), warning)
		}
	}
	return f, nil
}

func (f *KeyFile) warn(id keyID, text string) {
	f.Warnings = append(f.Warnings, fmt.Sprintf("CA key with %v: %s", id, text))
}

// LoadKeyFile is [ParseKeyFile] on a named file.
func LoadKeyFile(path string) (*KeyFile, error) { return textfile.Load(path, ParseKeyFile) }

// ParseKeys returns the keys of [ParseKeyFile], and gives its warnings to the default [slog.Logger].
func ParseKeys(data []byte) ([]CAKey, error) {
	f, err := ParseKeyFile(data)
	if err != nil {
		return nil, err
	}
	for _, warning := range f.Warnings {
		slog.Warn(warning)
	}
	return f.Keys, nil
}

// LoadKeys is [ParseKeys] on a named file.
func LoadKeys(path string) ([]CAKey, error) { return textfile.Load(path, ParseKeys) }

// ParseRevocations reads a revocation file: a JSON array of objects with "rid",
// "index" and "serial" in hex, written as freely as a key file.
func ParseRevocations(data []byte) ([]Revocation, error) {
	return parseList[Revocation](data, "revocation")
}

// LoadRevocations is [ParseRevocations] on a named file.
func LoadRevocations(path string) ([]Revocation, error) { return textfile.Load(path, ParseRevocations) }

func parseList[T keyEntry | Revocation](data []byte, noun string) ([]T, error) {
	if len(data) > textfile.MaxSize {
		return nil, textfile.ErrTooLarge
	}
	data, err := textfile.Decode(data)
	if err != nil {
		return nil, err
	}
	if !bytes.HasPrefix(bytes.TrimSpace(data), []byte("[")) {
		others := map[string]string{"key": ", or TLV, binary, Portico's table 60 or Proxmark's capk.txt"}[noun]
		return nil, fmt.Errorf(`a %s file is a JSON array, as in [{"rid": "A000000003", "index": "92", ...}]%s`, noun, others)
	}
	// Syntax first, so that the error has a line.
	if syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(data, new(json.RawMessage))); ok {
		return nil, fmt.Errorf("line %d: %w", 1+bytes.Count(data[:max(syntax.Offset-1, 0)], []byte("\n")), syntax)
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	if _, err := decoder.Token(); err != nil {
		return nil, err
	}
	var list []T
	for decoder.More() {
		var entry T
		if err := decoder.Decode(&entry); err != nil {
			return nil, fmt.Errorf("%s %d: %w", noun, len(list)+1, err)
		}
		list = append(list, entry)
	}
	return list, nil
}

type keyJSON struct {
	RID      string `json:"rid"`
	Index    string `json:"index"`
	Modulus  string `json:"modulus"`
	Exponent string `json:"exponent"`
	Checksum string `json:"checksum"`
	Expires  string `json:"expires,omitempty"`
}

// MarshalJSON writes an entry of a key file.
func (k CAKey) MarshalJSON() ([]byte, error) {
	j := keyJSON{
		RID: k.RID.String(), Index: fmt.Sprintf("%02X", k.Index), Modulus: fmt.Sprintf("%X", k.Modulus),
		Exponent: fmt.Sprintf("%X", k.Exponent), Checksum: fmt.Sprintf("%X", k.Checksum),
	}
	if !k.Expires.IsZero() {
		j.Expires = k.Expires.Format(time.DateOnly)
	}
	return json.Marshal(j)
}

// UnmarshalJSON reads and validates an entry of a key file.
func (k *CAKey) UnmarshalJSON(data []byte) error {
	var e keyEntry
	err := e.UnmarshalJSON(data)
	if err == nil {
		*k = e.key
	}
	return err
}

// A keyEntry is an entry of a key file, with what is doubtful about it.
type keyEntry struct {
	key      CAKey
	warnings []string
}

func (e *keyEntry) UnmarshalJSON(data []byte) error {
	var j keyJSON
	if err := json.Unmarshal(data, &j); err != nil {
		return explainType(err)
	}
	key, err := j.key()
	if err != nil {
		return err
	}
	e.key = key
	return e.findExpiry(data)
}

// key decodes and validates the members.
func (j keyJSON) key() (CAKey, error) {
	var f fields
	key := CAKey{
		RID:      RID(f.sized("rid", j.RID, len(RID{}))),
		Index:    f.sized("index", wholeBytes(j.Index), 1)[0],
		Modulus:  f.number("modulus", j.Modulus),
		Exponent: f.number("exponent", wholeBytes(j.Exponent)),
	}
	copy(key.Checksum[:], f.sized("checksum", j.Checksum, len(key.Checksum)))
	if f.err != nil {
		return CAKey{}, f.err
	}
	if j.Expires != "" {
		var err error
		if key.Expires, err = time.Parse(time.DateOnly, strings.TrimSpace(j.Expires)); err != nil || key.Expires.IsZero() {
			return CAKey{}, errors.New(`"expires" is not a date: write it as YYYY-MM-DD`)
		}
	}
	return key, key.Validate()
}

type revocationJSON struct {
	RID    string `json:"rid"`
	Index  string `json:"index"`
	Serial string `json:"serial"`
}

// MarshalJSON writes an entry of a revocation file.
func (r Revocation) MarshalJSON() ([]byte, error) {
	return json.Marshal(revocationJSON{r.RID.String(), fmt.Sprintf("%02X", r.Index), fmt.Sprintf("%X", r.Serial)})
}

// UnmarshalJSON reads an entry of a revocation file.
func (r *Revocation) UnmarshalJSON(data []byte) error {
	var j revocationJSON
	if err := json.Unmarshal(data, &j); err != nil {
		return explainType(err)
	}
	var f fields
	entry := Revocation{
		RID:    RID(f.sized("rid", j.RID, len(RID{}))),
		Index:  f.sized("index", wholeBytes(j.Index), 1)[0],
		Serial: [3]byte(f.sized("serial", j.Serial, 3)),
	}
	if f.err == nil {
		*r = entry
	}
	return f.err
}

// explainType rewords the decoder's complaint, which names Go types. A number is
// refused because 92 could be decimal or hex.
func explainType(err error) error {
	wrong, ok := errors.AsType[*json.UnmarshalTypeError](err)
	switch {
	case !ok:
		return err
	case wrong.Field == "":
		return fmt.Errorf("found a JSON %s, want an object", wrong.Value)
	}
	return fmt.Errorf("%q is a JSON %s: write it as a string, in quotes", wrong.Field, wrong.Value)
}

// wholeBytes completes a number such as "3" or "10001".
func wholeBytes(s string) string {
	s = strings.TrimPrefix(strings.ToLower(strings.TrimSpace(s)), "0x")
	if len(s)%2 == 1 && strings.Trim(s, "0123456789abcdef") == "" {
		return "0" + s
	}
	return s
}

// fields decodes hex members and keeps the first error.
type fields struct{ err error }

func (f *fields) hex(name, text string) []byte {
	if f.err != nil {
		return nil
	}
	b, err := hextext.Parse(text)
	if err != nil {
		f.err = fmt.Errorf("%q: %w", name, err)
	} else if len(b) == 0 {
		f.err = fmt.Errorf("%q is missing", name)
	}
	return b
}

// number drops leading zeros, which tools such as OpenSSL print.
func (f *fields) number(name, text string) []byte { return bytes.TrimLeft(f.hex(name, text), "\x00") }

// sized returns size bytes, even after an error.
func (f *fields) sized(name, text string, size int) []byte {
	b := f.hex(name, text)
	if f.err == nil && len(b) != size {
		f.err = fmt.Errorf("%q has %d bytes, want %d", name, len(b), size)
	}
	if f.err != nil {
		return make([]byte, size)
	}
	return b
}
