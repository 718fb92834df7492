// Package policy is a library's settings: which there are, how they are stored, and
// which of them apply to a name.
package policy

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
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/internal/bytesize"
	"github.com/librfs/librfs/internal/timespec"
)

// Forever is the age that nothing reaches.
const Forever = time.Duration(math.MaxInt64)

// Policy is the settings that apply to one name. core's Tx.Set explains them.
type Policy struct {
	Versions     bool  // the setting "history"
	Keep         int64 // 0 for auto
	HistorySize  int64 // likewise
	KeepDeleted  time.Duration
	KeepBelow    int64
	Deltas       bool // the setting "storage"
	Convention   string
	Example      string
	InitialMode  *fs.FileMode
	WriteControl bool
	LowSpace     int64
}

// Keeps reports whether contents of a size become an automatic version.
func (p *Policy) Keeps(size int64) bool { return p.Versions && size <= p.KeepBelow }

// The keys that need more than a value.
const (
	supertypeKey = "supertype"
	lowSpaceKey  = "low-space"

	// HistorySizeKey is the budget that versions and moments share.
	HistorySizeKey = "history-size"
)

const (
	auto           = "auto"
	minHistorySize = 64 << 10
)

// settingKey is one thing that can be set.
type settingKey struct {
	name, initial string
	apply         func(p *Policy, value string) error
}

var settingKeys = []settingKey{
	{"history", "on", func(p *Policy, v string) error { return choose(&p.Versions, v, "on", "off") }},
	{"keep", auto, func(p *Policy, v string) (err error) {
		p.Keep = 0
		if v == auto {
			return nil
		}
		p.Keep, err = strconv.ParseInt(v, 10, 64)
		if err != nil || p.Keep < 1 || p.Keep > 10_000 {
			return errors.New("it is auto, or a number of versions from 1 to 10000")
		}
		return nil
	}},
	{HistorySizeKey, auto, func(p *Policy, v string) error {
		p.HistorySize = 0
		if v == auto {
			return nil
		}
		if (*bytesize.Size)(&p.HistorySize).Set(v) != nil || p.HistorySize < minHistorySize {
			return errors.New("it is auto, or a size of at least 64K")
		}
		return nil
	}},
	{"keep-deleted", "7d", func(p *Policy, v string) (err error) { p.KeepDeleted, err = parseAge(v); return err }},
	{"keep-below", "16M", func(p *Policy, v string) error { return (*bytesize.Size)(&p.KeepBelow).Set(v) }},
	{"storage", "delta", func(p *Policy, v string) error { return choose(&p.Deltas, v, "delta", "full") }},
	{"convention", label.None, func(p *Policy, v string) error {
		if all := []string{label.None, label.Sequence, label.MultiSequence, label.Tree}; !slices.Contains(all, v) {
			return fmt.Errorf("it is one of %s", strings.Join(all, ", "))
		}
		p.Convention = v
		return nil
	}},
	{"example", "V001", func(p *Policy, v string) error { p.Example = v; return label.CheckExample(v) }},
	{"initial-mode", "none", func(p *Policy, v string) error {
		p.InitialMode = nil
		if v == "none" {
			return nil
		}
		mode, err := strconv.ParseUint(v, 8, 9)
		if err != nil {
			return errors.New("it is none, or octal such as 644")
		}
		p.InitialMode = new(fs.FileMode(mode))
		return nil
	}},
	{"write-control", "off", func(p *Policy, v string) error { return choose(&p.WriteControl, v, "on", "off") }},
	{supertypeKey, "", func(_ *Policy, v string) error { return CheckType(v) }},
	{lowSpaceKey, "0", func(p *Policy, v string) error { return (*bytesize.Size)(&p.LowSpace).Set(v) }},
}

var defaultPolicy = func() (p Policy) {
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

// CheckType returns why no member can have the type, or nil.
func CheckType(memberType string) error {
	if len(memberType) >= record.MaxName || strings.ContainsAny(memberType, "./\x00") {
		return fmt.Errorf("%q is not a type", memberType)
	}
	return nil
}

func parseAge(text string) (time.Duration, error) {
	if text == "forever" {
		return Forever, nil
	}
	age, ok := timespec.ParseAge(text)
	if !ok {
		return 0, errors.New("it is 0, a time such as 90m, 12h or 30d, or forever")
	}
	return age, nil
}
