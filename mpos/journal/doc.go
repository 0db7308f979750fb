// Package journal is the durable memory of a payment terminal. It holds one entry
// for each order, queues of the entries that still need work, an index, running
// sums, a feed of changes, and counters that never repeat.
//
// [Open] gives a journal in a file, for one process, or in PostgreSQL, for
// several servers. Most programs hand it to package mpos, and call only what looks
// after it: [Journal.Backup], [Journal.Verify], [Journal.Prune] and [Recover].
//
// An entry changes only under a [Claim], which one goroutine of one server
// holds at a time. When that server dies its claims lapse, and [Journal.Due]
// offers their entries to the others. Every write is on disk when it returns.
//
// Each entry has a checksum. One that fails it is [ErrDamaged], and is never
// taken for absent.
package journal
