package web

import (
	"fmt"
	"slices"
	"time"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/replica"
)

const (
	mapColumns, mapRows = 64, 16

	// Drawing the map reads every index, so for a larger library it has to be asked for.
	maxMappedMembers = 100_000
)

// share is a part of a library's file.
type share struct {
	Label, Class string
	Bytes        int64
	Start, Width string // in per cent
}

type mapCell struct {
	X, Y         int
	Class, Title string
}

type blockPicture struct {
	core.BlockMap
	Squares      []mapCell
	Width, Rows  int
	Legend       []share
	CellBytes    int64
	LargestBytes int64
}

type storagePage struct {
	Stats     ops.LibraryStats
	Committed stamp
	Shares    []share
	History   string // its share of the space in use
	Map       *blockPicture
	Check     *ops.CheckRecord
	Checked   stamp
	Replica   replica.Status
	Lag       time.Duration
	Problem   error // with the figures
}

func (r *request) storage() error {
	if root := r.place.Now().Root(); root != r.place {
		return r.redirect(root.URL("storage"))
	}
	lib, err := r.place.path().Open(r.Source.Store)
	if err != nil {
		return err
	}
	page := storagePage{Check: ops.LastCheck(r.Source.Store, r.place.Library)}
	if page.Check != nil {
		page.Checked = r.stamp(page.Check.Time)
	}
	if page.Replica, err = r.Source.Store.ReplicaStatus(r.place.Library); err != nil {
		page.Replica.Problem = err.Error()
	}
	page.Lag = time.Duration(page.Replica.LagSeconds * float64(time.Second)).Round(time.Second / 10)
	// A damaged library still gets its page, since that is where it is checked.
	page.Stats, page.Problem = ops.Stats(lib)
	stats := page.Stats
	page.Committed = r.stamp(stats.Committed)
	states := stats.MomentBytes + stats.CheckpointBytes
	past := stats.History.Bytes + states
	page.History = percent(past, stats.UsedBytes, 1)
	page.Shares = laidOut([]share{
		{Label: "Members and indexes", Class: kindClass(core.DataBlock), Bytes: max(0, stats.UsedBytes-past)},
		{Label: "Earlier versions", Class: kindClass(core.HistoryBlock), Bytes: stats.History.Bytes},
		{Label: "Moments and checkpoints", Class: kindClass(core.CheckpointBlock), Bytes: states},
		{Label: "Free", Class: kindClass(core.FreeBlock), Bytes: max(0, stats.FileBytes-stats.UsedBytes)},
	})
	if page.Problem == nil && (stats.Members <= maxMappedMembers || r.query.Has("map")) {
		var m core.BlockMap
		if m, page.Problem = lib.Map(r.ctx, mapColumns*mapRows); page.Problem == nil {
			page.Map = pictureOf(m)
		}
	}
	return r.show("storage", "Storage of "+r.title(), page)
}

func percent(part, whole int64, decimals int) string {
	return fmt.Sprintf("%.*f%%", decimals, 100*float64(part)/float64(max(whole, 1)))
}

// laidOut places the shares side by side in a bar.
func laidOut(shares []share) []share {
	var total, start int64
	for _, s := range shares {
		total += s.Bytes
	}
	for i, s := range shares {
		shares[i].Start, shares[i].Width = percent(start, total, 2), percent(s.Bytes, total, 2)
		start += s.Bytes
	}
	return shares
}

func kindClass(kind core.BlockKind) string { return fmt.Sprintf("kind-%d", int(kind)) }

func kindLabel(kind core.BlockKind) string {
	if kind == core.CheckpointBlock {
		return "moments and checkpoints"
	}
	return kind.String()
}

// pictureOf gives each cell the colour of its commonest kind of block.
func pictureOf(m core.BlockMap) *blockPicture {
	picture := &blockPicture{
		BlockMap: m, Width: mapColumns, Rows: (len(m.Cells) + mapColumns - 1) / mapColumns,
		CellBytes: m.CellBlocks * ops.BlockSize, LargestBytes: m.LargestFree * ops.BlockSize,
	}
	var totals [core.FreeBlock + 1]int64
	for i, cell := range m.Cells {
		kind := core.BlockKind(slices.Index(cell, slices.Max(cell)))
		title := fmt.Sprintf("At %s: %s", formatSize(int64(i)*picture.CellBytes), kindLabel(kind))
		picture.Squares = append(picture.Squares, mapCell{i % mapColumns, i / mapColumns, kindClass(kind), title})
		for kind, blocks := range cell {
			totals[kind] += blocks
		}
	}
	for i, blocks := range totals {
		if kind := core.BlockKind(i); blocks > 0 {
			entry := share{Label: kindLabel(kind), Class: kindClass(kind), Bytes: blocks * ops.BlockSize}
			picture.Legend = append(picture.Legend, entry)
		}
	}
	return picture
}

// check verifies the library, and keeps the report for its page.
func (r *request) check() error {
	lib, err := r.place.path().Open(r.Source.Store)
	if err != nil {
		return err
	}
	report, err := lib.Check(r.ctx, nil)
	if err == nil {
		err = ops.RecordCheck(r.Source.Store, r.place.Library, report)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", r.place.Library, err)
	}
	return r.redirect(r.place.Now().Root().URL("storage"))
}
