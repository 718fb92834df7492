// Package record is the stored layouts of what a library's trees hold.
package record

// ID is the number of a member or directory. It is the LBID on its blocks and
// its inode number, and is never used again within a library.
type ID int64
