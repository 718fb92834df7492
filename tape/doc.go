// Package tape reads and writes the backup tapes of the VSE Librarian.
//
// A tape is an AWS or HET file, perhaps inside a gzip or zip file. It holds
// any number of backups, and a backup may go on over several volumes. Labels,
// header files, history files and stand-alone programs are passed over.
//
// [Open] reads a tape once from end to end and keeps only an index, of about
// 100 bytes a member. The [Tape] it returns is a read-only [io/fs.FS] of
// LIBRARY/SUBLIBRARY/MEMBER.TYPE, and also lists each [Backup] in tape order.
// A damaged tape opens too: it offers the members that are whole, and
// [Tape.Damage] says what is lost.
//
// A member's content has one of two forms, the same for reading and writing.
// Text is UTF-8, a line for each record, and any byte value in a record comes
// back. Phases, dumps, object decks and members without records are their bytes.
//
// A [Writer] writes backups as an AWS tape. It refuses, with an [UnfitError],
// whatever VSE cannot hold.
package tape
