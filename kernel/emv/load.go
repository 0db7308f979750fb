package emv

import (
	"bytes"
	"cmp"
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/tlv"
)

// LoadConfig is [ParseConfig] on a named file.
func LoadConfig(path string) (*Config, error) { return SchemesOf().LoadConfig(path) }

// LoadConfig is [Schemes.ParseConfig] on a named file.
func (all Schemes) LoadConfig(path string) (*Config, error) {
	return textfile.Load(path, all.ParseConfig)
}

// ParseConfig reads and validates a configuration file: JSON of at most 16 MiB,
// in UTF-8 or UTF-16. It must have a version. Every other field that is left out
// has its default, and a list that is given replaces the default list. An unknown
// or repeated field is refused. A fault in a field is a [*ConfigError].
func ParseConfig(data []byte) (*Config, error) { return SchemesOf().ParseConfig(data) }

// ParseConfig is [ParseConfig] with the defaults and checks of these schemes.
func (all Schemes) ParseConfig(data []byte) (*Config, error) {
	data, err := textfile.Decode(data)
	if err != nil {
		return nil, fmt.Errorf("configuration: %w", err)
	}
	var document json.RawMessage
	if err := json.Unmarshal(data, &document); err != nil {
		line := 1
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			line += bytes.Count(data[:max(syntax.Offset-1, 0)], []byte("\n"))
		}
		return nil, fmt.Errorf("configuration: line %d: not JSON: %w", line, err)
	}
	if document[0] != '{' {
		return nil, errors.New(`configuration: want a JSON object, such as {"version": 1}`)
	}

	// The version comes first: a newer file's fields are no misspellings.
	var head struct{ Version json.RawMessage }
	if json.Unmarshal(document, &head) != nil || head.Version == nil {
		return nil, &ConfigError{"version", fmt.Errorf(`missing: add "version": %d`, ConfigVersion)}
	}
	if string(head.Version) != fmt.Sprint(ConfigVersion) {
		return nil, &ConfigError{"version", fmt.Errorf("this release reads version %d, got %s", ConfigVersion, excerpt(head.Version))}
	}
	c := all.DefaultConfig()
	if err := all.decode("", document, reflect.ValueOf(c).Elem()); err != nil {
		return nil, err
	}
	if err := all.Validate(c); err != nil {
		return nil, err
	}
	return c, nil
}

func excerpt(b []byte) string { return safetext.Escape(fmt.Sprintf("%.40s", b)) }

// decode lays well-formed JSON over v. Package json would not name the field at
// fault, would take "Floor_Limit", and would let a repeated field win in silence.
func (all Schemes) decode(path string, raw json.RawMessage, v reflect.Value) error {
	fault := func(err error) error {
		if err == nil {
			return nil
		}
		return &ConfigError{path, err}
	}
	want := func(what string) error { return fault(fmt.Errorf("want %s, got %s", what, excerpt(raw))) }

	switch target := v.Addr().Interface().(type) {
	case *oda.CAKey:
		// A key file may have other members. Here a misspelt "expires" must not pass.
		return cmp.Or(onlyMembers(path, raw, "rid", "index", "modulus", "exponent", "checksum", "expires"), fault(target.UnmarshalJSON(raw)))
	case *oda.Revocation:
		return cmp.Or(onlyMembers(path, raw, "rid", "index", "serial"), fault(target.UnmarshalJSON(raw)))
	case json.Unmarshaler:
		return fault(target.UnmarshalJSON(raw))
	case encoding.TextUnmarshaler:
		var text string
		if raw[0] != '"' || json.Unmarshal(raw, &text) != nil {
			return want("a string")
		}
		return fault(target.UnmarshalText([]byte(text)))
	case *Elements:
		if raw[0] != '{' {
			return want("an object of tags and values in hex")
		}
		*target = nil
		return all.decodeElements(path, raw, target)
	case *map[string]Limit:
		if raw[0] != '{' {
			return want("an object of names and amounts")
		}
		limits := map[string]Limit{}
		*target = limits
		return members(path, raw, func(field, name string, value json.RawMessage) error {
			var limit Limit
			err := all.decode(field, value, reflect.ValueOf(&limit).Elem())
			limits[name] = limit
			return err
		})
	case *Combination:
		aid, kernel := all.identify(raw)
		*target = all.NewCombination(aid, kernel)
	case *Application:
		aid, _ := all.identify(raw)
		*target = all.NewApplication(aid)
	}

	switch v.Kind() {
	case reflect.Struct:
		if raw[0] != '{' {
			return want("an object")
		}
		return all.decodeStruct(path, raw, v)
	case reflect.Slice:
		if raw[0] != '[' && string(raw) != "null" {
			return want("a list")
		}
		return all.decodeList(path, raw, v)
	}
	if string(raw) != "null" && json.Unmarshal(raw, v.Addr().Interface()) == nil {
		return nil
	}
	switch v.Kind() {
	case reflect.Bool:
		return want("true or false")
	case reflect.String:
		return want("a string")
	}
	return want("a whole number")
}

