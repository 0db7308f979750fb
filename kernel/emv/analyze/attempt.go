package analyze

import (
	"bytes"
	"strings"
	"time"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/kernel/emv/dict"
	"github.com/tapkern/tapkern/tlv"
)

const (
	tagLabel               tlv.Tag = 0x50
	tagTrack2              tlv.Tag = 0x57
	tagPAN                 tlv.Tag = 0x5A
	tagFormat2             tlv.Tag = 0x77
	tagFormat1             tlv.Tag = 0x80
	tagAIP                 tlv.Tag = 0x82
	tagCommandTemplate     tlv.Tag = 0x83
	tagDFName              tlv.Tag = 0x84
	tagScriptCommand       tlv.Tag = 0x86
	tagResponseCode        tlv.Tag = 0x8A
	tagCDOL1               tlv.Tag = 0x8C
	tagCDOL2               tlv.Tag = 0x8D
	tagCAIndex             tlv.Tag = 0x8F
	tagIssuerCertificate   tlv.Tag = 0x90
	tagIssuerAuthData      tlv.Tag = 0x91
	tagIssuerRemainder     tlv.Tag = 0x92
	tagStaticSignature     tlv.Tag = 0x93
	tagAFL                 tlv.Tag = 0x94
	tagTVR                 tlv.Tag = 0x95
	tagPINData             tlv.Tag = 0x99
	tagDate                tlv.Tag = 0x9A
	tagType                tlv.Tag = 0x9C
	tagName                tlv.Tag = 0x5F20
	tagExpiry              tlv.Tag = 0x5F24
	tagCurrency            tlv.Tag = 0x5F2A
	tagSequence            tlv.Tag = 0x5F34
	tagAmount              tlv.Tag = 0x9F02
	tagIACDenial           tlv.Tag = 0x9F0E
	tagIACOnline           tlv.Tag = 0x9F0F
	tagIAD                 tlv.Tag = 0x9F10
	tagCryptogram          tlv.Tag = 0x9F26
	tagCID                 tlv.Tag = 0x9F27
	tagPINCertificate      tlv.Tag = 0x9F2D
	tagPINExponent         tlv.Tag = 0x9F2E
	tagPINRemainder        tlv.Tag = 0x9F2F
	tagIssuerExponent      tlv.Tag = 0x9F32
	tagCVMResults          tlv.Tag = 0x9F34
	tagATC                 tlv.Tag = 0x9F36
	tagUnpredictableNumber tlv.Tag = 0x9F37
	tagPDOL                tlv.Tag = 0x9F38
	tagICCCertificate      tlv.Tag = 0x9F46
	tagICCExponent         tlv.Tag = 0x9F47
	tagICCRemainder        tlv.Tag = 0x9F48
	tagDDOL                tlv.Tag = 0x9F49
	tagStaticTagList       tlv.Tag = 0x9F4A
	tagSignature           tlv.Tag = 0x9F4B

	// Visa's.
	tagTTQ          tlv.Tag = 0x9F66
	tagCardAuthData tlv.Tag = 0x9F69
	tagCTQ          tlv.Tag = 0x9F6C

	// Mastercard's.
	tagCVC3            tlv.Tag = 0x9F61
	tagUDOL            tlv.Tag = 0x9F69
	tagStripeTrack2    tlv.Tag = 0x9F6B
	tagInteractionInfo tlv.Tag = 0xDF4B
	tagTerminalEntropy tlv.Tag = 0xDF8301
)

// The types of cryptogram.
const (
	aac  = "AAC"
	tc   = "TC"
	arqc = "ARQC"
)

// cryptogramTypes is in the order of the two-bit code in P1, the CID and Visa's IAD.
var cryptogramTypes = [4]string{aac, tc, arqc}

// cardSyntax reads what cards send.
var cardSyntax = tlv.Options{FFPadding: true}

// elements holds values by tag.
type elements map[tlv.Tag][]byte

// has reports whether the byte at index, from 0, of a value has any bit of mask.
func (e elements) has(tag tlv.Tag, index int, mask byte) bool {
	return index < len(e[tag]) && e[tag][index]&mask != 0
}

