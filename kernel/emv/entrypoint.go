package emv

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/tapkern/tapkern/apdu"
	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/kernel/emv/internal/plumbing"
	"github.com/tapkern/tapkern/kernel/emv/oda"
	"github.com/tapkern/tapkern/tlv"
)

// A CardFunc waits for a card and returns it. Entry Point calls it at each Start
// B: once for most payments, and again after a torn exchange or "see phone". From
// the second tap on it should let the last card leave, or reset the field, first.
//
// It may return [ErrNoCard] or [ErrCollision]. Any other error ends the
// transaction with that error.
type CardFunc func(ctx context.Context, request CardRequest) (apdu.Transmitter, error)

// A CardRequest says which tap Entry Point is waiting for.
type CardRequest struct {
	Tap      int           // from 1
	FieldOff time.Duration // how long the kernel wants the field off first
	Reason   error         // why the last tap was not enough; nil for the first

	// Held asks for the last card as it is, still in the field and not reset (Start D).
	Held bool
}

var (
	// ErrNoCard is a [CardFunc]'s way to give up. The outcome is EndApplication.
	ErrNoCard = errors.New("no card was presented")

	// ErrCollision is a [CardFunc]'s way to report several cards in the field.
	// Entry Point asks for one card only, and calls it again.
	ErrCollision = errors.New("more than one card was presented")
)

// OneCard returns a CardFunc for a card that is already in the field. It offers
// no second tap.
func OneCard(card apdu.Transmitter) CardFunc {
	return func(_ context.Context, request CardRequest) (apdu.Transmitter, error) {
		if request.Tap > 1 {
			return nil, ErrNoCard
		}
		return card, nil
	}
}

// An EntryPoint runs contactless transactions (Book B). It keeps nothing of a
// card, and goroutines may share it if they can share its Options.
type EntryPoint struct {
	config  *Config
	keys    *oda.KeyStore
	options Options
	kernels []Kernel // of each combination; nil where none is registered
}

// NewEntryPoint validates and copies the configuration, which may be nil for the
// default, and registers the kernels. Of two with one ID the later is used, so a
// kernel of your own can follow kernels.Default.
func NewEntryPoint(config *Config, options Options, kernels ...Kernel) (*EntryPoint, error) {
	schemes := SchemesOf(kernels...)
	if config == nil {
		config = schemes.DefaultConfig()
	}
	config = config.Clone()
	for i := range config.Contactless {
		schemes.complete(&config.Contactless[i])
	}
	if err := schemes.Validate(config); err != nil {
		return nil, err
	}
	config.Terminal.MerchantName = plumbing.ASCII(config.Terminal.MerchantName)
	keys, err := oda.NewKeyStore(config.Keys, config.Revoked)
	if err != nil {
		return nil, err
	}
	if len(kernels) == 0 {
		return nil, errors.New("emv: no kernel is given: pass kernels.Default()")
	}
	plumbing.FillOptions(&options.UI, &options.Now, &options.Random, &options.Blocked)
	e := &EntryPoint{config, keys, options, make([]Kernel, len(config.Contactless))}
	for _, kernel := range kernels {
		if kernel == nil {
			return nil, errors.New("emv: a kernel is nil")
		}
		for i := range config.Contactless {
			if config.Contactless[i].Kernel == kernel.ID() {
				e.kernels[i] = kernel
			}
		}
	}
	return e, nil
}

// Pay runs a transaction from Start A to a final outcome. It is the easy form of
// [EntryPoint.Run], and returns no result beside an error.
func (e *EntryPoint) Pay(ctx context.Context, t Transaction, card CardFunc) (*Result, error) {
	result := new(Result)
	if err := e.Run(ctx, t, card, result); err != nil {
		return nil, err
	}
	return result, nil
}

// Run is [EntryPoint.Pay] into a result that the caller reuses, which it wipes
// first. An approval then allocates nothing. After an error the outcome is
// EndApplication.
func (e *EntryPoint) Run(ctx context.Context, t Transaction, card CardFunc, result *Result) error {
	return e.start(ctx, StartA, t, card, result)
}

