// Package ops does what a user asks of a store: find, copy, import, export, purge,
// revert, compare, hold and set.
//
// The command line, decks and the web view are front ends to it. An operation takes
// the store, a [Path] and plain options, and returns plain values. It parses no flags
// and prints nothing. One that changes a library does so for a [Caller], in a single
// transaction, and changes nothing if its context ends while it waits for its turn. One
// that may take long ends with its context too.
//
// Errors are worded for the user: they name the library and the path, and often say
// what to do next. One about a name that is missing wraps [io/fs.ErrNotExist].
package ops
