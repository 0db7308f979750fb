package jsonview

import (
	"fmt"

	"github.com/tapkern/tapkern/ndef"
)

// A Record is an NDEF record. Only its Description is safe to print on a terminal.
type Record struct {
	TNF         int     `json:"tnf"`
	Type        string  `json:"type"`
	ID          string  `json:"id"`
	Payload     string  `json:"payload"`
	URI         *string `json:"uri,omitempty"`
	Text        *string `json:"text,omitempty"`
	Lang        *string `json:"lang,omitempty"`
	Description string  `json:"description"`
	Error       string  `json:"error,omitempty"` // how the payload breaks its type's rules
	Note        string  `json:"note,omitempty"`
}

// PaddingNote is the note of a record that is [ndef.Record.Padded].
const PaddingNote = "The NULs or line ends that pad its text are left out."

// Records describes a message. The result is never nil.
func Records(message ndef.Message) []Record {
	records := make([]Record, len(message))
	for i, r := range message {
		view := Record{TNF: int(r.TNF), Type: string(r.Type), ID: hexOf(r.ID), Payload: hexOf(r.Payload), Description: r.String()}
		content, err := r.Decode()
		if err != nil {
			view.Error = err.Error()
		}
		if r.Padded() {
			view.Note = PaddingNote
		}
		switch c := content.(type) {
		case ndef.URI:
			view.URI = new(string(c))
		case ndef.Text:
			view.Text, view.Lang = &c.Text, &c.Language
		case ndef.SmartPoster:
			if view.URI = &c.URI; len(c.Titles) > 0 {
				view.Text, view.Lang = &c.Titles[0].Text, &c.Titles[0].Language
			}
		}
		records[i] = view
	}
	return records
}

func hexOf(b []byte) string { return fmt.Sprintf("%X", b) }
