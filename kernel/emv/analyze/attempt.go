package analyze

import (
	"bytes"
	"maps"
	"strings"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/flow"
	"github.com/tapkern/tapkern/kernel/emv/internal/plumbing"
	"github.com/tapkern/tapkern/tlv"
)

type elements = emv.Values

func collect(data []byte) elements {
	e := elements{}
	e.Add(data)
	return e
}

// An attempt is what passed between one SELECT of an application and the next.
// The card's data and the terminal's are kept apart, so neither can pose as the other.
type attempt struct {
	aid      []byte
	fci      elements
	card     elements // from GET PROCESSING OPTIONS and the records
	terminal elements // of each, the value that the first cryptogram covers, or else the first sent after it
	commands []emv.RecordedCommand
	masked   bool
	faults   []string // what would end the transaction in a kernel

	start    *exchange // GET PROCESSING OPTIONS
	pdolData []byte
	records  map[[2]byte][]byte // by file and number
	relay    []byte

	ddaAsked               bool
	ddaData, ddaSignature  []byte
	cryptograms            []*cryptogram
	checksum               elements // the answer in mag-stripe mode
	pin, issuerAuth        *exchange
	scripts, failedScripts int
	refused                *exchange // the last essential command that failed
}

// A cryptogram is one GENERATE AC, or an answer to GET PROCESSING OPTIONS that has one.
type cryptogram struct {
	early    bool // it came with the processing options, and so was not asked for
	asked    emv.CryptogramType
	cdaAsked bool
	earlyCDA bool // it came with the processing options, signed with CDA
	sent     []byte
	terminal elements

	kind     emv.CryptogramType
	value    []byte
	data     elements
	template []byte // the value of 77
}

// name is the cryptogram's type, or "" if it has no valid one.
func (c *cryptogram) name() string {
	return strings.TrimPrefix(c.kind.String(), emv.NoCryptogram.String())
}

// recording returns the attempt as a scheme's own explanation takes it.
func (t *attempt) recording(verified bool) *emv.Recording {
	r := &emv.Recording{Sent: t.terminal, Received: emv.Values{}, Commands: t.commands, Verified: verified}
	if len(t.cryptograms) > 0 {
		r.Cryptogram = t.cryptograms[0].kind
		maps.Copy(r.Received, t.cryptograms[0].data)
	}
	for _, more := range []elements{t.fci, t.checksum, t.card} {
		maps.Copy(r.Received, more)
	}
	return r
}

func newAttempt() *attempt {
	return &attempt{card: elements{}, terminal: elements{}, records: map[[2]byte][]byte{}}
}

// hidden reports whether the recorder has replaced a value.
func (t *attempt) hidden(value []byte) bool {
	return t.masked && len(value) > 0 && len(bytes.Trim(value, "*")) == 0
}

// track2 returns the digits before and after the separator.
func (t *attempt) track2() (pan, rest string) {
	track := t.card[element.Track2]
	if track == nil {
		track = t.card[element.MagStripeTrack2]
	}
	if pan, rest, ok := strings.Cut(hexOf(track), "D"); ok {
		return pan, rest
	}
	return "", ""
}

func (t *attempt) pan() string {
	pan := strings.TrimRight(hexOf(t.card[element.PAN]), "F")
	if pan == "" {
		pan, _ = t.track2()
	}
	if !carddata.IsDigits(pan) || len(pan) > carddata.MaxPAN {
		return ""
	}
	return pan
}

func (t *attempt) expiry() string {
	digits := hexOf(t.card[element.ExpiryDate])
	if digits == "" {
		_, digits = t.track2()
	}
	if len(digits) < 4 || !carddata.IsDigits(digits[:4]) {
		return ""
	}
	return digits[:4]
}

// template returns the tag and value of an answer that is a single element.
func template(data []byte) (tlv.Tag, []byte) {
	it := plumbing.CardTLV.NewIterator(data)
	it.Next()
	value, err := flow.ValueOf(it.Tag(), data, element.InAnswer)
	if err != nil {
		return 0, nil
	}
	return it.Tag(), value
}

// A field is a part of a format 1 answer. The size 0 takes the rest.
type field struct {
	tag  tlv.Tag
	size int
}

var (
	optionsFields    = []field{{element.AIP, 2}, {element.AFL, 0}}
	cryptogramFields = []field{{element.CID, 1}, {element.ATC, 2}, {element.Cryptogram, 8}, {element.IAD, 0}}
	signatureFields  = []field{{element.DynamicSignature, 0}}
	relayFields      = []field{{plumbing.DeviceEntropy, 4}, {plumbing.RelayMinTime, 2}, {plumbing.RelayMaxTime, 2}, {plumbing.RelayTransmission, 2}}
)

// tagged rewrites a format 1 answer as the elements that it stands for. Any other
// answer, and one that is too short, is returned as it is.
func tagged(data []byte, fields []field) (result []byte, rewritten bool) {
	tag, value := template(data)
	if tag != element.Format1 || fields == nil {
		return data, false
	}
	for _, f := range fields {
		size := f.size
		if size == 0 {
			size = len(value)
		}
		if size > len(value) {
			return data, false
		}
		if size > 0 {
			result = tlv.Append(result, f.tag, value[:size])
		}
		value = value[size:]
	}
	return result, true
}
