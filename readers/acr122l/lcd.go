package acr122l

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	"image/color"
	"slices"
	"time"

	"github.com/tapkern/tapkern/readers/internal/acs"
)

// The size of the LCD in pixels.
const (
	ScreenWidth  = 128
	ScreenHeight = 32
)

const (
	columns      = 16
	bytesPerLine = ScreenWidth / 8
	maxGraphic   = 0x80 // bytes in one command
	addressSpace = 0x80 // which the rows of a font share evenly

	// clearDelay must part Clear LCD from other LCD commands, from firmware 307 on.
	clearDelay = 100 * time.Millisecond
)

// lcd is what the driver knows of the screen.
type lcd struct {
	last      time.Time // of the latest command
	cleared   bool      // that was Clear LCD
	mayScroll bool
}

// toLCD sends one command, with the turn held.
func (r *Reader) toLCD(ctx context.Context, ins, p1, p2 byte, data ...byte) error {
	if wait := clearDelay - time.Since(r.lcd.last); wait > 0 && (r.lcd.cleared || p1 == p1Clear) {
		if err := r.sleep(ctx, r.timer, wait); err != nil {
			return err
		}
	}
	_, err := r.control(ctx, 0, ins, p1, p2, data...)
	r.lcd.last, r.lcd.cleared = time.Now(), p1 == p1Clear
	if p1 == p1Scroll || p1 == p1Stop {
		r.lcd.mayScroll = p1 == p1Scroll || err != nil
	}
	return err
}

func (r *Reader) lcdCommand(ctx context.Context, ins, p1, p2 byte, data ...byte) error {
	if err := r.lock(ctx); err != nil {
		return err
	}
	defer r.unlock()
	return r.toLCD(ctx, ins, p1, p2, data...)
}

// A Style says where text goes and how it looks.
type Style struct {
	Row, Column int // from 0
	Font        Font
	Bold        bool
}

// header returns INS, P1 and P2 of the command that writes in the style.
func (s Style) header() (ins, p1, p2 byte) {
	p2 = byte(s.Row*addressSpace/s.Font.rows() + s.Column)
	if s.Font == FontGB {
		return acs.Bits(s.Bold), p1TextGB, p2
	}
	return acs.Bits(s.Bold) | byte(s.Font)<<4, p1Text, p2
}

// WriteText puts text on one row, and leaves the rest of the screen. It refuses
// text that does not fit, or that has a character which the font lacks.
func (r *Reader) WriteText(ctx context.Context, s Style, text string) error {
	codes, lacking := s.Font.encode(text)
	if len(lacking) > 0 {
		return fmt.Errorf("%s: font %v lacks the character %q", model, s.Font, lacking[0])
	}
	return r.WriteCodes(ctx, s, codes)
}

// WriteCodes is WriteText for the font's own codes, which reach its symbols too.
func (r *Reader) WriteCodes(ctx context.Context, s Style, codes []byte) error {
	switch {
	case s.Font > FontGB:
		return fmt.Errorf("%s: %v is none of the Font constants", model, s.Font)
	case s.Row < 0 || s.Row >= s.Font.rows() || s.Column < 0 || s.Column >= columns:
		return fmt.Errorf("%s: font %v has rows 0 to %d and columns 0 to %d", model, s.Font, s.Font.rows()-1, columns-1)
	case len(codes) > columns-s.Column:
		return fmt.Errorf("%s: the text takes %d columns, and the row has %d left", model, len(codes), columns-s.Column)
	case len(codes) == 0:
		return r.ended(ctx)
	case s.Font == FontGB:
		codes = evened(slices.Clip(codes))
	}
	ins, p1, p2 := s.header()
	return r.lcdCommand(ctx, ins, p1, p2, codes...)
}

// ShowText implements [readers.Display]. It chooses a font that has the text's
// characters, and the small one if two rows are too few. A character that the
// font lacks shows as "?", and text that is cut ends in "...".
func (r *Reader) ShowText(ctx context.Context, text string) error {
	font, lines := layout(text)
	if err := r.lock(ctx); err != nil {
		return err
	}
	defer r.unlock()
	if r.lcd.mayScroll {
		if err := r.toLCD(ctx, 0, p1Stop, 0); err != nil {
			return err
		}
	}
	// Full rows cover the screen, without Clear LCD's flicker and delay.
	for row := range font.rows() {
		codes := bytes.Repeat([]byte{' '}, columns)
		if row < len(lines) {
			line, _ := font.encode(lines[row])
			copy(codes, line)
		}
		ins, p1, p2 := Style{Row: row, Font: font}.header()
		if err := r.toLCD(ctx, ins, p1, p2, codes...); err != nil {
			return err
		}
	}
	return nil
}

