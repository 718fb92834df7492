// Package replica keeps a copy of a library in an S3 bucket, builds a library from such a
// copy, and follows one. docs/replicas.md has the promises, and docs/format.md the objects.
//
// # Terms
//
// The log is a series of numbered entries, one object each. An entry is written with
// If-None-Match, so of two writers exactly one gets each number. It has the records of
// some commits, or an image, or it marks that a writer began or ended. What is too large
// for an entry lies beside it in parts. The bucket also has images of the library as it
// was after certain entries, from which a reader starts, and merged objects, which take
// the place of many old entries.
//
// A sender is the writer's side. It is told of each commit, notes it in the backlog, a
// file in the store, and sends that on in the background. Between entries it does the
// upkeep: new images, merging and deleting. A sender that finds another's entry under its
// next number is fenced, and freezes its library.
//
// A follower is the reader's side: a local copy that is moved along by the log.
//
// A [Set] is the senders and followers of one store.
package replica
