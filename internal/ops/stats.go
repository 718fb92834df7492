package ops

import "github.com/librfs/librfs/core"

// LibraryStats are the figures of a library. Scripts rely on the JSON names.
type LibraryStats struct {
	core.Stats
	History      core.HistoryCost  `json:"history"`
	Checkpoints  int64             `json:"checkpoints"`
	Moments      int64             `json:"moments"`
	Journal      string            `json:"journal,omitempty"`
	Sublibraries []SublibraryStats `json:"sublibraries"`
}

// SublibraryStats are the figures of a sublibrary.
type SublibraryStats struct {
	Name        string `json:"name"`
	Entries     int64  `json:"entries"`
	IndexLevels int    `json:"index_levels"`
	Immediate   bool   `json:"immediate"`
}

// Stats gathers the figures of a library. It reads the whole index of the history.
func Stats(lib *core.Library) (LibraryStats, error) {
	space, err := lib.Stats()
	if err != nil {
		return LibraryStats{}, err
	}
	sublibraries, err := Sublibraries(lib)
	if err != nil {
		return LibraryStats{}, err
	}
	stats := LibraryStats{Stats: space, Sublibraries: sublibraries}
	err = lib.View(func(tx *core.Tx) error {
		checkpoints, err := tx.Checkpoints()
		if err != nil {
			return err
		}
		stats.Checkpoints = int64(len(checkpoints))
		moments, err := tx.Moments()
		if err != nil {
			return err
		}
		stats.Moments = int64(len(moments))
		stats.History, err = tx.HistoryCost()
		if err != nil {
			return err
		}
		stats.Journal, err = tx.Journal()
		return err
	})
	return stats, err
}

// Sublibraries returns the figures of each sublibrary, in a slice that is never nil.
// After an error it has those that came before.
func Sublibraries(lib *core.Library) ([]SublibraryStats, error) {
	all := []SublibraryStats{}
	err := lib.View(func(tx *core.Tx) error {
		for entry, err := range tx.List(core.Root, "") {
			if err != nil {
				return err
			}
			info, err := tx.Stat(entry.ID)
			if err != nil {
				return err
			}
			levels, err := tx.Levels(entry.ID)
			if err != nil {
				return err
			}
			all = append(all, SublibraryStats{entry.Name, info.Size, levels, info.Immediate})
		}
		return nil
	})
	return all, err
}

// Checkpoints returns the checkpoints of a library, oldest first.
func Checkpoints(lib *core.Library) (all []core.Checkpoint, err error) {
	err = lib.View(func(tx *core.Tx) error {
		all, err = tx.Checkpoints()
		return err
	})
	return all, err
}
