package desfire

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/type4"
)

// A Tag is a DESFire or NTAG 424 DNA; its NDEF calls and Dump serve any Type 4
// tag. Those calls end the session and change the selected application. A Tag
// serves one goroutine.
type Tag struct {
	// Native sends bare frames, not frames wrapped in APDUs. A card keeps to the
	// form of its first command, so changing this selects the card again, as do
	// the NDEF calls and Dump, which always use APDUs. An NTAG 424 DNA has no
	// native mode.
	Native bool

	// MaxMessage is the limit on an NDEF message that is read; 0 means 1 MiB.
	MaxMessage int

	card   readers.Card
	iso    type4.Tag
	random io.Reader // nil but in tests

	state
	command [5 + maxWholeCommand + 1]byte
	answer  [apdu.MaxShortNe + 2]byte
}

// state is what a new card starts without.
type state struct {
	cardKey, ndefKey *Key
	lastOfSeveral    *Key // the key that Open has kept, if it has passed over others

	dialect  dialect
	wrapped  bool // overrides Native
	product  tags.Product
	selected uint32 // or someApplication
	session  *session
	lost     bool // the card may hold a session that t does not
	changes  transaction

	triedEV1, legacyOnly bool // whether the chip has met the EV1 handshake, and lacks it
}

type dialect uint8

const (
	undecided dialect = iota
	speaksAPDUs
	speaksNative
)

const (
	// someApplication stands for one that was selected by its ISO name.
	someApplication = 1 << 24

	// maxFrameData follows a frame's code, within the 64-byte block of a DESFire
	// even when wrapped.
	maxFrameData = 54

	// An NTAG 424 DNA chains no frames, and takes this much at once.
	maxWholeCommand = 240

	maxAnswer = 1 << 16
	maxFrames = 2048
)

// New returns the processor for card. It sends nothing.
func New(card readers.Card) *Tag {
	t := new(Tag)
	t.Reset(card)
	return t
}

// Reset makes t the processor for another card. It keeps the buffers, Native and
// MaxMessage, and forgets every key.
func (t *Tag) Reset(card readers.Card) {
	t.card, t.state = card, state{}
	t.iso.Reset(card)
}

// Format implements [fmt.Formatter], so that no verb prints a key or session.
func (Tag) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "desfire.Tag") }

// speak brings the card into a dialect, which only its first command can choose.
func (t *Tag) speak(ctx context.Context, want dialect) error {
	if t.dialect == undecided && t.card.Exchanges() > 0 {
		t.dialect, t.changes = speaksAPDUs, unwanted // Whoever used the card before may have left changes.
	}
	if t.dialect != want && t.dialect != undecided {
		if err := t.card.Reselect(ctx); err != nil {
			return err
		}
		t.enter(0)
	}
	t.dialect = want
	return nil
}

// enter records that the card has selected an application afresh.
func (t *Tag) enter(id uint32) { t.selected, t.session, t.lost, t.changes = id, nil, false, noChanges }

// prepare comes before each command of the chip's own.
func (t *Tag) prepare(ctx context.Context) error {
	t.iso.Reset(t.card) // The command may change the capability container.
	if t.Native && !t.wrapped {
		return t.speak(ctx, speaksNative)
	}
	return t.speak(ctx, speaksAPDUs)
}

// frame exchanges one frame, whose data is valid until the next. The status is
// statusOK or statusMore; any other is the error.
func (t *Tag) frame(ctx context.Context, code byte, data []byte) ([]byte, Status, error) {
	exchange := t.wrappedFrame
	if t.dialect == speaksNative {
		exchange = t.nativeFrame
	}
	answer, status, err := exchange(ctx, code, data)
	switch {
	case err != nil:
		t.breakOff()
		return nil, 0, err
	case status == statusOK, status == statusMore:
		return answer, status, nil
	case status == statusSignature && code == cmdSignature:
		return answer, statusOK, nil
	}
	if t.session != nil && t.session.scheme != legacy {
		t.session = nil
	}
	if t.changes == pending {
		t.changes = unwanted
	}
	return nil, 0, status
}

func (t *Tag) nativeFrame(ctx context.Context, code byte, data []byte) ([]byte, Status, error) {
	answer, err := t.card.Transceive(ctx, t.answer[:0], append(append(t.command[:0], code), data...))
	if err != nil {
		return nil, 0, err
	}
	if len(answer) == 0 {
		return nil, 0, wrongSize(0)
	}
	return answer[1:], Status(answer[0]), nil
}

