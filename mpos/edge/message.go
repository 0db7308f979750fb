package edge

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/tapkern/tapkern/internal/carddata"
	"github.com/tapkern/tapkern/internal/safetext"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/emv"
	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
)

// A Conn carries whole messages between an edge and its server, in order. One
// goroutine receives while others send. Close ends both.
type Conn interface {
	Send(ctx context.Context, message []byte) error
	Receive(ctx context.Context) ([]byte, error)
	Close() error
}

const (
	version    = 1
	maxMessage = 2 << 20
)

// The types of message. docs/edge.md says what each holds.
const (
	// From the edge.
	typeHello   = "hello"
	typeProof   = "proof"
	typeReader  = "reader"
	typeArmed   = "armed"
	typeLingers = "lingers"
	typeCleared = "cleared"
	typeAnswer  = "answer"
	typeTap     = "tap"

	// From the server.
	typeProve   = "prove"
	typeSession = "session"
	typeReady   = "ready"
	typeBye     = "bye"
	typeKeys    = "keys"
	typeConfig  = "config"
	typeTask    = "task"
	typePay     = "pay"
	typeUpdate  = "update"
	typeInsert  = "insert"
	typeAPDU    = "apdu"
	typePIN     = "pin"
	typeShow    = "show"
	typeEnd     = "end"
)

// A message has the fields of every type. Either side ignores a type or a field
// that it does not know.
type message struct {
	Type string `json:"type"`
	ID   uint64 `json:"id,omitzero"` // of a request, and of each message in answer to it

	// These open and close a connection, as package readers/remote has them.
	Version int    `json:"version,omitzero"`
	Model   string `json:"model,omitzero"`
	Secret  string `json:"secret,omitzero"`
	Name    string `json:"name,omitzero"`
	Step    int    `json:"step,omitzero"`
	Error   string `json:"error,omitzero"`
	Reader  string `json:"reader,omitzero"`
	Code    string `json:"code,omitzero"`
	Message string `json:"message,omitzero"`
	Retry   bool   `json:"retry,omitzero"`

	Info   *readers.Info `json:"info,omitzero"`
	PINPad bool          `json:"pin_pad,omitzero"` // the edge has one; the server wants it used

	Keys   []string       `json:"keys,omitzero"`
	Opens  []string       `json:"opens,omitzero"` // the task's own Keys, where Keys has its NewKeys
	Task   *kernel.Task   `json:"task,omitzero"`
	Report *kernel.Report `json:"report,omitzero"`

	Config      json.RawMessage     `json:"config,omitzero"`
	Transaction *emv.Transaction    `json:"transaction,omitzero"`
	Response    *emv.OnlineResponse `json:"response,omitzero"`
	Time        time.Time           `json:"time,omitzero"`
	Timeout     time.Duration       `json:"timeout,omitzero"`
	Transcript  *transcript         `json:"transcript,omitzero"`
	Prompt      *prompt             `json:"prompt,omitzero"`
	PIN         *PINBlock           `json:"pin,omitzero"`

	Data  []byte `json:"data,omitzero"` // a proof, a session key, a seed, an APDU or a PAN
	Fault *fault `json:"fault,omitzero"`
}

// A prompt is an emv.UIRequest in numbers.
type prompt struct {
	Message  byte          `json:"message"`
	Status   uint8         `json:"status"`
	Hold     time.Duration `json:"hold"`
	Language [8]byte       `json:"language"`
}

// A PINBlock is a PIN as a secure pad has encrypted it. Package fmt prints it masked.
type PINBlock struct {
	ISOFormat int    `json:"format"` // of ISO 9564-1: 0, 1, 3 or 4
	Data      []byte `json:"data"`
	KSN       []byte `json:"ksn"` // the key serial number; empty under a static key
}

// Format implements [fmt.Formatter], masking the block under every verb.
func (PINBlock) Format(f fmt.State, _ rune) { fmt.Fprint(f, "********") }

func send(ctx context.Context, conn Conn, m *message) error {
	data, err := json.Marshal(m) //nolint:gosec // The hello is meant to carry the secret.
	if err == nil && len(data) > maxMessage {
		err = errors.New("edge: a message is past the limit of 2 MiB")
	}
	if err != nil {
		return err
	}
	return conn.Send(ctx, data)
}

func receive(ctx context.Context, conn Conn) (*message, error) {
	data, err := conn.Receive(ctx)
	if err != nil {
		return nil, err
	}
	m := new(message)
	if json.Unmarshal(data, m) != nil { // Its error could quote card data.
		return nil, fmt.Errorf("edge: %w: a message is not the JSON of this protocol", readers.ErrProtocol)
	}
	return m, nil
}

// A fault is an error on the wire. It keeps its text and the kinds that it matches.
type fault struct {
	Text     string              `json:"text"`
	Kinds    []string            `json:"kinds,omitzero"`
	Capacity *tags.CapacityError `json:"capacity,omitzero"`
}

var faultKinds = map[string]error{
	"no_card_in_time": kernel.ErrNoCardInTime, "inserted": kernel.ErrInserted, "option": kernel.ErrOption, "unexpected": kernel.ErrUnexpected,
	"no_card": emv.ErrNoCard, "collision": emv.ErrCollision, "canceled": emv.ErrCanceled,
	"disconnected": readers.ErrDisconnected, "timeout": readers.ErrTimeout, "protocol": readers.ErrProtocol,
	"removed": readers.ErrCardRemoved, "refused": readers.ErrRefused, "unsupported": errors.ErrUnsupported,
	"no_ndef": tags.ErrNoNDEF, "read_only": tags.ErrReadOnly, "access": tags.ErrAccess, "corrupt": tags.ErrCorrupt, "verify": tags.ErrVerify,
}

func faultOf(err error) *fault {
	if err == nil {
		return nil
	}
	f := &fault{Text: err.Error()}
	f.Capacity, _ = errors.AsType[*tags.CapacityError](err)
	for name, kind := range faultKinds {
		if errors.Is(err, kind) {
			f.Kinds = append(f.Kinds, name)
		}
	}
	return f
}

// err returns the fault as an error, or nil if there is none.
func (f *fault) err() error {
	if f == nil {
		return nil
	}
	return f
}

func (f *fault) Error() string { return plain(f.Text, 300) }

func (f *fault) Unwrap() (errs []error) {
	for _, name := range f.Kinds {
		if kind := faultKinds[name]; kind != nil {
			errs = append(errs, kind)
		}
	}
	if f.Capacity != nil {
		errs = append(errs, f.Capacity)
	}
	return errs
}

// plain makes the other side's text fit for a log and a receipt.
func plain(text string, limit int) string {
	return safetext.Escape(fmt.Sprintf("%.*s", limit, carddata.MaskNumbers([]byte(text))))
}
