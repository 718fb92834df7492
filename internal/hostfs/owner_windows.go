package hostfs

// OwnLikeFolder does nothing: a file takes its rights from its folder.
func OwnLikeFolder(string) {}

// Inode returns 0, which says that the number of a file is not known.
func Inode(string) uint64 { return 0 }
