package index

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"
)

// An oldRecord has each field that format version 1 wrote.
type oldRecord struct {
	Version int `json:"version"`
	Receipt struct {
		Order
		OrderID        string `json:"order_id"`
		Reason         string `json:"reason"`
		DeliveryError  string `json:"delivery_error"`
		STAN           uint64 `json:"stan"`
		Offline        bool   `json:"offline"`
		ResponseCode   string `json:"response_code"`
		Entry          string `json:"entry"`
		AID            string `json:"aid"`
		Label          string `json:"label"`
		CVM            string `json:"cvm"`
		NeedsSignature bool   `json:"needs_signature"`
		CryptogramType string `json:"cryptogram_type"`
		Cryptogram     string `json:"cryptogram"`
		ATC            string `json:"atc"`
		TVR            string `json:"tvr"`
		TSI            string `json:"tsi"`
	} `json:"receipt"`
	Currency int    `json:"currency"`
	Sent     bool   `json:"sent"`
	Advice   bool   `json:"advice"`
	Reversal string `json:"reversal"`
	Attempts int    `json:"attempts"`
}

// OfVersion1 describes a record of format version 1, and says whether more than an
// advice is owed for it. No batch was ever closed then, so all is in the first.
func OfVersion1(record []byte, number uint64) (o Order, urgent, ok bool) {
	var r oldRecord
	if json.Unmarshal(record, &r) != nil || r.Receipt.Status == "" {
		return o, false, false
	}
	o = r.Receipt.Order
	o.RRN, o.Batch = oldRRN(number), 1
	return o, r.Reversal != "" || o.Status == "pending", true
}

func oldRRN(number uint64) string { return fmt.Sprintf("%012d", number) }

// DamagedVersion1 reports whether a record is package mpos's, and yet not one that it
// can have written in format version 1 for an entry with this ID, number and state.
// That format has no checksums, so a digit that has become another passes.
func DamagedVersion1(record []byte, orderID string, number uint64, due bool) bool {
	// Other callers may store any bytes. Damage in one place leaves the beginning or the rest.
	has := func(text string) bool { return bytes.Contains(record, []byte(text)) }
	if !has(`{"version":1,"receipt":{"order_id":`) && (!has(`,"settled":`) || !has(`,"rrn":"`) || !has(`},"currency":`)) {
		return false
	}
	var r oldRecord
	p := &r.Receipt
	if !DecodeExactly(record, &r) {
		return true
	}
	pending := p.Status == "pending"
	return r.Version != 1 || p.OrderID != orderID || p.Settled == due || p.Settled == (pending || r.Advice || r.Reversal != "") ||
		p.RRN != oldRRN(number) && (!pending || p.RRN != "") ||
		p.Amount.Minor <= 0 || strings.Trim(p.Amount.Currency, "ABCDEFGHIJKLMNOPQRSTUVWXYZ") != "" ||
		!slices.Contains([]string{"sale", "refund"}, p.Kind) ||
		!slices.Contains([]string{"pending", "approved", "declined", "canceled", "failed", "reversed", "voided"}, p.Status) ||
		!slices.Contains([]string{"", "no_answer", "card_declined", "voided"}, r.Reversal)
}

// DecodeExactly reports whether data is one JSON value in UTF-8, with no field that into lacks.
func DecodeExactly[T any](data []byte, into *T) bool {
	d := json.NewDecoder(bytes.NewReader(data))
	d.DisallowUnknownFields()
	return d.Decode(into) == nil && d.InputOffset() == int64(len(data)) && utf8.Valid(data)
}
