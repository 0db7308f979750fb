// Package doctor examines a machine's set-up, a reader and the card on it, and
// makes a report that is fit for a bug ticket.
//
// It changes nothing: it sets no setting, writes no block, tries no card's key or
// password, and does not read a tag that may count its reads. The report holds no
// card's content, and its UIDs, serial numbers and Bluetooth addresses are masked.
package doctor