// add takes in the primitive elements of data, and returns one that it had already.
func (e elements) add(data []byte) (repeated tlv.Tag) {
	for w := cardSyntax.NewWalker(data); w.Next(); {
		if _, ok := e[w.Tag()]; ok {
			repeated = w.Tag()
		} else if !w.Tag().Constructed() && len(w.Value()) > 0 {
			e[w.Tag()] = w.Value()
		}
	}
	return repeated
}

func collect(data []byte) elements {
	e := elements{}
	e.add(data)
	return e
}

// An attempt is what passed between one SELECT of an application and the next.
// The card's data and the terminal's are kept apart, so neither can pose as the other.
type attempt struct {
	aid      []byte
	fci      elements
	card     elements // from GET PROCESSING OPTIONS and the records
	terminal elements // of each, the value that the first cryptogram covers, or else the first sent after it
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

// A cryptogram is one GENERATE AC, or Visa's answer to GET PROCESSING OPTIONS.
type cryptogram struct {
	asked    string // empty for Visa's
	cdaAsked bool
	sent     []byte
	terminal elements

	kind     string
	value    []byte
	data     elements
	template []byte // the value of 77
}

func newAttempt() *attempt {
	return &attempt{card: elements{}, terminal: elements{}, records: map[[2]byte][]byte{}}
}

func (t *attempt) kernel() dict.Kernel {
	if t == nil {
		return dict.AnyKernel
	}
	return dict.KernelFor(t.aid)
}

// hidden reports whether the recorder has replaced a value.
func (t *attempt) hidden(value []byte) bool {
	return t.masked && len(value) > 0 && len(bytes.Trim(value, "*")) == 0
}

// track2 returns the digits before and after the separator.
func (t *attempt) track2() (pan, rest string) {
	track := t.card[tagTrack2]
	if track == nil {
		track = t.card[tagStripeTrack2]
	}
	if pan, rest, ok := strings.Cut(hexOf(track), "D"); ok {
		return pan, rest
	}
	return "", ""
}

func (t *attempt) pan() string {
	pan := strings.TrimRight(hexOf(t.card[tagPAN]), "F")
	if pan == "" {
		pan, _ = t.track2()
	}
	if !carddata.IsDigits(pan) || len(pan) > carddata.MaxPAN {
		return ""
	}
	return pan
}

func (t *attempt) expiry() string {
	digits := hexOf(t.card[tagExpiry])
	if digits == "" {
		_, digits = t.track2()
	}
	if len(digits) < 4 || !carddata.IsDigits(digits[:4]) {
		return ""
	}
	return digits[:4]
}

// parseDate reads YYMMDD, with the years from 50 in the 1900s.
func parseDate(value []byte) (time.Time, bool) {
	century := "20"
	if len(value) > 0 && value[0] >= 0x50 {
		century = "19"
	}
	date, err := time.Parse("20060102", century+hexOf(value))
	return date, err == nil
}

// template returns the tag and value of an answer that is a single element.
func template(data []byte) (tlv.Tag, []byte) {
	it := cardSyntax.NewIterator(data)
	if !it.Next() {
		return 0, nil
	}
	tag, value := it.Tag(), it.Value()
	if it.Next() || it.Err() != nil {
		return 0, nil
	}
	return tag, value
}

// A field is a part of a format 1 answer. The size 0 takes the rest.
type field struct {
	tag  tlv.Tag
	size int
}

var (
	optionsFields    = []field{{tagAIP, 2}, {tagAFL, 0}}
	cryptogramFields = []field{{tagCID, 1}, {tagATC, 2}, {tagCryptogram, 8}, {tagIAD, 0}}
	signatureFields  = []field{{tagSignature, 0}}
	relayFields      = []field{{0xDF8302, 4}, {0xDF8303, 2}, {0xDF8304, 2}, {0xDF8305, 2}}
)

// tagged rewrites a format 1 answer as the elements that it stands for. Any other
// answer, and one that is too short, is returned as it is.
func tagged(data []byte, fields []field) (result []byte, rewritten bool) {
	tag, value := template(data)
	if tag != tagFormat1 || fields == nil {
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