func (t *Tag) wrappedFrame(ctx context.Context, code byte, data []byte) ([]byte, Status, error) {
	const class, sw1 = 0x90, 0x91
	command := append(t.command[:0], class, code, 0, 0)
	if len(data) > 0 {
		command = append(append(command, byte(len(data))), data...)
	}
	answer, status, err := apdu.Exchange(ctx, t.card, t.answer[:0], append(command, 0))
	if err == nil && status.SW1() != sw1 {
		err = fmt.Errorf("%w: the card takes no DESFire commands: %w", errors.ErrUnsupported, status)
	}
	return answer, Status(status.SW2()), err
}

// breakOff records that a command ended with the card's state in doubt.
func (t *Tag) breakOff() {
	t.session, t.lost = nil, t.lost || t.session != nil
	if t.changes == pending {
		t.changes = inDoubt
	}
}

// transfer sends a command and collects its answer, each in as many frames as
// it takes.
func (t *Tag) transfer(ctx context.Context, code byte, data []byte, frameData int) ([]byte, error) {
	var all []byte
	for range maxFrames + len(data)/frameData {
		n := min(len(data), frameData)
		answer, status, err := t.frame(ctx, code, data[:n])
		if err != nil {
			return nil, err
		}
		code, data, all = byte(statusMore), data[n:], append(all, answer...)
		if len(data) > 0 && (status == statusOK || len(all) > 0) {
			return nil, fmt.Errorf("%w: the card ended the command early, and may have executed it: check the mode", tags.ErrCorrupt)
		}
		if len(all) > maxAnswer {
			break
		}
		if status == statusOK {
			return all, nil
		}
	}
	return nil, fmt.Errorf("%w: the answer is past the limit of %d bytes or %d frames", tags.ErrCorrupt, maxAnswer, maxFrames)
}

// anySize stands for an answer whose size the command does not fix.
const anySize = -1

// A request is a command before the session protects it.
type request struct {
	what         string // for errors
	code         byte
	header, data []byte // the header is never enciphered
	send, back   Mode   // for the data, and for the answer
	size         int    // of the answer's data

	file      bool   // Plain means that even an EV2 session adds no MAC
	trailer   []byte // enciphered after the data and its checksum
	ends      bool   // the session ends with the command, so the answer is bare
	unchained bool
	changes   bool // it may add to the transaction, or commits it
}

// call executes a request, and returns the answer's data in new memory.
func (t *Tag) call(ctx context.Context, r request) ([]byte, error) {
	data, err := t.execute(ctx, r)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.what, err)
	}
	return data, nil
}

// do is call for a request with an empty answer.
func (t *Tag) do(ctx context.Context, r request) error {
	_, err := t.call(ctx, r)
	return err
}

func (t *Tag) execute(ctx context.Context, r request) ([]byte, error) {
	if err := ctx.Err(); err != nil { // The session has not moved on yet, and so survives.
		return nil, err
	}
	if err := t.prepare(ctx); err != nil {
		return nil, err
	}
	s, body := t.session, slices.Concat(r.header, r.data)
	switch {
	case t.lost, t.changes == inDoubt:
		return nil, ErrSessionLost
	case !r.send.valid() || !r.back.valid():
		return nil, errors.New("the mode is none of Plain, MAC and Enciphered")
	case s == nil && (r.send != Plain || r.back != Plain):
		return nil, errNoSession
	}
	if r.changes {
		if err := t.dropStale(ctx); err != nil {
			return nil, err
		}
		t.changes = pending
	}
	if s != nil {
		body = s.protect(r)
	}
	frameData := maxFrameData
	if r.unchained {
		frameData = maxWholeCommand
	}
	data, err := t.transfer(ctx, r.code, body, frameData)
	switch {
	case err != nil:
	case r.ends:
		t.session, data = nil, nil
	case s != nil:
		data, err = s.check(r, data)
	}
	if err == nil && r.size != anySize && len(data) != r.size {
		err = wrongSize(len(data))
	}
	if err != nil && !refused(err) {
		t.breakOff()
	}
	return data, err
}

// isDNA reports whether the card is an NTAG 424 DNA or has its command set. It
// costs the card no command.
func (t *Tag) isDNA(ctx context.Context) (bool, error) {
	product := t.product
	if product == "" {
		ats, err := t.card.ATS(ctx)
		if err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return false, err
		}
		product = tags.ClassifyATS(t.card.Activation(), ats).Product
	}
	return hasDNACommands(product), nil
}

func uint24(b []byte) int { return int(b[0]) | int(b[1])<<8 | int(b[2])<<16 }

func append24(dst []byte, n int) []byte { return append(dst, byte(n), byte(n>>8), byte(n>>16)) }

const max24 = 1<<24 - 1
