// Package transparent is the transparent session of PC/SC part 3, in which the
// host drives the antenna frame by frame and the reader does not poll. A driver
// whose model has such sessions hands out a [Session] through its Transparent
// method:
//
//	func (r *Reader) Transparent(ctx context.Context, f func(*Session) error) error
//
// It runs f with or without a card, and ends the session however f returns. f
// must not call the Reader or its cards.
//
// Most programs do not need this: a card's Transceive method opens and ends a
// session by itself where the model calls for one.
package transparent
