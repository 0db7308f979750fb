// Package jsonview gives NDEF records and decoded bytes the JSON shapes that
// tapdemo and the service share. Bytes are in upper-case hex.
package jsonview
