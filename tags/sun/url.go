package sun

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
)

// Params holds the names of a URL's parameters. An empty one stands for the
// usual names, which are given beside it.
type Params struct {
	PICCData string // picc_data, picc or e
	UID      string // uid, which may also hold UIDxCOUNTER
	Counter  string // ctr
	FileData string // enc
	MAC      string // cmac, mac or c
}

// maxURL is many times the tag's file, for whatever a redirect may add.
const maxURL = 8192

// A param is a value, and where it begins in the URL.
type param struct {
	value string
	at    int
}

// findParam looks for the given name, or else for the first of the usual ones
// that is there. A parameter that is absent is at -1.
func findParam(url, name string, usual ...string) (param, error) {
	if name != "" {
		usual = []string{name}
	}
	for _, name := range usual {
		p := param{at: -1}
		for at := range len(url) {
			rest, ok := strings.CutPrefix(url[at:], name+"=")
			if !ok || at > 0 && !slices.Contains([]byte("?&#"), url[at-1]) {
				continue
			}
			if p.at >= 0 {
				return p, fmt.Errorf("%w: the parameter %q is there twice", ErrMalformed, name)
			}
			if end := strings.IndexAny(rest, "&#"); end >= 0 {
				rest = rest[:end]
			}
			p = param{rest, at + len(name) + 1}
		}
		if p.at >= 0 {
			return p, nil
		}
	}
	return param{at: -1}, nil
}

// Verify checks a URL, or its query alone, exactly as the tag gave it. Only the
// Tap and the text that the MAC covers are vouched for, not the rest of the URL.
//
// With no Template and no Params, a URL that does not verify by the usual
// parameters has its fields found by their sizes, wherever they stand.
func (v *Verifier) Verify(url string) (Tap, error) {
	if len(url) > maxURL {
		return Tap{}, fmt.Errorf("%w: the URL is past the limit of %d bytes", ErrMalformed, maxURL)
	}
	if v.Template != nil {
		f, err := v.Template.fields(url)
		if err != nil {
			return Tap{}, err
		}
		return v.VerifyFields(f)
	}
	f, err := v.named(url)
	var tap Tap
	read := err == nil
	whole := read && len(f.PICCData)+len(f.UID) > 0
	if read {
		tap, err = v.VerifyFields(f)
	}
	mayGuess := errors.Is(err, errNoMAC) || errors.Is(err, ErrNotAuthentic) || read && !whole && errors.Is(err, ErrMalformed)
	if !mayGuess || v.Params != (Params{}) {
		return tap, err
	}
	for _, l := range guessLayouts(url, v.SignedFrom) {
		guess := l.fields(url)
		// Among the usual names, the data has one too. What has that name may hold other
		// fields, but is never passed over.
		passedOver := len(f.FileData) >= 16 && !bytes.Contains(slices.Concat(guess.PICCData, guess.FileData, guess.MAC), f.FileData)
		if passedOver || whole && !bytes.Equal(guess.FileData, f.FileData) {
			continue
		}
		switch _, fault := v.authenticate(guess); {
		case fault == nil:
			return v.VerifyFields(guess)
		case !errors.Is(fault, ErrMalformed):
			err = fault
		}
	}
	return Tap{}, err
}

var errNoMAC = fmt.Errorf("%w: the URL has no MAC parameter", ErrMalformed)

// named takes apart a URL by the names of its parameters.
func (v *Verifier) named(url string) (Fields, error) {
	var failed error
	find := func(name string, usual ...string) param {
		p, err := findParam(url, name, usual...)
		if failed == nil {
			failed = err
		}
		return p
	}
	decode := func(what, value string) []byte {
		b, err := hex.DecodeString(value)
		if err != nil && failed == nil {
			failed = fmt.Errorf("%w: the %s is not hex", ErrMalformed, what)
		}
		return b
	}
	data, mac := find(v.Params.FileData, "enc"), find(v.Params.MAC, "cmac", "mac", "c")
	f := Fields{
		PICCData: decode("PICC data", find(v.Params.PICCData, "picc_data", "picc", "e").value),
		FileData: decode("file data", data.value), MAC: decode("MAC", mac.value),
	}
	if len(f.PICCData) == 0 {
		uid, counter, joined := strings.Cut(find(v.Params.UID, "uid").value, "x")
		if !joined {
			counter = find(v.Params.Counter, "ctr").value
		}
		f.UID, f.Counter = decode("UID", uid), decode("counter", counter)
	}
	from := mac.at
	if v.SignedFrom != "" {
		from = strings.Index(url, v.SignedFrom)
	} else if data.at >= 0 {
		from = data.at
	}
	switch {
	case mac.at < 0:
		return f, errNoMAC
	case failed != nil:
		return f, failed
	case from < 0 || from > mac.at:
		return f, fmt.Errorf("%w: the text that the MAC covers does not come before it", ErrMalformed)
	}
	f.MACInput = []byte(url[from:mac.at])
	return f, nil
}
