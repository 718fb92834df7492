package core

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/librfs/librfs/core/internal/label"
	"github.com/librfs/librfs/internal/bytesize"
)

const forever = time.Duration(math.MaxInt64)

// policy is the settings that apply to one name.
type policy struct {
	history      bool
	keep         int64
	keepDeleted  time.Duration
	keepBelow    int64
	deltas       bool
	convention   string
	example      string
	initialMode  *fs.FileMode
	writeControl bool
	lowSpace     int64
}

// keeps reports whether contents of a size become an automatic version.
func (p *policy) keeps(size int64) bool { return p.history && size <= p.keepBelow }

// The keys that need more than a value.
const (
	supertypeKey = "supertype"
	lowSpaceKey  = "low-space"
)

// settingKey is one thing that can be set.
type settingKey struct {
	name, initial string
	apply         func(p *policy, value string) error
}

var settingKeys = []settingKey{
	{"history", "on", func(p *policy, v string) error { return choose(&p.history, v, "on", "off") }},
	{"keep", "20", func(p *policy, v string) (err error) {
		if p.keep, err = strconv.ParseInt(v, 10, 64); err != nil || p.keep < 1 || p.keep > 10_000 {
			return errors.New("it is a number of versions from 1 to 10000")
		}
		return nil
	}},
	{"keep-deleted", "7d", func(p *policy, v string) (err error) { p.keepDeleted, err = parseAge(v); return err }},
	{"keep-below", "16M", func(p *policy, v string) error { return (*bytesize.Size)(&p.keepBelow).Set(v) }},
	{"storage", "delta", func(p *policy, v string) error { return choose(&p.deltas, v, "delta", "full") }},
	{"convention", label.None, func(p *policy, v string) error {
		if all := []string{label.None, label.Sequence, label.MultiSequence, label.Tree}; !slices.Contains(all, v) {
			return fmt.Errorf("it is one of %s", strings.Join(all, ", "))
		}
		p.convention = v
		return nil
	}},
	{"example", "V001", func(p *policy, v string) error { p.example = v; return label.CheckExample(v) }},
	{"initial-mode", "none", func(p *policy, v string) error {
		if p.initialMode = nil; v == "none" {
			return nil
		}
		mode, err := strconv.ParseUint(v, 8, 9)
		if err != nil {
			return errors.New("it is none, or octal such as 644")
		}
		p.initialMode = new(fs.FileMode(mode))
		return nil
	}},
	{"write-control", "off", func(p *policy, v string) error { return choose(&p.writeControl, v, "on", "off") }},
	{supertypeKey, "", func(_ *policy, v string) error { return checkType(v) }},
	{lowSpaceKey, "0", func(p *policy, v string) error { return (*bytesize.Size)(&p.lowSpace).Set(v) }},
}

var defaultPolicy = func() (p policy) {
	for _, key := range settingKeys {
		_ = key.apply(&p, key.initial) // The tests set each one.
	}
	return p
}()

func choose(field *bool, value, yes, no string) error {
	if value != yes && value != no {
		return fmt.Errorf("it is %s or %s", yes, no)
	}
	*field = value == yes
	return nil
}

func checkType(memberType string) error {
	if len(memberType) >= MaxName || strings.ContainsAny(memberType, "./\x00") {
		return fmt.Errorf("%q is not a type", memberType)
	}
	return nil
}

func parseAge(text string) (time.Duration, error) {
	if text == "forever" {
		return forever, nil
	}
	age, err := time.ParseDuration(text)
	if days, ok := strings.CutSuffix(text, "d"); ok {
		var n uint64
		n, err = strconv.ParseUint(days, 10, 16)
		age = time.Duration(n) * 24 * time.Hour
	}
	if err != nil || age < 0 {
		return 0, errors.New("it is 0, a time such as 90m, 12h or 30d, or forever")
	}
	return age, nil
}