// identify reads the two fields on which an entry's defaults depend. A fault in
// them is reported when they are decoded with the rest.
func (all Schemes) identify(raw json.RawMessage) (Bytes, KernelID) {
	var entry struct {
		AID    Bytes
		Kernel KernelID
	}
	_ = json.Unmarshal(raw, &entry)
	if entry.Kernel == 0 {
		entry.Kernel = all.KernelFor(entry.AID)
	}
	return entry.AID, entry.Kernel
}

// members visits the members of an object in order.
func members(path string, raw json.RawMessage, visit func(path, name string, value json.RawMessage) error) error {
	d := json.NewDecoder(bytes.NewReader(raw))
	if _, err := d.Token(); err != nil {
		return err
	}
	seen := map[string]bool{}
	for d.More() {
		token, err := d.Token()
		if err != nil {
			return err
		}
		var value json.RawMessage
		if err := d.Decode(&value); err != nil {
			return err
		}
		name, _ := token.(string)
		field := strings.TrimPrefix(path+"."+excerpt([]byte(name)), ".")
		if seen[name] {
			return &ConfigError{field, errRepeated}
		}
		seen[name] = true
		if err := visit(field, name, value); err != nil {
			return err
		}
	}
	return nil
}

var errRepeated = errors.New("given twice")

func (all Schemes) decodeStruct(path string, raw json.RawMessage, v reflect.Value) error {
	names := make([]string, v.NumField())
	for i := range names {
		names[i], _, _ = strings.Cut(v.Type().Field(i).Tag.Get("json"), ",")
	}
	return members(path, raw, func(field, name string, value json.RawMessage) error {
		for i := range names {
			if names[i] == name {
				return all.decode(field, value, v.Field(i))
			}
		}
		return unknownField(field, names)
	})
}

func unknownField(field string, names []string) error {
	return &ConfigError{field, fmt.Errorf("unknown field: want one of %s", strings.Join(names, ", "))}
}

func onlyMembers(path string, raw json.RawMessage, names ...string) error {
	if raw[0] != '{' {
		return &ConfigError{path, fmt.Errorf("want an object, got %s", excerpt(raw))}
	}
	return members(path, raw, func(field, name string, _ json.RawMessage) error {
		if !slices.Contains(names, name) {
			return unknownField(field, names)
		}
		return nil
	})
}

func (all Schemes) decodeList(path string, raw json.RawMessage, v reflect.Value) error {
	const maxEntries = 100_000 // for revocations; Validate holds the other lists to less
	v.SetZero()
	d := json.NewDecoder(bytes.NewReader(raw))
	if _, err := d.Token(); err != nil {
		return err
	}
	limit := maxEntries
	if path == "contactless" || path == "contact" {
		limit = maxApplications
	}
	for i := 0; d.More(); i++ {
		if i == limit {
			return &ConfigError{path, fmt.Errorf("more than the limit of %d entries", limit)}
		}
		var value json.RawMessage
		if err := d.Decode(&value); err != nil {
			return err
		}
		v.Set(reflect.Append(v, reflect.Zero(v.Type().Elem())))
		if err := all.decode(fmt.Sprintf("%s[%d]", path, i), value, v.Index(i)); err != nil {
			return err
		}
	}
	return nil
}

func (all Schemes) decodeElements(path string, raw json.RawMessage, e *Elements) error {
	return members(path, raw, func(field, name string, value json.RawMessage) error {
		tag, err := tlv.ParseTag(name)
		if err != nil {
			return &ConfigError{field, errors.New("not a tag in hex, such as 9F1D")}
		}
		if _, ok := (*e)[tag]; ok {
			return &ConfigError{field, errRepeated}
		}
		if len(*e) == maxElements {
			return &ConfigError{path, fmt.Errorf("more than the limit of %d elements", maxElements)}
		}
		var b Bytes
		if err := all.decode(field, value, reflect.ValueOf(&b).Elem()); err != nil {
			return err
		}
		if *e == nil {
			*e = Elements{}
		}
		(*e)[tag] = b
		return nil
	})
}
