package core

import (
	"cmp"
	"strings"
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

// nameKey returns the key of a name in a member index: the type, a zero byte
// and the stem. "A." gets a second zero byte, to tell it from "A".
func nameKey(name string) string {
	stem, memberType := SplitName(name)
	if strings.HasSuffix(name, ".") {
		return "\x00" + stem + "\x00"
	}
	return memberType + "\x00" + stem
}

// keyName undoes nameKey. It reports false for a key that no name has.
func keyName(key string) (string, bool) {
	memberType, name, _ := strings.Cut(key, "\x00")
	if stem, dotted := strings.CutSuffix(name, "\x00"); dotted || memberType != "" {
		name = stem + "." + memberType
	}
	return name, checkName(name) == nil && nameKey(name) == key
}

func checkName(name string) error {
	switch {
	case len(name) > MaxName:
		return ErrNameTooLong
	case name == "" || name == "." || name == ".." || strings.ContainsAny(name, "/\x00"):
		return invalid("%q is not a name", name)
	}
	return nil
}
