package readers

import (
	"context"
	"time"

	"github.com/tapkern/tapkern/internal/choice"
)

// A Slot is a place where cards come and go: an antenna or a contact slot.
type Slot interface {
	// WaitCard waits until a card is in the slot, and activates it afresh. It
	// returns at once if one is already there. The Card is valid until the
	// next WaitCard or WaitRemoval on this slot, which may reuse its memory.
	WaitCard(ctx context.Context) (Card, error)

	// WaitRemoval releases the card that WaitCard last returned, and waits
	// until it has left. It returns at once if that card has gone, even if
	// another has taken its place.
	WaitRemoval(ctx context.Context) error
}

// A Reader is one device. Its own WaitCard and WaitRemoval serve the slot that
// Info names: the antenna, if it has one.
//
// A Reader serves one command at a time, and is safe for use by many
// goroutines; a wait for a card does not hold up other commands. Every command
// has a deadline, whether or not its context has one. What a model cannot do
// is an [*UnsupportedError].
type Reader interface {
	Slot
	Device

	// Info describes the reader without talking to it.
	Info() Info

	// Slot returns the reader's first slot of a kind.
	Slot(kind SlotKind) (Slot, error)

	// Observe has f called after each APDU that a Card of this reader
	// exchanges, the driver's own pseudo-APDUs included. The slices are valid
	// only during the call, and are not masked. A nil f ends the observation.
	Observe(f func(command, response []byte))

	// Close ends waiting calls with ErrClosed and closes the transport.
	Close() error
}

// A Device is the model-neutral side of a reader's peripherals. Each driver
// has typed methods for the rest of its manual.
type Device interface {
	// Firmware returns the version text as the reader reports it.
	Firmware(ctx context.Context) (string, error)

	// Beep sounds the buzzer for d, rounded up to the model's unit.
	Beep(ctx context.Context, d time.Duration) error

	// SetLEDs lights the LEDs in on, and puts out the others. Bit i stands for
	// Info().LEDs[i].
	SetLEDs(ctx context.Context, on LEDs) error

	// SetAntenna switches the field on or off.
	SetAntenna(ctx context.Context, on bool) error

	// SetPolling chooses the kinds of card that the antenna looks for. With
	// none, it stops looking. Kinds that the model cannot poll for are
	// ignored, unless no other is asked for.
	SetPolling(ctx context.Context, kinds Polling) error

	// Escape sends a raw command to the reader itself, and appends the answer
	// to dst. The same bytes mean different things on different models.
	Escape(ctx context.Context, dst, command []byte) ([]byte, error)
}

// A Display is a [Reader] with a screen.
type Display interface {
	// ShowText replaces what the screen shows, wrapping text to its width.
	ShowText(ctx context.Context, text string) error
}

// Info describes a reader. Its slices must not be changed.
type Info struct {
	Model string     // such as "AMR220-C1"
	Name  string     // the transport's name for the device; may be empty
	Slot  SlotKind   // the slot that the Reader's own WaitCard serves
	Slots []SlotKind // the kinds that Reader.Slot accepts
	LEDs  []Color    // the LEDs that SetLEDs controls
}

// SlotKind tells a reader's slots apart.
type SlotKind uint8

// The kinds of slot.
const (
	PICC SlotKind = iota // the antenna
	ICC                  // the contact slot
	SAM                  // a secure access module's socket
)

// String returns "PICC", "ICC" or "SAM".
func (k SlotKind) String() string { return choice.Name(k, "SlotKind(%d)", "PICC", "ICC", "SAM") }

// LEDs is a set of a reader's LEDs: bit i stands for [Info].LEDs[i].
type LEDs uint8

// Color is the colour of an LED.
type Color string

// The colours of LEDs.
const (
	Green  Color = "green"
	Red    Color = "red"
	Blue   Color = "blue"
	Orange Color = "orange"
)

// Polling is a set of kinds of card for an antenna to look for.
type Polling uint8

// The kinds of card to poll for.
const (
	PollTypeA Polling = 1 << iota
	PollTypeB
	PollFeliCa212
	PollFeliCa424
	PollTopaz

	PollAll = PollTypeA | PollTypeB | PollFeliCa212 | PollFeliCa424 | PollTopaz
)
