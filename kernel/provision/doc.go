// Package provision runs a production line of tags. [ParseSheet] reads a CSV
// file as a spreadsheet saves it, and a [Run] gives each of its rows to one tag
// and resumes after a kill. [Message] builds a single message from the same text.
package provision
