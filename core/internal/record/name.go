package record

import (
	"cmp"
	"strings"

	"github.com/librfs/librfs/core/internal/errs"
)

// MaxName is the greatest length of a name in bytes.
const MaxName = 255

// Names that a mount gives a meaning of its own.
const (
	VersionsName    = ".versions"    // in a sublibrary
	CheckpointsName = ".checkpoints" // in a library
)

// SplitName returns the parts of a member's name before and after its last dot.
// A name with no dot has an empty type.
func SplitName(name string) (stem, memberType string) {
	if dot := strings.LastIndexByte(name, '.'); dot >= 0 {
		return name[:dot], name[dot+1:]
	}
	return name, ""
}

// CompareNames orders names as a directory does: by type, then by name.
func CompareNames(a, b string) int {
	aStem, aType := SplitName(a)
	bStem, bType := SplitName(b)
	return cmp.Or(strings.Compare(aType, bType), strings.Compare(aStem, bStem), cmp.Compare(len(a), len(b)))
}

// NameKey returns the key of a name in a member index: the type, a zero byte
// and the stem. "A." gets a second zero byte, to tell it from "A".
func NameKey(name string) string {
	stem, memberType := SplitName(name)
	if strings.HasSuffix(name, ".") {
		return "\x00" + stem + "\x00"
	}
	return memberType + "\x00" + stem
}

// KeyName undoes NameKey. It reports false for a key that no name has.
func KeyName(key string) (string, bool) {
	memberType, name, _ := strings.Cut(key, "\x00")
	if stem, dotted := strings.CutSuffix(name, "\x00"); dotted || memberType != "" {
		name = stem + "." + memberType
	}
	return name, CheckName(name) == nil && NameKey(name) == key
}

// CheckName returns why no member or directory can have the name, or nil.
func CheckName(name string) error {
	switch {
	case len(name) > MaxName:
		return errs.ErrNameTooLong
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return errs.Invalid("%q is not a name", name)
	}
	return nil
}

// JoinPath returns the path of name in dir, which is empty for the root.
func JoinPath(dir, name string) string {
	if dir == "" {
		return name
	}
	return dir + "/" + name
}