// Autorun is [EntryPoint.Run] from Start B, for a gate or a vending machine: the
// amount is fixed, the field stays on, and a card starts its own transaction (Book A,
// 8.1.1.6). Call it for each card that arrives, as kernel.Taps yields them. A TTQ
// keeps the bits that it was configured with (Book B, 3.2.1.1). The limits still
// apply, where the book leaves it to the operator to work them into those bits.
func (e *EntryPoint) Autorun(ctx context.Context, t Transaction, card CardFunc, result *Result) error {
	return e.start(ctx, StartB, t, card, result)
}

func (e *EntryPoint) start(ctx context.Context, first Start, t Transaction, card CardFunc, result *Result) error {
	result.Reset()
	if err := t.Validate(); err != nil {
		result.Reason = err
		return err
	}
	p := e.begin(t, result)
	defer p.release()
	p.activation.Start, p.autorun = first, first == StartB
	err := p.run(ctx, card)
	if err != nil {
		p.end(err)
		result.UI = UIRequest{}
	}
	result.Exchanges, result.insertable = p.card.Exchanges, !p.activation.NoContactApplication
	p.adviseTruly()
	p.show(result.UI)
	return err
}

// A payment is the state of one run.
type payment struct {
	*EntryPoint
	result     *Result
	card       plumbing.CountingCard
	activation Activation
	candidates []candidate
	command    []byte
	directory  []byte
	fci        []byte
	memory     Record
	autorun    bool
}

var payments = sync.Pool{New: func() any {
	const response = apdu.MaxShortNe + 2
	return &payment{directory: make([]byte, 0, response), fci: make([]byte, 0, response)}
}}

func (e *EntryPoint) begin(t Transaction, result *Result) *payment {
	p := payments.Get().(*payment)
	p.EntryPoint, p.result = e, result
	a := &p.activation
	a.Card, a.Transaction, a.Terminal, a.Keys, a.Options = &p.card, t, &e.config.Terminal, e.keys, e.options
	a.Memory, a.NoContactApplication, result.Transaction = &p.memory, len(e.config.Contact) == 0, t
	return p
}

func (p *payment) release() {
	clear(p.directory[:cap(p.directory)])
	clear(p.fci[:cap(p.fci)])
	p.memory.Reset()
	p.autorun = false
	p.EntryPoint, p.result, p.card, p.activation = nil, nil, plumbing.CountingCard{}, Activation{}
	payments.Put(p)
}

func (p *payment) show(request UIRequest) {
	if request.Message != NoMessage || request.Status != NoStatus {
		p.options.UI(request)
	}
}

// forget clears what the last kernel left in the result.
func (p *payment) forget() {
	p.result.Reset()
	p.result.Transaction = p.activation.Transaction
}

// end is Entry Point's own End Application.
func (p *payment) end(reason error) {
	p.forget()
	p.result.Reason = reason
	p.result.UI = UIRequest{Message: MessageTryAnotherCard, Status: StatusReadyToRead}
}

// adviseTruly keeps a cardholder from being told to insert or swipe a card where that
// can do nothing, whatever the books' message is.
func (p *payment) adviseTruly() {
	r, can := p.result, p.config.Terminal.Capabilities
	if can.Has(CanMagStripe) || can.Has(CanContact) && !p.activation.NoContactApplication {
		return
	}
	if r.Outcome == TryAnotherInterface || errors.Is(r.Reason, ErrNoApplication) || errors.Is(r.Reason, ErrNoKernel) || errors.Is(r.Reason, ErrAmount) {
		r.UI.Message, r.UI.Status = MessageNotAccepted, StatusError
	}
	if r.Outcome == TryAnotherInterface && can.Has(CanContact) {
		r.Outcome = EndApplication // The slot would refuse the card.
	}
}

