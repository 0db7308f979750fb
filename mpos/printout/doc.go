// Package printout puts payments on paper and into spreadsheets: a receipt as [Text]
// for a till's printer or as [HTML], and a list of payments with [WriteCSV].
//
// Nothing here shows more of a card's number than its last four digits, nor its expiry.
// The words are English. No scheme has approved the layout.
package printout
