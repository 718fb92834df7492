package hostfs

// OwnLikeFolder does nothing: a file takes its rights from its folder.
func OwnLikeFolder(string) {}
