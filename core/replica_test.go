package core_test

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"github.com/librfs/librfs/blockdev"
	"github.com/librfs/librfs/core"
)

// recorder is a Replicator that keeps the record of each commit.
type recorder struct {
	t       *testing.T
	marks   []core.Mark
	records [][]byte
	refusal error
}

func (r *recorder) Committed(s *core.Snapshot) {
	var record bytes.Buffer
	spans, err := s.NewBlocks()
	if err := errors.Join(err, s.WriteRecord(&record, spans)); err != nil {
		r.t.Error(err)
	}
	r.marks, r.records = append(r.marks, s.Mark()), append(r.records, record.Bytes())
}

func (r *recorder) Await(int64) error { return r.refusal }
func (r *recorder) Yield() bool       { return false }
func (r *recorder) Close() error      { return nil }

func (r *recorder) replay(to *core.Replay) error {
	for i, record := range r.records {
		if err := to.Record(bytes.NewReader(record), r.marks[i]); err != nil {
			return err
		}
	}
	return nil
}

func TestFollowerKeepsItsReadersOnTheirCommit(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	lib, err := core.Create(new(blockdev.Memory), core.Info{Mode: 0o755}, core.Options{})
	must(err)
	defer lib.Close()
	var member core.Info
	text := func(round int) string { return strings.Repeat(fmt.Sprintf("round %03d\n", round), 30000) }
	save := func(round int) error {
		m, err := lib.OpenMember(member.ID, true)
		if err != nil {
			return err
		}
		_, err = m.WriteAt([]byte(text(round)), 0)
		return errors.Join(err, m.Sync(), m.Close())
	}
	must(lib.Update(func(tx *core.Tx) error {
		must(tx.Set(core.Scope{}, "history", "off")) // so that blocks are reused
		dir, err := tx.Create(core.Root, "S", core.Info{Mode: fs.ModeDir | 0o755})
		if err == nil {
			member, err = tx.Create(dir.ID, "M.tmp", core.Info{Mode: 0o644})
		}
		return err
	}))
	must(save(0))

	var image bytes.Buffer
	_, err = lib.WriteImage(t.Context(), &image, nil)
	must(err)
	device := new(blockdev.Memory)
	_, err = core.Recover(t.Context(), device, core.Recovery{Image: &image}, core.Options{ReadOnly: true})
	must(err)
	follower, err := core.OpenFollower(device, new(blockdev.Memory), core.Options{Cache: core.NewCache(0)})
	must(err)
	wantRound := func(tx *core.Tx, round int) error {
		if got, err := fs.ReadFile(tx.FS(), "S/M.tmp"); err != nil || string(got) != text(round) {
			return errors.Join(fmt.Errorf("want round %d, got %.10q", round, got), err)
		}
		return nil
	}

	r := &recorder{t: t}
	lib.SetReplicator(r)
	must(follower.View(func(old *core.Tx) error {
		for round := 1; round <= 40; round++ {
			r.marks, r.records = nil, nil
			must(save(round))
			cut := errors.New("the link is cut")
			err := follower.Advance(t.Context(), func(to *core.Replay) error { return errors.Join(r.replay(to), cut) })
			if !errors.Is(err, cut) {
				t.Fatal(err)
			}
			must(follower.View(func(tx *core.Tx) error { return wantRound(tx, round-1) }))
			must(follower.Advance(t.Context(), r.replay))
			must(follower.View(func(tx *core.Tx) error { return wantRound(tx, round) }))
		}
		return wantRound(old, 0)
	}))
	if report, err := follower.Check(t.Context(), nil); err != nil || !report.Sound() {
		t.Fatal(report, err)
	}

	r.refusal = errors.New("not in the bucket")
	if err := save(41); !errors.Is(err, r.refusal) {
		t.Fatalf("a save that the replicator refused returned %v", err)
	}
	lib.Freeze(r.refusal)
	if err := save(42); !errors.Is(err, core.ErrReadOnly) {
		t.Fatalf("a save in a frozen library returned %v", err)
	}
}
