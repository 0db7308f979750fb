package main

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"image"
	_ "image/gif" // The three formats of lcd-image.
	_ "image/jpeg"
	_ "image/png"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/tapkern/tapkern/internal/choice"
	"github.com/tapkern/tapkern/internal/hextext"
	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/acr1281u"
	"github.com/tapkern/tapkern/readers/transparent"
)

var (
	bytesType    = reflect.TypeFor[[]byte]()
	durationType = reflect.TypeFor[time.Duration]()
)

var slotKinds = map[string]readers.SlotKind{"picc": readers.PICC, "icc": readers.ICC, "sam": readers.SAM}

// vocabulary has the words for each type of number that has names.
var vocabulary = map[reflect.Type]map[string]uint64{}

func init() {
	nameValues(slotKinds)
	nameValues(map[string]readers.KeyType{"a": readers.KeyA, "b": readers.KeyB})
	nameValues(map[string]readers.ValueOp{"store": readers.Store, "increment": readers.Increment, "decrement": readers.Decrement})
	nameValues(map[string]readers.Technology{"a": readers.TypeA, "b": readers.TypeB, "felica": readers.FeliCa})
	nameSpeeds[acr122l.Speed]()
	nameSpeeds[acr1251u.Speed]()
	nameSpeeds[acr1255u.Speed]()
	nameSpeeds[acr1281u.Speed]()
	nameValues(map[string]acr122l.Font{"a": acr122l.FontA, "b": acr122l.FontB, "c": acr122l.FontC, "gb": acr122l.FontGB})
	nameValues(map[string]acr122l.Voltage{"auto": acr122l.VoltageAuto, "5v": acr122l.Voltage5V, "3v": acr122l.Voltage3V, "1.8v": acr122l.Voltage1V8})
	nameValues(map[string]acr122l.Direction{
		"right": acr122l.LeftToRight, "left": acr122l.RightToLeft, "down": acr122l.TopToBottom, "up": acr122l.BottomToTop,
	})
	nameValues(map[string]transparent.Parameter{
		"fsdi": transparent.FSDI, "fsci": transparent.FSCI, "fwti": transparent.FWTI, "max-speed": transparent.MaxSpeed,
		"card-speed": transparent.CardSpeed, "modulation": transparent.Modulation, "pcb": transparent.PCB,
		"cid": transparent.CID, "nad": transparent.NAD, "type-b": transparent.TypeB,
	})
}

// Each driver has a Speed of its own, and all count alike.
func nameSpeeds[Speed ~uint8]() {
	nameValues(map[string]Speed{"106": 0, "212": 1, "424": 2, "848": 3, "none": 0xFF})
}

func nameValues[T ~uint8](values map[string]T) {
	numbers := map[string]uint64{}
	for word, n := range values {
		numbers[word] = uint64(n)
	}
	vocabulary[reflect.TypeFor[T]()] = numbers
}

// bitNames names the bits of a type that is a set, from the lowest, or returns nil.
func (d *device) bitNames(t reflect.Type) (names []string) {
	switch t {
	case reflect.TypeFor[readers.Polling]():
		return []string{"a", "b", "felica212", "felica424", "topaz"}
	case reflect.TypeFor[readers.LEDs]():
		names = []string{}
		for _, colour := range d.station.reader.Info().LEDs {
			names = append(names, string(colour))
		}
	}
	return names
}

// plain leaves only the letters and digits of a name, in lower case.
func plain(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, name)
}

func isField(arg string) bool { return strings.Contains(arg, "=") }

// parseArguments fills the plain arguments in order. What is left sets the fields of
// the one that is a struct, which starts as current if that is of its type.
func (d *device) parseArguments(arguments []any, args []string, current any) error {
	var options reflect.Value
	for i, argument := range arguments {
		v := reflect.ValueOf(argument).Elem()
		switch t := v.Type(); {
		case t.Kind() == reflect.Struct:
			options = v
			if reflect.TypeOf(current) == t {
				v.Set(reflect.ValueOf(current))
			}
		case is[*[]transparent.Setting](argument):
			for settings := argument.(*[]transparent.Setting); len(args) >= 2 && !isField(args[0]); args = args[2:] {
				var s transparent.Setting
				err := errors.Join(d.parseValue(reflect.ValueOf(&s.Parameter).Elem(), args[0]), d.parseValue(reflect.ValueOf(&s.Value).Elem(), args[1]))
				if err != nil {
					return err
				}
				*settings = append(*settings, s)
			}
		case len(args) == 0:
			return errors.New("an argument is missing")
		default:
			n := 1
			if len(arguments) == i+1 && !options.IsValid() && (t == bytesType || t.Kind() == reflect.String || d.bitNames(t) != nil) {
				n = len(args) // The shell has split it at its spaces.
			}
			if err := d.parseValue(v, strings.Join(args[:n], " ")); err != nil {
				return err
			}
			args = args[n:]
		}
	}
	for _, arg := range args {
		if !options.IsValid() {
			return errors.New("there are too many arguments")
		}
		if err := d.parseField(options, arg); err != nil {
			return err
		}
	}
	return nil
}

