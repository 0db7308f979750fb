// Package provision runs a production line of tags. [ParseSheet] reads a CSV
// file as a spreadsheet saves it, and a [Run] gives each of its rows to one tag
// and resumes after a kill. A row can also lock its tag, give it a password, or
// set up an NTAG 424 DNA. [NewRow] makes a single one from the same text.
package provision
