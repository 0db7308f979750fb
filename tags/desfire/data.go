package desfire

import (
	"context"
	"encoding/binary"
	"fmt"
)

const (
	cmdRead          = 0xBD
	cmdWrite         = 0x3D
	cmdReadWhole     = 0xAD // as cmdRead, but in one frame
	cmdWriteWhole    = 0x8D
	cmdValue         = 0x6C
	cmdCredit        = 0x0C
	cmdDebit         = 0xDC
	cmdLimitedCredit = 0x1C

	// The most data in one command: within maxAnswer, and within maxWholeCommand
	// after a header, padding and a MAC.
	maxChainedData = 1 << 15
	maxWholeData   = 192
)

// eachPart calls f with the request for each part of a read or write.
func (t *Tag) eachPart(ctx context.Context, file byte, offset, n int, f func(r request, at, n int) error) error {
	if offset < 0 || n < 0 || offset > max24 || n > max24-offset {
		return fmt.Errorf("%d bytes from offset %d lie outside any file", n, offset)
	}
	dna, err := t.isDNA(ctx)
	step := maxChainedData
	if dna {
		step = maxWholeData
	}
	for at := 0; at < n && err == nil; at += step {
		size := min(step, n-at)
		err = f(request{header: append24(append24([]byte{file}, offset+at), size), file: true, unchained: dna}, at, size)
	}
	return err
}

// ReadData appends n bytes of a data file to dst.
func (t *Tag) ReadData(ctx context.Context, dst []byte, file byte, offset, n int, mode Mode) ([]byte, error) {
	out := dst
	err := t.eachPart(ctx, file, offset, n, func(r request, _, n int) error {
		r.what, r.code, r.back, r.size = onFile("reading", file), cmdRead, mode, n
		if r.unchained {
			r.code = cmdReadWhole
		}
		data, err := t.call(ctx, r)
		out = append(out, data...)
		return err
	})
	if err != nil {
		return dst, err
	}
	return out, nil
}

// WriteData writes to a data file. A card that is pulled may leave a standard
// file half written; a backup file changes only with Commit.
func (t *Tag) WriteData(ctx context.Context, file byte, offset int, data []byte, mode Mode) error {
	return t.eachPart(ctx, file, offset, len(data), func(r request, at, n int) error {
		r.what, r.code, r.send, r.data, r.changes = onFile("writing", file), cmdWrite, mode, data[at:at+n], true
		if r.unchained {
			r.code = cmdWriteWhole
		}
		return t.do(ctx, r)
	})
}

// Value returns a value file's balance as last committed, whatever changes wait.
func (t *Tag) Value(ctx context.Context, file byte, mode Mode) (int32, error) {
	data, err := t.call(ctx, request{what: onFile("reading", file), code: cmdValue, header: []byte{file}, back: mode, size: 4, file: true})
	if err != nil {
		return 0, err
	}
	return int32(binary.LittleEndian.Uint32(data)), nil
}

// Credit raises a balance, once Commit follows.
func (t *Tag) Credit(ctx context.Context, file byte, amount int32, mode Mode) error {
	return t.changeValue(ctx, "crediting", cmdCredit, file, amount, mode)
}

// Debit lowers a balance, once Commit follows.
func (t *Tag) Debit(ctx context.Context, file byte, amount int32, mode Mode) error {
	return t.changeValue(ctx, "debiting", cmdDebit, file, amount, mode)
}

// LimitedCredit gives back at most what the last transaction with a Debit took,
// once Commit follows.
func (t *Tag) LimitedCredit(ctx context.Context, file byte, amount int32, mode Mode) error {
	return t.changeValue(ctx, "crediting", cmdLimitedCredit, file, amount, mode)
}

func (t *Tag) changeValue(ctx context.Context, verb string, code, file byte, amount int32, mode Mode) error {
	if amount < 0 {
		return fmt.Errorf("%s: the amount %d is negative", onFile(verb, file), amount)
	}
	data := binary.LittleEndian.AppendUint32(nil, uint32(amount))
	return t.do(ctx, request{what: onFile(verb, file), code: code, header: []byte{file}, data: data, send: mode, file: true, changes: true})
}
