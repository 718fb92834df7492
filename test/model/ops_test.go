//go:build linux

package model

// operation makes some calls with random arguments, checks their results and updates the model.
type operation struct {
	name   string
	weight int
	do     func(*run)
}

// essential is the weight from which no script leaves an operation out.
const essential = 200

// The weights keep commands and endings rare, since each costs as much as a hundred system calls.
var allOperations = []operation{
	// ops_names_test.go
	{"stat", 280, (*run).stat},
	{"access", 40, (*run).access},
	{"cat", 200, (*run).cat},
	{"walk", 12, (*run).walkLibrary},
	{"mkdir", 60, (*run).mkdir},
	{"symlink", 12, (*run).symlink},
	{"link", 50, (*run).link},
	{"rename", 160, (*run).rename},
	{"unlink", 80, (*run).unlink},
	{"rmdir", 30, (*run).rmdir},
	{"rm-r", 10, (*run).removeTree},
	{"chdir", 40, (*run).chdir},
	{"chmod", 50, (*run).chmod},
	{"special-bits", 30, (*run).chmodSpecial},
	{"chown", 24, (*run).chown},
	{"truncate", 50, (*run).truncate},

	// ops_files_test.go
	{"open", 300, (*run).open},
	{"close", 200, (*run).close},
	{"dup", 30, (*run).dup},
	{"set-append", 16, (*run).setAppend},
	{"read", 200, (*run).read},
	{"write", 340, (*run).write},
	{"ftruncate", 70, (*run).ftruncate},
	{"fallocate", 50, (*run).fallocate},
	{"fstat", 100, (*run).fstat},
	{"futimens", 60, (*run).futimens},
	{"fsync", 20, (*run).fsync},
	{"uncache", 50, (*run).uncache},
	{"save", 160, (*run).save},
	{"fill", 3, (*run).fill},

	// ops_mapped_test.go
	{"load", 60, (*run).load},
	{"store", 80, (*run).store},
	{"msync", 8, (*run).msync},
	{"munmap", 40, (*run).munmap},
	{"save-mapped", 30, (*run).saveMapped},

	// ops_listing_test.go
	{"opendir", 30, (*run).opendir},
	{"readdir", 140, (*run).readdir},
	{"seekdir", 50, (*run).seekdir},
	{"sync-directory", 16, (*run).syncSomeDirectory},

	// ops_reserved_test.go
	{"reserved", 60, (*run).lookAtReserved},
	{"versions", 50, (*run).lookAtVersions},
	{"in-checkpoint", 60, (*run).lookInCheckpoint},

	// ops_commands_test.go
	{"import", 4, (*run).importTree},
	{"copy", 3, (*run).copy},
	{"revert", 3, (*run).revert},
	{"libr", 3, (*run).libr},
	{"librfs-cat", 2, (*run).catCommand},
	{"check", 1, (*run).check},
	{"compact", 1, (*run).compact},

	// ops_checkpoints_test.go
	{"checkpoint", 5, (*run).checkpoint},
	{"backout", 6, (*run).backout},

	// ops_endings_test.go
	{"kill-actor", 2, (*run).killActor},
	{"unmount", 1, (*run).unmount},
	{"signal", 1, (*run).signal},
	{"force", 1, (*run).forceUnmount},
	{"kill", 2, (*run).kill},
	{"kill-in-import", 1, (*run).killInImport},
	{"burst", 1, (*run).burst},
}
