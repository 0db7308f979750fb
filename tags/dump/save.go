package dump

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/tags"
)

// ErrUnknownBytes means that an image has unknown bytes, which the raw and EML
// formats cannot mark.
var ErrUnknownBytes = errors.New("the format cannot mark unknown bytes")

// Options says how to save an image.
type Options struct {
	// Format is the format to write. If it cannot hold the image, the error
	// matches [errors.ErrUnsupported]. With zero, the first that can is chosen:
	// the one that the file's extension suggests, Flipper, ProxmarkJSON, Raw,
	// and last Native, which holds anything.
	Format Format

	// FillUnknown writes unknown bytes as zeros in Raw, EML and ProxmarkJSON, which
	// otherwise refuse them.
	FillUnknown bool
}

// Save writes m to path, and returns the format that it used. The file is
// replaced in one step, so that it is never left half written. A new file is
// private to its owner, since a dump may hold keys.
func Save(path string, m *Image, options Options) (Format, error) {
	data, format, err := marshal(m, options, strings.ToLower(filepath.Ext(path)))
	if err != nil {
		return 0, fmt.Errorf("save %s: %w", path, err)
	}
	return format, textfile.Save(path, data)
}

// Extension returns the one that suits a file of m: ".nfc" if Flipper's format keeps
// all of its memory, and ".json" otherwise.
func (m *Image) Extension() string {
	if _, _, err := Marshal(m, Options{Format: Flipper}); err != nil || m.Family == tags.FamilyISODEP {
		return ".json"
	}
	return ".nfc"
}

// Marshal returns what [Save] would write to a file with no extension.
func Marshal(m *Image, options Options) ([]byte, Format, error) { return marshal(m, options, "") }

// marshalers holds the formats that can be saved. Each is told whether to fill
// unknown bytes with zeros.
var marshalers = map[Format]func(*Image, bool) ([]byte, error){
	Flipper: marshalFlipper, Raw: marshalRaw, ProxmarkJSON: marshalProxmark, EML: marshalEML, MCT: marshalMCT, Native: marshalNative,
}

func marshal(m *Image, options Options, extension string) ([]byte, Format, error) {
	if err := m.Validate(); err != nil {
		return nil, 0, err
	}
	formats := []Format{options.Format}
	if options.Format == 0 {
		formats = candidates(m, extension)
	}
	var err error
	for _, format := range formats {
		if marshalers[format] == nil {
			return nil, 0, fmt.Errorf("%w: saving as %v", errors.ErrUnsupported, format)
		}
		var data []byte
		data, err = marshalers[format](m, options.FillUnknown)
		switch {
		case len(data) > textfile.MaxSize:
			return nil, 0, fmt.Errorf("the dump could not be opened again: %w", textfile.ErrTooLarge)
		case err == nil:
			return data, format, nil
		case !errors.Is(err, errors.ErrUnsupported):
			return nil, 0, err
		}
	}
	return nil, 0, err
}

func candidates(m *Image, extension string) []Format {
	var formats []Format
	switch extension {
	case ".json":
		return []Format{ProxmarkJSON, Native}
	case ".bin", ".mfd", ".dump", ".raw":
		formats = append(formats, Raw)
	case ".eml":
		formats = append(formats, EML)
	case ".mct":
		formats = append(formats, MCT)
	}
	if suitsFlipper(m, extension == ".nfc") {
		formats = append(formats, Flipper)
	}
	formats = append(formats, ProxmarkJSON)
	if m.Memory.Unknown() == 0 && m.Type5 == nil && (m.Family != tags.FamilyTopaz || m.HeaderROM == topazHeaders[m.Product]) {
		formats = append(formats, Raw)
	}
	return append(formats, Native)
}

// suitsFlipper reports whether that format keeps enough of m to be chosen. Of
// Type 4 it keeps only the message, so that a lock would be lost. Of a DESFire it
// drops the keys, and, which is borne where the name asks for it, the signature
// and any ISO names but NDEF's.
func suitsFlipper(m *Image, asked bool) bool {
	if m.Family == tags.FamilyISODEP && (!m.isDESFire() || !asked && unlessZero(m.Signature) != nil) {
		return false
	}
	return !slices.ContainsFunc(m.Applications, func(a Application) bool {
		named := a.ISOID != 0 || len(a.Name) > 0
		restored := Application{Files: slices.Clone(a.Files)}
		nameNDEF(&restored)
		return slices.ContainsFunc(a.Keys, func(k Memory) bool { return unlessZero(k.Bytes()) != nil }) ||
			!asked && named && (len(restored.Name) == 0 || string(restored.Name) != string(a.Name))
	})
}

func cannotHold(format Format, m *Image) error {
	name := string(m.Product)
	if name == "" {
		name = m.Family.String() + " tag"
	}
	return fmt.Errorf("%w: the %v format cannot hold this %s; leave the format open to have one chosen", errors.ErrUnsupported, format, name)
}
