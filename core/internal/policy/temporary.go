package policy

import (
	"slices"
	"strings"

	"github.com/librfs/librfs/core/internal/record"
)

// What editors and tools call their temporary, swap and backup files. The
// endings are in lower case: to a librarian, TMP and BAK are types like any other.
var (
	temporaryPrefixes = []string{".#", ".goutputstream-", ".~lock.", ".librfs-", ".fuse_hidden", "~$"}
	temporarySuffixes = []string{
		"~", ".tmp", ".bak", ".orig", ".kate-swp", "___jb_tmp___", "___jb_old___", "-journal", "-wal", "-shm",
	}
)

// Temporary reports whether name is one that gets no history.
func Temporary(name string) bool {
	stem, ending := record.SplitName(name)
	hidden := strings.HasPrefix(stem, ".")
	return name == "4913" || // vim's test of a directory
		len(name) > 1 && name[0] == '#' && name[len(name)-1] == '#' ||
		hidden && len(ending) == 3 && strings.HasPrefix(ending, "sw") ||
		hidden && random(ending) || // rsync
		strings.HasPrefix(name, "sed") && random(name[len("sed"):]) ||
		ending == "TMP" && strings.Contains(stem, "~RF") || // ReplaceFile of Windows, through Samba
		slices.ContainsFunc(temporaryPrefixes, func(prefix string) bool { return strings.HasPrefix(name, prefix) }) ||
		slices.ContainsFunc(temporarySuffixes, func(suffix string) bool { return strings.HasSuffix(name, suffix) })
}

// random reports whether s looks like the six characters that mkstemp picks, and
// unlike a word.
func random(s string) bool {
	const lower, rest = "abcdefghijklmnopqrstuvwxyz", "ABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	return len(s) == 6 && strings.Trim(s, lower+rest) == "" && strings.ContainsAny(s, rest)
}