func (d *device) parseField(v reflect.Value, arg string) error {
	name, text, named := strings.Cut(arg, "=")
	var names []string
	for field, value := range v.Fields() {
		if names = append(names, snake(field.Name, "-")+"="); named && plain(field.Name) == plain(name) {
			if err := d.parseValue(value, text); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			return nil
		}
	}
	return fmt.Errorf("the fields are %s", strings.Join(names, " "))
}

func (d *device) parseValue(v reflect.Value, text string) error {
	t := v.Type()
	switch bits, words := d.bitNames(t), vocabulary[t]; {
	case bits != nil:
		n, err := parseBits(text, bits)
		v.SetUint(n)
		return err
	case words != nil:
		n, err := choice.Of("the "+snake(t.Name(), " "), text, words)
		v.SetUint(n)
		return err
	case t == durationType:
		if n, err := strconv.Atoi(text); err == nil && n != 0 {
			return fmt.Errorf("give the time's unit, as in %dms or %[1]ds", n)
		}
		return (*duration)(v.Addr().Interface().(*time.Duration)).Set(text)
	case t.Kind() == reflect.Bool:
		on, err := choice.Of("a switch", text, map[string]bool{"on": true, "true": true, "1": true, "off": false, "false": false, "0": false})
		v.SetBool(on)
		return err
	case t.Kind() == reflect.String:
		v.SetString(text)
	case v.CanInt(), v.CanUint():
		return parseNumber(v, text)
	case t.Kind() == reflect.Array:
		b, err := secret("the "+strings.ToLower(cmp.Or(t.Name(), "value")), d.expand(text), t.Len())
		reflect.Copy(v, reflect.ValueOf(b))
		return err
	case t.Kind() == reflect.Slice:
		b, err := hextext.Parse(d.expand(text))
		v.SetBytes(b)
		return err
	case t == reflect.TypeFor[image.Image]():
		picture, err := readImage(text)
		if err == nil {
			v.Set(reflect.ValueOf(picture))
		}
		return err
	default:
		return fmt.Errorf("a %v cannot be given on the command line", t)
	}
	return nil
}

// expand lets a key or a code come from the environment, as in env:CARD_CODE.
func (d *device) expand(text string) string {
	if name, ok := strings.CutPrefix(text, "env:"); ok {
		return cmp.Or(d.getenv(name), "unset")
	}
	return text
}

// parseNumber reads decimal, or hex after 0x. A leading 0 does not mean octal.
func parseNumber(v reflect.Value, text string) error {
	digits, base := text, 10
	if rest, ok := strings.CutPrefix(strings.ToLower(text), "0x"); ok {
		digits, base = rest, 16
	}
	switch n, err := strconv.ParseInt(digits, base, 32); {
	case err == nil && v.CanInt() && !v.OverflowInt(n):
		v.SetInt(n)
	case err == nil && v.CanUint() && n >= 0 && !v.OverflowUint(uint64(n)):
		v.SetUint(uint64(n))
	default:
		return fmt.Errorf("%q is not a number that fits: write it as 18 or 0x12", text)
	}
	return nil
}

// parseBits reads a list of names, or of positions from 1.
func parseBits(text string, names []string) (bits uint64, err error) {
	for word := range strings.FieldsFuncSeq(strings.ToLower(text), func(r rune) bool { return r == ',' || r == ' ' }) {
		known := word == "none" || word == "off"
		for i, name := range names {
			if word == name || word == "all" || word == "on" || word == strconv.Itoa(i+1) {
				bits, known = bits|1<<i, true
			}
		}
		if !known {
			return 0, fmt.Errorf("%q is none of all, none, %s, or their positions from 1", word, strings.Join(names, ", "))
		}
	}
	return bits, nil
}

func readImage(path string) (image.Image, error) {
	data, err := textfile.ReadFile(path)
	if err != nil {
		return nil, err
	}
	size, _, err := image.DecodeConfig(bytes.NewReader(data))
	if err != nil {
		return nil, fmt.Errorf("%s is no PNG, GIF or JPEG: %w", path, err)
	}
	if size.Width > acr122l.ScreenWidth || size.Height > acr122l.ScreenHeight {
		return nil, fmt.Errorf("%s has %d by %d pixels, and the screen %d by %d", path, size.Width, size.Height, acr122l.ScreenWidth, acr122l.ScreenHeight)
	}
	picture, _, err := image.Decode(bytes.NewReader(data))
	return picture, err
}
