package libr_test

import (
	"errors"
	"io"
	"slices"
	"testing"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/decktest"
)

func TestRecordsOfTextFromAPC(t *testing.T) {
	store := decktest.NewStore(t)
	decktest.Put(t, store, "L/S/DOS.A", "CAF\xc9\r\nEND\r\n\x1a", nil)
	decktest.Put(t, store, "L/S/WIDE.A", "\xff\xfeC\x00A\x00F\x00\xc9\x00\n\x00E\x00N\x00D\x00", nil)
	lib, err := store.Library("L")
	if err != nil {
		t.Fatal(err)
	}
	err = lib.Apply(func(tx *core.Tx) error {
		// The same byte in a record is data, and comes back.
		one := func(yield func(libr.Record, error) bool) { yield(libr.Encode("\x1a", 0)) }
		if err := libr.WriteRecords(tx, "S/SUB.A", one, libr.RecordOptions{}); err != nil {
			return err
		}
		for name, want := range map[string][]string{
			"S/DOS.A": {"CAFÉ", "END"}, "S/WIDE.A": {"CAFÉ", "END"}, "S/SUB.A": {"\x1a"},
		} {
			var got []string
			r, err := libr.OpenRecords(tx, name, 0)
			for err == nil {
				var record libr.Record
				if record, err = r.Read(); err == nil {
					line, _ := libr.Decode(record, 0)
					got = append(got, line)
				}
			}
			if !slices.Equal(got, want) || !errors.Is(err, io.EOF) {
				t.Errorf("%s: got %q, %v", name, got, err)
			}
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
}
