package ultralight

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/internal/area"
)

// PageSize is the size of a page, in bytes.
const PageSize = 4

const (
	pageLocks    = 2
	pageCC       = 3
	pageUser     = 4
	pageDynamic  = 16 // the first that the static lock bits do not cover
	maxPages     = 256
	pagesPerRead = 4
)

// A Tag is a Type 2 tag in a reader's field. It serves one goroutine.
//
// When the tag refuses a command, the error matches [tags.ErrAccess], the tag has
// been selected again, and any authentication is lost.
type Tag struct {
	card          readers.Card
	identity      tags.Identity // zero until it is known
	chip          chip          // valid once learnt
	learnt        bool
	exact         bool // the chip named itself, and was not inferred from its size
	assumed       bool // or the caller named it
	authenticated bool
	pack          PACK      // the answer to the last right password
	random        io.Reader // nil for crypto/rand

	head       headKeeper
	checksSize bool // NDEFInfo may send a command after a ReadNDEF

	area   area.Area
	guards guards

	command [17]byte
	buf     [maxPages * PageSize]byte
}

var _ tags.NDEF = (*Tag)(nil)

// New returns the processor for card. It sends nothing.
func New(card readers.Card) *Tag { return &Tag{card: card} }

// Reset makes t the processor for another tap, as [New] would, without
// allocating. It may be called on the zero Tag.
func (t *Tag) Reset(card readers.Card) {
	t.card, t.learnt, t.exact, t.authenticated, t.area.Opened = card, false, false, false, false
	t.identity, t.assumed, t.pack = tags.Identity{}, false, PACK{}
	t.head.pages, t.checksSize = t.head.pages[:0], false
}

func (t *Tag) recover(ctx context.Context, err error) error {
	if errors.Is(err, readers.ErrRefused) {
		t.authenticated, t.area.Opened = false, false
	}
	return area.Recover(ctx, t.card, err)
}

func denied(err error) bool { return errors.Is(err, area.ErrDenied) }

// native sends a frame whose answer has size bytes and lasts until the next command.
func (t *Tag) native(ctx context.Context, what string, size int, frame ...byte) ([]byte, error) {
	answer, err := t.card.Transceive(ctx, t.buf[:0], append(t.command[:0], frame...))
	clear(t.command[:])
	const ack = 0x0A
	if err == nil && len(answer) == 1 && size != 1 { // The reader has passed on four bits as a byte.
		if answer[0] != ack {
			err = readers.ErrRefused
		}
		answer = nil
	}
	switch {
	case err != nil:
		return nil, fmt.Errorf("%s: %w", what, t.recover(ctx, err))
	case len(answer) != size:
		return nil, fmt.Errorf("%s: %w: the answer has %d bytes instead of %d", what, tags.ErrCorrupt, len(answer), size)
	}
	return answer, nil
}

// readSome reads from 1 to count pages, which last until the next command.
//
// Where memory ends or read protection begins, a READ carries on from page 0
// with no sign of it. So the result stops before any later page that looks like
// page 0: a READ that starts there is either refused or right.
func (t *Tag) readSome(ctx context.Context, first, count int) ([]byte, error) {
	data, err := t.readBlocks(ctx, first, count)
	if err != nil {
		return nil, err
	}
	return t.unwrapped(ctx, data)
}

func (t *Tag) readBlocks(ctx context.Context, first, count int) ([]byte, error) {
	if data := t.head.take(first, count); data != nil {
		return data, nil
	}
	data, err := t.card.ReadBlocks(ctx, t.buf[:0], first, count)
	switch {
	case err != nil:
		return nil, fmt.Errorf("reading from page %d: %w", first, t.recover(ctx, err))
	case len(data) != count*PageSize:
		return nil, fmt.Errorf("%w: %d pages came as %d bytes", readers.ErrProtocol, count, len(data))
	}
	return data, nil
}

// mayWrap reports whether a later page has the form of page 0, whose check byte
// covers the cascade tag and the start of the UID.
func mayWrap(data []byte) bool {
	const cascadeTag = 0x88
	for at := PageSize; at < len(data); at += PageSize {
		if data[at]^data[at+1]^data[at+2]^data[at+3] == cascadeTag {
			return true
		}
	}
	return false
}

