// Package cards is the one way between a file's bytes and the EBCDIC records
// that a mainframe keeps. It knows no library and no tape.
//
// [Attrs] say how the bytes hold their records, and [Guess] finds that out for a
// file that has none. A [Reader] then gives the records, as text or in EBCDIC,
// and [Attrs.AppendRecord] turns a record back into bytes.
//
// Text may be saved in any form that PCs and file transfers produce: UTF-8,
// UTF-16, UTF-32, Windows-1252 or EBCDIC, with or without a byte-order mark and
// a closing Ctrl-Z, and with LF, CRLF, CR or NEL between the lines. Every form
// gives the same records. The reader of decks uses the same [Decoder] and the
// same tests of form.
package cards
