package libr_test

import (
	"strings"
	"testing"
	"time"

	"github.com/librfs/librfs/libr"
	"github.com/librfs/librfs/libr/internal/decktest"
)

func TestDecks(t *testing.T) {
	decktest.Files(t, "testdata/*.txtar", func(r *decktest.Run) (int, error) {
		o := libr.Options{
			List: &r.List, Log: &r.Log, Punch: &r.Punch, Now: func() time.Time { return r.Now },
			Sublibrary: r.Args["sublib"], CodePage: r.Int("codepage"), Encoding: r.Args["encoding"],
			PunchEBCDIC: r.Args["ebcdic"] != "", KeepTabs: r.Args["tabs"] == "keep",
			Atomic: r.Args["mode"] == "atomic", DryRun: r.Args["mode"] == "dry", ReadOnly: r.Args["mode"] == "read",
		}
		if name, value, ok := strings.Cut(r.Args["set"], "="); ok {
			o.Symbols = map[string]string{name: value}
		}
		if r.Args["assume"] != "" {
			o.AssumeCode = new(r.Int("assume"))
		}
		if r.Args["punch"] == "no" {
			o.Punch = nil
		}
		if typed := r.Args["console"]; typed != "" {
			o.Console = strings.NewReader(strings.NewReplacer(";", "\n", "_", " ").Replace(typed))
		}
		return libr.Run(t.Context(), r.Store, r.Deck, o)
	})
}
