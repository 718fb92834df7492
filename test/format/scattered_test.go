package format_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"testing"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/test/format"
)

var wide = noise(4, 20_000)

// buildScattered returns the image of a library whose one member, S/WIDE, found room
// only in pieces.
func buildScattered() []byte {
	lib := must(core.Create(new(blockdev.Memory), core.Info{Mode: 0o755}, core.Options{}))
	defer func() { check(lib.Close()) }()
	b := &builder{lib: lib, pause: func() {}}
	b.commit(func() {
		check(b.tx.SetMaxSize(core.MinSize))
		check(b.tx.Set(core.Scope{}, "history", "off"))
		b.mkdir("S")
		b.mkdir("FILL")
	})
	fill := func(prefix string, data []byte) (n int) {
		for ; ; n++ {
			err := lib.Update(func(tx *core.Tx) error {
				_, err := tx.Put(must(tx.Resolve("FILL")).ID, fmt.Sprint(prefix, n), core.Info{Mode: 0o644}, bytes.NewReader(data))
				return err
			})
			if errors.Is(err, core.ErrNoSpace) {
				return n
			}
			check(err)
		}
	}
	for n := fill("SMALL", wide[:7000]) - 1; n >= 0; n -= 2 {
		b.commit(func() { check(b.tx.Remove(b.at(fmt.Sprint("FILL/SMALL", n)))) })
	}
	last := fmt.Sprint("WIDE", fill("WIDE", wide)-1)
	b.commit(func() {
		check(b.tx.Rename(b.id("FILL"), last, b.id("S"), "WIDE"))
		check(b.tx.RemoveAll(core.Root, "FILL"))
	})
	var image bytes.Buffer
	must(lib.WriteImage(context.Background(), &image, nil))
	return image.Bytes()
}

func TestSlotInSeveralRuns(t *testing.T) {
	images := map[string][]byte{"fresh": buildScattered()}
	for version := 1; version <= present; version++ {
		images[fmt.Sprint("format", version)] = golden(t, version)["SCATTERED.image"]
	}
	for name, image := range images {
		t.Run(name, func(t *testing.T) {
			file, _ := format.Recover(image, nil)
			second := format.Open(file)
			lib, _ := open(t, file, core.Options{ReadOnly: true})
			same(t, "the second reader's listing", []byte(list(lib).String()), second.List().String())
			sound(t, lib)
			if !second.Met["split slot"] {
				t.Error("no slot is in several runs")
			}
			if !bytes.Equal(must(fs.ReadFile(lib.FS(), "S/WIDE")), wide) {
				t.Error("the member has other bytes than were written")
			}
		})
	}
}
