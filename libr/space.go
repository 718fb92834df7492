package libr

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"strconv"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/bytesize"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/dos"
)

const lowSpaceSetting = "low-space"

// allocationBlock is the unit of ALLOC, as on a fixed-block disk.
const allocationBlock = 512

func (s *step) releaseSpace(c *command.Command) error {
	return byLibrary(c.Items, func(name string, items []command.Item) error {
		err := s.read(name, func(l opened) error {
			name = l.name
			for _, item := range items {
				if err := l.eachSublibrary(item, func(sublibrary) error { return nil }); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		// A commit frees all of the reclamation chain that no reader can reach.
		return s.reclaim(name, (*core.Library).Sync)
	})
}

// reclaim has free give a library's unused space back.
func (s *step) reclaim(name string, free func(*core.Library) error) error {
	l, err := s.reach(name)
	if err != nil {
		return err
	}
	if s.readOnly {
		return errReadOnly
	} else if s.holding() {
		s.printf("NOTE: no space is freed in an atomic or dry run")
		return nil
	}
	if err := free(l.core); err != nil {
		return err
	}
	return s.libraryStatus(l.name)
}

// byOlderLibrary sorts the numbers of CL=, RL=, SL= and PL= by the library
// that holds each one's sublibrary.
func (s *step) byOlderLibrary(
	sizes map[dos.Library]int64, fn func(name string, sizes map[dos.Library]int64) error,
) error {
	held := map[string]map[dos.Library]int64{}
	for _, l := range slices.Sorted(maps.Keys(sizes)) {
		p, err := s.olderPlace(l, "TO")
		if err == nil {
			p, err = s.locate(p)
		}
		if err != nil {
			return err
		}
		if held[p.library] == nil {
			held[p.library] = map[dos.Library]int64{}
		}
		held[p.library][l] = sizes[l]
	}
	for _, name := range slices.Sorted(maps.Keys(held)) {
		if err := fn(name, held[name]); err != nil {
			return err
		}
	}
	return nil
}

func (s *step) condense(old dos.Statement) error {
	named := map[dos.Library]int64{}
	for _, operand := range old.Operands {
		if !slices.Contains([]string{"CL", "RL", "SL", "PL"}, operand) {
			named = nil
			break
		}
		named[dos.Library(operand[0])] = 0
	}
	if len(named) == 0 {
		return errors.New("CONDS takes CL, RL, SL and PL")
	}
	return s.byOlderLibrary(named, func(name string, _ map[dos.Library]int64) error {
		return s.reclaim(name, func(lib *core.Library) error { return lib.Compact(s.ctx, nil) })
	})
}

func (s *step) condenseLimit(old dos.Statement) error {
	sizes, err := dos.Sizes(old.Operands)
	if err != nil {
		return err
	}
	return s.byOlderLibrary(sizes, func(name string, sizes map[dos.Library]int64) error {
		var limit int64
		for l, blocks := range sizes {
			limit += blocks * l.RecordSize()
		}
		return s.write(name, func(l opened) error {
			s.printf("LIBRARY %s WARNS BELOW %d FREE BYTES", l.name, limit)
			return l.tx.Set(core.Scope{}, lowSpaceSetting, strconv.FormatInt(limit, 10))
		})
	})
}

// warnOfLowSpace repeats in the listing what the library tells its own log.
func (s *step) warnOfLowSpace(name string) error {
	var limit bytesize.Size
	err := s.read(name, func(l opened) error {
		settings, err := l.tx.Settings(core.Scope{})
		for _, setting := range settings {
			if setting.Key == lowSpaceSetting {
				return limit.Set(setting.Value)
			}
		}
		return err
	})
	if err == nil && limit == 0 || isMissing(err, libraryKind) {
		return nil
	} else if err != nil {
		return err
	}
	stats, err := s.stats(name)
	if err == nil && stats.AvailableBytes < int64(limit) {
		s.printf("NOTE: library %s is low on space: %d bytes are free, and its limit is %d",
			name, stats.AvailableBytes, int64(limit))
	}
	return err
}

// allocate runs ALLOC. The DOS libraries that share a library share its
// maximum size, which is the sum of what the step has given them.
func (s *step) allocate(old dos.Statement) error {
	sizes, err := dos.Sizes(old.Operands)
	if err != nil {
		return err
	}
	if s.older.allocated == nil {
		s.older.allocated = map[dos.Library]int64{}
	}
	maps.Copy(s.older.allocated, sizes)
	return s.byOlderLibrary(s.older.allocated, func(name string, sizes map[dos.Library]int64) error {
		var size int64
		for _, blocks := range sizes {
			size += blocks * allocationBlock
		}
		err := fmt.Errorf("%w: a library cannot have no space", fs.ErrInvalid)
		if size > 0 {
			err = s.write(name, func(l opened) error {
				s.printf("LIBRARY %s MAY GROW TO %d BYTES", l.name, size)
				return l.tx.SetMaxSize(size)
			})
		}
		if errors.Is(err, fs.ErrInvalid) {
			s.warnf(Warning, "library %s keeps its size, and is not limited to %d bytes: %v", name, size, err)
			return nil
		}
		return err
	})
}
