package ops

import (
	"fmt"
	"io/fs"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/librfs/librfs/core"
)

// story returns the name and first line of each version of a member.
func (f fixture) story(name string) (story []string) {
	f.Helper()
	p := ParsePath(name)
	h, err := History(f.store, p)
	f.must(err)
	for _, v := range h.Versions {
		text, err := fs.ReadFile(f.library(p.Library).FS(), fmt.Sprintf("S/.versions/T.A/%d", v.Number))
		f.must(err)
		first, _, _ := strings.Cut(string(text), "\n")
		story = append(story, strings.TrimSpace(first+" "+v.Name+" "+v.Comment))
	}
	return story
}

func (f fixture) archive() {
	f.Helper()
	_, err := Copy(f.Context(), f.store, owner, ParsePath("L"), ParsePath("ARCHIVE"), CopyOptions{History: true})
	f.must(err)
}

func (f fixture) wantStory(name string, want ...string) {
	f.Helper()
	if got := f.story(name); !slices.Equal(got, want) {
		f.Fatalf("%s has the versions %q, want %q", name, got, want)
	}
}

func TestCopyOfHistoryAddsOnlyWhatIsNew(t *testing.T) {
	body := strings.Repeat("a line that every version has, so that old ones become deltas\n", 100)
	for seed := range uint64(25) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			f, random := newFixture(t), rand.New(rand.NewPCG(seed, 0))
			save := func() { f.save("L/S/T.A", fmt.Sprintln(random.IntN(4))+body) }
			var wasDeleted bool
			archive := func() {
				f.archive()
				got, want := f.story("ARCHIVE/S/T.A"), f.story("L/S/T.A")
				numbers := f.versions("ARCHIVE/S/T.A")
				f.archive()
				f.wantStory("ARCHIVE/S/T.A", got...)
				f.wantVersions("ARCHIVE/S/T.A", numbers...)
				if wasDeleted { // A copy deletes nothing, so the archive's member stayed the newest.
					slices.Sort(got)
					slices.Sort(want)
				}
				if !slices.Equal(got, want) {
					t.Fatalf("the archive has %q, want %q", got, want)
				}
			}
			save()
			for step := range 14 {
				switch random.IntN(6) {
				case 0:
					if story := f.story("L/S/T.A"); !strings.Contains(story[len(story)-1], "R") {
						options := CheckInOptions{CheckIn: core.CheckIn{Name: fmt.Sprint("R", step), Comment: "why"}}
						_, err := CheckIn(t.Context(), f.store, owner, ParsePath("L/S/T.A"), options)
						f.must(err)
					}
				case 1:
					f.remove("L/S/T.A")
					wasDeleted = true
					archive()
					f.save("L/S/T.A", fmt.Sprintln("anew", step)+body)
				case 2, 3:
					archive()
				default:
					save()
				}
			}
		})
	}
}

func TestCopyOfHistoryKeepsTheTargetsOwnVersions(t *testing.T) {
	f := newFixture(t)
	f.save("L/S/T.A", "1", "2", "3")
	_, err := Copy(t.Context(), f.store, owner, ParsePath("L"), ParsePath("ARCHIVE"), CopyOptions{})
	f.must(err)
	f.save("ARCHIVE/S/T.A", "own")
	f.checkIn("ARCHIVE/S/T.A", "R")
	f.save("L/S/T.A", "4")
	f.checkIn("L/S/T.A", "R")
	for range 3 {
		f.archive()
		f.wantStory("ARCHIVE/S/T.A", "1", "2", "3", "own R", "4 R+2")
	}
}