func (p *payment) run(ctx context.Context, card CardFunc) error {
	r := p.result
	if !p.anyAllowed() { // Book B, 3.1.1.13
		r.Outcome, r.Reason = TryAnotherInterface, ErrAmount
		r.UI = UIRequest{Message: MessageInsertOrSwipe, Status: StatusError}
		return nil
	}
	restart := Restart{UI: UIRequest{Message: MessagePresentCard, Status: StatusReadyToRead}}
	var reason error
	for tap := 1; tap <= p.config.Terminal.MaxTaps; tap++ {
		err := p.activateProtocol(ctx, card, CardRequest{Tap: tap, FieldOff: restart.FieldOff, Reason: reason}, restart.UI)
		switch {
		case err == nil:
		case errors.Is(err, ErrCollision):
			p.show(UIRequest{Message: MessageOneCardOnly, Status: StatusError})
			restart, reason = Restart{UI: UIRequest{Message: MessageOneCardOnly, Status: StatusReadyToRead}}, err
			continue
		case errors.Is(err, ErrNoCard):
			if reason != nil {
				err = fmt.Errorf("%w; %w again", reason, err)
			}
			p.end(err)
			return nil
		default:
			return err
		}
		if err := p.selectAndProcess(ctx); err != nil {
			return err
		}
		if r.Outcome != TryAgain && (r.Outcome != EndApplication || r.Restart.Start != StartB && r.Restart.Start != StartA) { // Book B, 3.5.1
			return nil
		}
		p.show(r.UI)
		restart, reason, p.activation.Start = r.Restart, r.Reason, StartB
		if restart.Start == StartA { // Pre-processing is done afresh for each candidate in any case.
			p.activation.Start = StartA
			p.memory.Reset()
		}
		if restart.UI == (UIRequest{}) { // Book B, 3.2.1.2
			restart.UI = UIRequest{Message: MessagePresentCard, Status: StatusReadyToRead}
		}
		p.forget()
	}
	if reason == nil {
		reason = ErrCommunication
	}
	p.end(fmt.Errorf("%w; the limit of %d taps is reached", reason, p.config.Terminal.MaxTaps))
	return nil
}

// activateProtocol is Start B (Book B, 3.2).
func (p *payment) activateProtocol(ctx context.Context, card CardFunc, request CardRequest, prompt UIRequest) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	if card == nil {
		return errors.New("emv: the CardFunc is nil")
	}
	p.show(prompt)
	t, err := card(ctx, request)
	if err == nil && t == nil {
		err = errors.New("emv: the CardFunc returned neither a card nor an error")
	}
	p.card.Transmitter = t
	return err
}

