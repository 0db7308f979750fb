package dump

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tapkern/tapkern/internal/textfile"
)

// Format is a kind of dump file.
type Format uint8

// The formats. All can be opened, and all but ProxmarkBinary, Listing and Chameleon saved.
const (
	Flipper        Format = iota + 1 // Flipper Zero's .nfc, versions 2 to 4
	Raw                              // bare memory: .bin, .mfd
	ProxmarkJSON                     // Proxmark's .json
	ProxmarkBinary                   // Proxmark's Ultralight or ISO 15693 .bin, which has a header
	EML                              // Proxmark's .eml: a block a line
	MCT                              // MIFARE Classic Tool's .mct
	Native                           // this package's own JSON, which holds every field of an Image
	Listing                          // the memory as the apps TagInfo and NFC Tools list it
	Chameleon                        // Chameleon Ultra GUI's .json
)

// String returns the format's name.
func (f Format) String() string {
	names := [...]string{"", "Flipper", "raw", "Proxmark JSON", "Proxmark binary", "EML", "MCT", "tapkern JSON", "listing", "Chameleon JSON"}
	if f != 0 && int(f) < len(names) {
		return names[f]
	}
	return fmt.Sprintf("Format(%d)", uint8(f))
}

// maxItems limits a file's entries or JSON values. Each takes a few bytes in the
// file but up to some hundred in memory. The largest FeliCa needs two thirds of it.
const maxItems = 200_000

// ErrFormat means that a file is in none of the formats.
var ErrFormat = errors.New("not a Flipper .nfc, Proxmark .json, .bin or .eml, .mct, TagInfo, NFC Tools, Chameleon, raw or tapkern dump")

// Load reads the dump file at path, as [Parse] does.
func Load(path string) (*Image, Format, error) {
	data, err := textfile.ReadFile(path)
	if err != nil {
		return nil, 0, err
	}
	m, format, err := Parse(data)
	if err != nil {
		err = fmt.Errorf("%s: %w", path, err)
	}
	return m, format, err
}

// Parse reads a dump of at most 16 MiB, and tells its format. Text may have a
// byte-order mark, any line ends, UTF-16, either case and blank lines. The
// Image is valid, and does not alias data. Errors never quote the tag's memory.
// A file is refused if its NDEF message needs the unknown rest of a page or block.
func Parse(data []byte) (*Image, Format, error) {
	m, format, err := parse(data)
	if err == nil {
		m.identify()
		err = m.Validate()
	}
	if err == nil {
		err = m.checkMessage()
	}
	switch {
	case errors.Is(err, ErrFormat), err != nil && format == 0:
		return nil, 0, err
	case err != nil:
		return nil, 0, fmt.Errorf("%v dump: %w", format, err)
	}
	return m, format, nil
}

// parse tells the text formats apart by their first line. With an error, the
// format is zero unless it was recognised.
func parse(data []byte) (m *Image, format Format, err error) {
	decoded, err := textfile.Decode(data)
	switch {
	case errors.Is(err, textfile.ErrTooLarge):
		return nil, 0, err
	case len(data) == 0:
		return nil, 0, fmt.Errorf("%w: the file is empty", ErrFormat)
	case err != nil:
		// Memory may start with bytes that look like a byte-order mark.
		if m, format, notBinary := parseBinary(data); notBinary == nil {
			return m, format, nil
		}
		return nil, 0, err
	}
	text, first := string(decoded), ""
	for _, line := range lines(text) {
		first = strings.ToLower(line[:min(len(line), 200)])
		break
	}
	switch {
	case strings.HasPrefix(first, "filetype:"):
		m, err = parseFlipper(text)
		return m, Flipper, err
	case strings.HasPrefix(first, "+sector"):
		m, err = parseMCT(text)
		return m, MCT, err
	case !isText(decoded):
		return parseBinary(data)
	case strings.HasPrefix(first, "{"):
		return parseJSON(text)
	case strings.Contains(first, "taginfo"), tagInfoRow.MatchString(first), nfcToolsRow.MatchString(first):
		m, err = parseListing(text)
		return m, Listing, err
	case first != "" && strings.Trim(first, "0123456789abcdef-? \t") == "":
		m, err = parseEML(text)
		return m, EML, err
	}
	return nil, 0, fmt.Errorf("%w: it is text of another kind", ErrFormat)
}

// isText allows for a legacy code page, in a comment say. A tag's memory has
// control characters, if only in its first block, or else is mostly not ASCII.
func isText(b []byte) bool {
	ascii := 0
	for _, c := range b {
		if c < ' ' && !unicode.IsSpace(rune(c)) {
			return false
		}
		if c < utf8.RuneSelf {
			ascii++
		}
	}
	return 2*ascii > len(b) || utf8.Valid(b)
}
