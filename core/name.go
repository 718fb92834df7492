package core

import "github.com/librfs/librfs/core/internal/record"

// MaxName is the greatest length of a name in bytes.
const MaxName = 255

// Names that a mount gives a meaning of its own.
const (
	VersionsName    = ".versions"    // in a sublibrary
	CheckpointsName = ".checkpoints" // in a library
	MomentsName     = ".at"          // among its checkpoints
)

// SplitName returns the parts of a member's name before and after its last dot.
// A name with no dot has an empty type.
func SplitName(name string) (stem, memberType string) { return record.SplitName(name) }

// CompareNames orders names as a directory does: by type, then by name.
func CompareNames(a, b string) int { return record.CompareNames(a, b) }
