// Package linediff makes unified diffs that stay short when the changes are many.
//
// udiff gives up looking for a short diff after about a hundred changes. So the
// texts are first cut at lines that each has just once, and it compares the pieces.
package linediff

import (
	"context"
	"slices"
	"strings"

	"github.com/aymanbagabas/go-udiff"
)

// anchor is where a line starts in each text.
type anchor struct{ before, after int }

// Unified returns the diff of two texts. contextLines is at least 1: with none, udiff
// writes hunks that patch refuses.
func Unified(beforeLabel, afterLabel, before, after string, contextLines int) (string, error) {
	edits, _ := Edits(context.Background(), before, after) // Only a context that ends fails it.
	return udiff.ToUnified(beforeLabel, afterLabel, before, edits, contextLines)
}

// Edits returns the replacements of whole lines that make after of before, in order.
func Edits(ctx context.Context, before, after string) ([]udiff.Edit, error) {
	var edits []udiff.Edit
	var from anchor
	for _, to := range append(longestInOrder(anchors(before, after)), anchor{len(before), len(after)}) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		if a, b := before[from.before:to.before], after[from.after:to.after]; a != b {
			for _, edit := range udiff.Lines(a, b) {
				edit.Start += from.before
				edit.End += from.before
				edits = append(edits, edit)
			}
		}
		from = to
	}
	return edits, nil
}

// anchors returns the lines that each text has once, in the order of the first.
func anchors(before, after string) (found []anchor) {
	const unseen, repeated = -1, -2
	places, at := map[string]anchor{}, 0
	for line := range strings.Lines(before) {
		place := anchor{at, unseen}
		if _, ok := places[line]; ok {
			place.after = repeated
		}
		places[line] = place
		at += len(line)
	}
	at = 0
	for line := range strings.Lines(after) {
		if place, ok := places[line]; ok && place.after == unseen {
			places[line] = anchor{place.before, at}
		} else if ok {
			places[line] = anchor{place.before, repeated}
		}
		at += len(line)
	}
	for line := range strings.Lines(before) {
		if place := places[line]; place.after >= 0 {
			found = append(found, place)
		}
	}
	return found
}

// longestInOrder returns the most anchors that are in the order of the second text too:
// their longest increasing subsequence.
func longestInOrder(all []anchor) []anchor {
	var ends []int // ends[n] is the lowest anchor that ends a series of n+1
	previous := make([]int, len(all))
	for i, a := range all {
		n, _ := slices.BinarySearchFunc(ends, a.after, func(end, after int) int { return all[end].after - after })
		if n > 0 {
			previous[i] = ends[n-1]
		}
		if n == len(ends) {
			ends = append(ends, i)
		}
		ends[n] = i
	}
	series := make([]anchor, len(ends))
	for n := len(ends) - 1; n >= 0; n-- {
		series[n] = all[ends[n]]
		if n > 0 {
			ends[n-1] = previous[ends[n]]
		}
	}
	return series
}