// unwrapped cuts data before any later page that starts as the UID does.
func (t *Tag) unwrapped(ctx context.Context, data []byte) ([]byte, error) {
	uid, err := t.card.UID(ctx)
	if err != nil && !errors.Is(err, errors.ErrUnsupported) {
		return nil, err
	}
	for at := PageSize; at < len(data) && len(uid) >= 3; at += PageSize {
		if bytes.HasPrefix(data[at:], uid[:3]) {
			return data[:at], nil
		}
	}
	return data, nil
}

// ReadPages appends count pages to dst. Passwords read as zeros. A page that is
// read-protected or past the end of memory is [tags.ErrAccess].
func (t *Tag) ReadPages(ctx context.Context, dst []byte, first, count int) ([]byte, error) {
	if first < 0 || count < 0 || count > maxPages-first {
		return dst, fmt.Errorf("%d pages from %d do not lie within pages 0 to 255", count, first)
	}
	out := dst
	for end := first + count; first < end; {
		data, err := t.readSome(ctx, first, end-first)
		if err != nil {
			return dst, err
		}
		out = append(out, data...)
		first += len(data) / PageSize
	}
	return out, nil
}

func (t *Tag) readPage(ctx context.Context, page int) (data [PageSize]byte, err error) {
	answer, err := t.readSome(ctx, page, 1)
	copy(data[:], answer)
	return data, err
}

func (t *Tag) writePage(ctx context.Context, page int, data [PageSize]byte) error {
	t.area.Opened = false
	err := t.card.WriteBlock(ctx, page, append(t.command[:0], data[:]...))
	clear(t.command[:])
	if err != nil {
		return fmt.Errorf("writing page %d: %w", page, t.recover(ctx, err))
	}
	return nil
}

// WritePages writes data to user memory from a page on, and reads it back. A
// last page that data does not fill keeps its other bytes. A write that would
// reach any other page, or one that is locked or protected, is refused whole.
//
// Of a chip that it does not know, it takes user memory to be the data area of
// the capability container, or else pages 4 to 15.
func (t *Tag) WritePages(ctx context.Context, first int, data []byte) error {
	if err := t.prepare(ctx); err != nil {
		return err
	}
	end := t.chip.userEnd
	if t.chip.product == "" {
		// The control TLVs may put lock bytes in the midst of the data.
		if err := t.open(ctx); err != nil && !errors.Is(err, tags.ErrNoNDEF) {
			return err
		}
		if t.area.Opened = false; area.CheckCC(t.guards.cc[:]) == nil {
			end = min(end, t.dataEnd()/PageSize)
		} else {
			end = pageDynamic
		}
	}
	at := first * PageSize
	if first < pageUser || first >= end || len(data) > end*PageSize-at || t.area.Free(at, at+len(data)) != len(data) {
		return fmt.Errorf("%d bytes from page %d would reach beyond user memory, which is pages %d to %d less any reserved bytes",
			len(data), first, pageUser, end-1)
	}
	return t.area.Put(ctx, at, end*PageSize, data)
}

// memory is a Tag as an [area.Device].
type memory Tag

func (m *memory) Load(ctx context.Context, at, end int) error {
	// A READ brings four pages, asked for or not.
	first := at / PageSize
	reads := (end - first*PageSize + pagesPerRead*PageSize - 1) / (pagesPerRead * PageSize)
	data, err := (*Tag)(m).readBlocks(ctx, first, min(reads*pagesPerRead, maxPages-first))
	// The UID costs a PC/SC reader a command, which a plain read seldom needs.
	if err == nil && (m.learnt || mayWrap(data)) {
		data, err = (*Tag)(m).unwrapped(ctx, data)
	}
	m.area.Fill(first*PageSize, data)
	return err
}

func (m *memory) Check(_ context.Context, at int) error { return (*Tag)(m).checkPage(at / PageSize) }

func (m *memory) Store(ctx context.Context, at int, unit []byte) error {
	return (*Tag)(m).writePage(ctx, at/PageSize, [PageSize]byte(unit))
}
