// Package label has the rules for the names of versions.
package label

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// Max is the greatest length of a name.
const Max = 64

// High stands for the highest name, of all or of those with a prefix before it.
const High = "*HIGH"

// The conventions.
const (
	None          = "none"           // any names
	Sequence      = "sequence"       // V001, V002, ...
	MultiSequence = "multi-sequence" // a sequence for each prefix
	Tree          = "tree"           // 001.001, 001.002, and a branch 001.001.001.001
)

var (
	valid   = regexp.MustCompile(`^[A-Za-z0-9_$#][A-Za-z0-9_$#.+-]*$`)
	counted = regexp.MustCompile(`^(.*[^0-9])([0-9]{1,9})$`)
	dotted  = regexp.MustCompile(`^[0-9]{1,3}\.[0-9]{1,3}(\.[0-9]{1,3}\.[0-9]{1,3})*$`)
	pieces  = regexp.MustCompile(`[0-9]+|[^0-9]+`)
)

// Check returns why name cannot name a version. Digits alone are a number.
func Check(name string) error {
	if len(name) > Max || !valid.MatchString(name) || strings.Trim(name, "0123456789") == "" {
		return fmt.Errorf("%q cannot name a version: use up to %d letters, digits and _ $ # . + -, "+
			"and not digits alone", name, Max)
	}
	return nil
}

// CheckExample returns why name cannot be the pattern of a sequence.
func CheckExample(name string) error {
	if err := Check(name); err != nil || counted.MatchString(name) {
		return err
	}
	return fmt.Errorf("%q does not end in a number, as V001 does", name)
}

// Compare orders names, with each run of digits taken as a number.
func Compare(a, b string) int {
	return cmp.Or(slices.CompareFunc(pieces.FindAllString(a, -1), pieces.FindAllString(b, -1), func(a, b string) int {
		if a[0] > '9' || a[0] < '0' || b[0] > '9' || b[0] < '0' {
			return strings.Compare(a, b)
		}
		a, b = strings.TrimLeft(a, "0"), strings.TrimLeft(b, "0")
		return cmp.Or(cmp.Compare(len(a), len(b)), strings.Compare(a, b))
	}), strings.Compare(a, b))
}

// Highest returns the highest of names that starts with prefix, or "".
func Highest(names []string, prefix string) (highest string) {
	for _, name := range names {
		if strings.HasPrefix(name, prefix) && (highest == "" || Compare(name, highest) > 0) {
			highest = name
		}
	}
	return highest
}

// Padded returns a name of a tree with three digits to each number, and any other
// name as it is.
func Padded(name string) string {
	if !dotted.MatchString(name) {
		return name
	}
	parts := strings.Split(name, ".")
	for i, part := range parts {
		parts[i] = fmt.Sprintf("%03s", part)
	}
	return strings.Join(parts, ".")
}

// Request asks for the name of a new version.
type Request struct {
	Convention, Example string
	Taken               []string

	Name   string // if given, it is checked; otherwise one is made
	Prefix string // of the sequence to go on with
	Base   string // the version that the new one was made from
}

// Resolve returns the name.
func (r Request) Resolve() (name string, err error) {
	switch {
	case r.Name != "" && r.Prefix != "":
		err = fmt.Errorf("give the name %s or the prefix %s, not both", r.Name, r.Prefix)
	case r.Convention == Tree:
		name, err = r.inTree()
	case r.Convention == None && r.Name != "":
		name = r.Name
	default:
		name, err = r.inSequence()
	}
	if err == nil && slices.Contains(r.Taken, name) {
		err = fmt.Errorf("there is a version %s already", name)
	}
	return name, cmp.Or(err, Check(name))
}

// Series returns what the names of one sequence, or one branch, start with.
func Series(name string) string { return strings.TrimRight(name, "0123456789") }

// Tip returns the highest of names in a series, or "".
func Tip(names []string, series string) string {
	outside := func(name string) bool { return Series(name) != series || name == series }
	return Highest(slices.DeleteFunc(slices.Clone(names), outside), "")
}

func (r Request) inSequence() (string, error) {
	own := Series(r.Example)
	prefix := cmp.Or(Series(r.Name), r.Prefix, own)
	if r.Name+r.Prefix == "" && r.Convention != Sequence && counted.MatchString(r.Base) {
		prefix = Series(r.Base)
	}
	tip, digits := Tip(r.Taken, prefix), r.Example[len(own):]
	switch {
	case Series(prefix) != prefix:
		return "", fmt.Errorf("the prefix %s ends in a digit", prefix)
	case r.Convention == Sequence && prefix != own, r.Name != "" && len(r.Name) != len(prefix)+len(digits):
		return "", fmt.Errorf("%s does not follow the example %s", cmp.Or(r.Name, prefix), r.Example)
	case r.Name != "" && tip != "" && Compare(r.Name, tip) < 0:
		return "", fmt.Errorf("%s is lower than %s", r.Name, tip)
	case r.Name != "":
		return r.Name, nil
	case tip == "":
		return prefix + digits, nil
	}
	return increment(tip, r.Convention != None)
}

// increment adds 1 to the number that name ends in, within its width if fixed.
func increment(name string, fixed bool) (string, error) {
	prefix := Series(name)
	n, err := strconv.ParseUint(name[len(prefix):], 10, 63)
	next := fmt.Sprintf("%s%0*d", prefix, len(name)-len(prefix), n+1)
	if err != nil || fixed && len(next) > len(name) {
		return "", fmt.Errorf("no number is left after %s", name)
	}
	return next, nil
}

// inTree goes on from the base if that is the tip of its branch, and otherwise
// starts a new branch there.
func (r Request) inTree() (string, error) {
	if name := Padded(r.Name); r.Prefix != "" || r.Name != "" && !dotted.MatchString(name) {
		return "", fmt.Errorf("%s is no name in a tree, such as 2.3 or 2.3.1.1", r.Name+r.Prefix)
	} else if name != "" {
		if root := name[:max(0, len(name)-len(".001.001"))]; root != "" && !slices.Contains(r.Taken, root) {
			return "", fmt.Errorf("%s would branch from %s, which does not exist", name, root)
		}
		return name, nil
	}
	base := r.Base
	if !dotted.MatchString(base) {
		offTrunk := func(name string) bool { return len(name) != len("001.001") || !dotted.MatchString(name) }
		base = Highest(slices.DeleteFunc(slices.Clone(r.Taken), offTrunk), "")
	}
	if base == "" {
		return "001.001", nil
	}
	if Tip(r.Taken, Series(base)) == base {
		return increment(base, true)
	}
	for branch := 1; branch < 1000; branch++ {
		if series := fmt.Sprintf("%s.%03d.", base, branch); Highest(r.Taken, series) == "" {
			return series + "001", nil
		}
	}
	return "", fmt.Errorf("no branch is left at %s", base)
}