// ShowImage replaces what the screen shows with an image of at most [ScreenWidth]
// by [ScreenHeight], at the top left. A pixel is set where the image, laid over
// white, is darker than middle grey.
func (r *Reader) ShowImage(ctx context.Context, img image.Image) error {
	if img == nil {
		return errors.New(model + ": the image is nil")
	}
	bounds := img.Bounds()
	if bounds.Dx() > ScreenWidth || bounds.Dy() > ScreenHeight {
		return fmt.Errorf("%s: the image has %dx%d pixels, and the screen %dx%d", model, bounds.Dx(), bounds.Dy(), ScreenWidth, ScreenHeight)
	}
	var pixels [ScreenHeight * bytesPerLine]byte
	for y := range bounds.Dy() {
		for x := range bounds.Dx() {
			c := img.At(bounds.Min.X+x, bounds.Min.Y+y)
			_, _, _, alpha := c.RGBA()
			if light, _, _, _ := color.Gray16Model.Convert(c).RGBA(); light+0xFFFF-alpha < 0x8000 {
				pixels[y*bytesPerLine+x/8] |= 0x80 >> (x % 8)
			}
		}
	}
	return r.WritePixels(ctx, 0, pixels[:])
}

// WritePixels replaces the screen from the start of a line of pixels on. A line
// has 16 bytes, and a byte's top bit is leftmost.
func (r *Reader) WritePixels(ctx context.Context, line int, pixels []byte) error {
	if line < 0 || line >= ScreenHeight || len(pixels) > (ScreenHeight-line)*bytesPerLine {
		return fmt.Errorf("%s: %d bytes from line %d do not lie within %d lines of %d bytes", model, len(pixels), line, ScreenHeight, bytesPerLine)
	}
	if err := r.lock(ctx); err != nil {
		return err
	}
	defer r.unlock()
	for part := range slices.Chunk(pixels, maxGraphic) {
		if err := r.toLCD(ctx, 0, p1Graphic, byte(line), part...); err != nil {
			return err
		}
		line += maxGraphic / bytesPerLine
	}
	return nil
}

// A Direction is the way in which the screen scrolls.
type Direction uint8

// The directions.
const (
	LeftToRight Direction = iota
	RightToLeft
	TopToBottom
	BottomToTop
)

// scrollPeriods are the manual's table 5.
var scrollPeriods = []int{1, 3, 5, 7, 17, 19, 21, 23, 129, 131, 133, 135, 145, 147, 149, 151}

// Scroll starts or resumes scrolling the screen, by 1 to 15 pixels every period.
// The manual does not say how long the period's unit is. The reader has the periods
// 1 to 7, 17 to 23, 129 to 135 and 145 to 151, odd numbers only.
func (r *Reader) Scroll(ctx context.Context, d Direction, pixels, period int) error {
	code := slices.Index(scrollPeriods, period)
	switch {
	case d > BottomToTop:
		return fmt.Errorf("%s: direction %d is none of the Direction constants", model, d)
	case pixels < 1 || pixels > 15:
		return fmt.Errorf("%s: a scroll moves 1 to 15 pixels, not %d", model, pixels)
	case code < 0:
		return fmt.Errorf("%s: the scrolling period is one of %v, not %d", model, scrollPeriods, period)
	}
	return r.lcdCommand(ctx, 0, p1Scroll, 0, 0, 0, bytesPerLine-1, ScreenHeight-1, byte(code<<4|pixels), byte(d))
}

// PauseScrolling holds the screen where it is, until Scroll.
func (r *Reader) PauseScrolling(ctx context.Context) error { return r.lcdCommand(ctx, 0, p1Pause, 0) }

// StopScrolling returns the screen to its normal position.
func (r *Reader) StopScrolling(ctx context.Context) error { return r.lcdCommand(ctx, 0, p1Stop, 0) }

// ClearScreen blanks the LCD. The driver keeps the 100 ms between this and other
// LCD commands that newer firmware needs.
func (r *Reader) ClearScreen(ctx context.Context) error { return r.lcdCommand(ctx, 0, p1Clear, 0) }

// SetBacklight switches the LCD's backlight.
func (r *Reader) SetBacklight(ctx context.Context, on bool) error {
	return r.lcdCommand(ctx, 0, p1Backlight, acs.Option(on))
}

// SetContrast sets the LCD from 0, the brightest, to 15, the darkest.
func (r *Reader) SetContrast(ctx context.Context, level int) error {
	if level < 0 || level > 15 {
		return fmt.Errorf("%s: the contrast is 0 to 15, not %d", model, level)
	}
	return r.lcdCommand(ctx, 0, p1Contrast, byte(level))
}
