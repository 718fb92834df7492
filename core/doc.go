// Package core is one library: a crash-safe tree of members in a single file.
//
// A [Library] holds sublibraries, which hold members and folders. Each of them
// has an [ID] that never changes and is never used again, and an [Info].
//
// All work is done in a [Tx]. [Library.View] reads one fixed state and never
// waits for a writer. [Library.Update] makes any number of changes, all or none,
// and returns when they are on disk. [Library.Apply] does the same but leaves
// the disk for later, so that many transactions share one commit. There is one
// writer at a time.
//
// A [Member] is a member opened like a file, for reading and writing at any
// offset. What is written shows at once through every Member, and becomes part
// of the library, all together, at Close or Sync.
//
// Nothing on disk is overwritten while a commit refers to it, so after a crash a
// library opens in the state of one commit, with no repair. Everything read is
// verified: the result is the right bytes or an error that wraps [ErrDamaged].
//
// # Caveats
//
// A Tx, and what it returns other than plain values, is valid only inside the
// function that it was given to, and on one goroutine.
//
// Starting a write transaction, or writing a Member, inside a write transaction
// of the same library deadlocks. Use [Tx.Try].
//
// A long View keeps the blocks that it can reach from being reused.
package core
