// Package open keeps the members of a library that are open, and their drafts.
//
// A [Table] has one [Member] for each ID that is open. Everyone who has it open
// for writing has a [Writer]. What they write gathers in one draft, which readers
// of the Member see at once. The library sees it only when it is published: a
// transaction then points the member's descriptor at it, in one step.
//
// A save takes a member through the stages Clean, Written, Flushed and Queued, and
// back to Clean; see [Stage]. docs/architecture.md has a diagram of all the moves.
// No commit is made without the drafts that are Queued.
//
// A draft is a rewrite if it has cut off some of the old contents, and otherwise a
// patch. Half of a patch is a fair state of the member, so a patch may be published
// at any time. Half of a rewrite is not, so a rewrite waits for its writers.
//
// A save is the writes that make one version. It can span several drafts, since an
// fsync publishes a draft and does not end the save. It ends when the last Writer
// that took part in it leaves, however many others have the member open.
//
// A Member's lock is taken before the Table's.
package open