// Continue takes the issuer's answer to the online request in result, and makes
// the outcome Approved or Declined. Where the kernel asked for it (see [Restart])
// and the answer has data for the card, it calls card and restarts the kernel
// with the answer: at Start B for a second tap, or at Start D, where card must
// return the card that is still in the field. With a nil card, or none presented,
// the issuer's decision stands without that.
//
// Kernel 4 needs no card, and may turn a refusal into TryAnotherInterface, or into
// RequestOnlinePIN: then send the same data with the PIN, and call Continue again.
//
// The result must come from this EntryPoint. It keeps the issuer's decision
// beside an error in reaching the card.
func (e *EntryPoint) Continue(ctx context.Context, response OnlineResponse, card CardFunc, result *Result) error {
	index := -1
	for i := range e.config.Contactless {
		if &e.config.Contactless[i] == result.pending {
			index = i
		}
	}
	if index < 0 {
		return errors.New("emv: the result is not an open online request of this Entry Point")
	}
	code, err := response.ResponseCode()
	if err != nil {
		return err
	}
	restart := result.Restart
	result.pending, result.Restart, result.Completion.Code = nil, Restart{}, code
	result.Outcome, result.Reason, result.UI = Declined, ErrIssuerDeclined, UIRequest{Message: MessageDeclined}
	switch {
	case response.Unreachable:
		result.Reason = ErrOffline
	case response.Approved:
		result.Outcome, result.Reason, result.UI.Message = Approved, nil, MessageApproved
		if result.CVM == CVMSignature {
			result.UI.Message = MessageApprovedSign
		}
	}

	p := e.begin(result.Transaction, result)
	defer p.release()
	a := &p.activation
	a.Start, a.Time, a.Combination, a.Response = restart.Start, result.Time, &e.config.Contactless[index], &response
	a.Indicators, _ = p.preProcess(a.Combination)
	a.NoContactApplication = !result.insertable
	switch {
	case restart.Start == NoStart, !restart.AnyResponse && !response.hasCardData(restart.ScriptsOnly):
	case restart.WithoutCard:
		err = p.restartKernel(ctx, index)
	case !response.Unreachable:
		var present bool
		if present, err = p.recallCard(ctx, restart, card); present {
			err = p.restartKernel(ctx, index)
		}
		result.Field55, result.Completion.ScriptResults = plumbing.ReportScripts(result.Field55, result.Completion.ScriptResults, response.IssuerData)
	}
	result.Exchanges += p.card.Exchanges
	result.Completion.Reverse = response.Approved && !response.Unreachable && result.Outcome != Approved
	p.show(result.UI)
	return err
}

// recallCard gets the card again for the issuer's answer. A torn SELECT asks for
// another tap (Book B, 3.3.3.7). After a refused one the issuer's decision stands.
func (p *payment) recallCard(ctx context.Context, restart Restart, card CardFunc) (present bool, err error) {
	request := CardRequest{FieldOff: restart.FieldOff, Held: restart.Start == StartD}
	for request.Tap = 1; card != nil && request.Tap <= p.config.Terminal.MaxTaps; request.Tap++ {
		request.Reason = p.activateProtocol(ctx, card, request, restart.UI)
		switch {
		case errors.Is(request.Reason, ErrNoCard):
			return false, nil
		case errors.Is(request.Reason, ErrCollision):
			p.show(UIRequest{Message: MessageOneCardOnly, Status: StatusError})
			continue
		case request.Reason != nil, restart.Start == StartD:
			return request.Reason == nil, request.Reason
		}
		request.Reason = p.selectName(ctx, &p.fci, p.result.Selected)
		if !errors.Is(request.Reason, ErrCommunication) {
			p.activation.FCI = p.fci
			return request.Reason == nil, nil
		}
	}
	return false, ctx.Err()
}

func (p *payment) restartKernel(ctx context.Context, index int) error {
	err := p.kernels[index].Process(ctx, &p.activation, p.result)
	switch r := p.result; r.Outcome {
	case TryAgain, SelectNext:
		r.Outcome = EndApplication // The issuer's answer is for this transaction only.
	case RequestOnlinePIN:
		r.pending = p.activation.Combination
	}
	return err
}

// ResponseCode returns the authorisation response code that the answer stands
// for: see [OnlineResponse.Code]. It is Z3 if the issuer was unreachable.
func (r OnlineResponse) ResponseCode() (string, error) {
	switch {
	case r.Unreachable:
		return "Z3", nil
	case len(r.Code) == 2:
		return r.Code, nil
	case r.Code != "":
		return "", fmt.Errorf("emv: the authorisation response code %.8q does not have two characters", r.Code)
	}
	if code, _ := tlv.FindPath(r.IssuerData, element.ResponseCode); len(code) == 2 {
		return string(code), nil
	}
	if r.Approved {
		return "00", nil
	}
	return "05", nil
}

func (r OnlineResponse) hasCardData(scriptsOnly bool) bool {
	for it := tlv.NewIterator(r.IssuerData); it.Next(); {
		if tag := it.Tag(); tag == element.ScriptBefore || tag == element.ScriptAfter || tag == element.IssuerAuthData && !scriptsOnly {
			return true
		}
	}
	return false
}
