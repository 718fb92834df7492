package libr

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/selector"
	"github.com/librfs/librfs/tape"
)

// A libraryPlan says what RESTORE takes from one library of a backup, and which
// library of the store gets it.
type libraryPlan struct {
	backup       *tape.Backup
	from         *tape.Library
	library      string
	define       bool // the target, if it is missing
	whole        bool // it takes the place of all that the target holds
	sublibraries []sublibraryPlan
}

// A sublibraryPlan is the same for one sublibrary.
type sublibraryPlan struct {
	from          *tape.Sublibrary
	source        place
	to            string
	define, whole bool
	members       []*tape.Member
}

func (p sublibraryPlan) size() (bytes int64) {
	for _, m := range p.members {
		bytes += m.Size()
	}
	return bytes
}

// plan matches the command's operands with the backups. A backup replaces no
// more than it was made of: one of members never empties a sublibrary.
func (r *restoreRun) plan(backups []*tape.Backup) (plan []libraryPlan, err error) {
	items := r.c.Items
	if r.c.Level == command.Qualified && !r.c.Yes("SCAN") && r.access == (place{}) &&
		slices.ContainsFunc(items, func(item command.Item) bool { return item.To == command.Name{} }) {
		return nil, errNoAccess
	}
	matched := make([]bool, len(items))
	for _, b := range backups {
		for _, lib := range b.Libraries {
			switch r.c.Level {
			case command.Library, command.Sublibrary:
				plan = append(plan, r.planWhole(b, lib, matched)...)
			case command.Qualified:
				plan = append(plan, r.planMembers(b, lib, matched)...)
			default:
				plan = append(plan, r.planAll(b, lib))
			}
		}
	}
	for i, item := range items {
		if !matched[i] {
			r.skipf("%s is not in the backup; RESTORE * SCAN=YES lists what is", item.From)
		}
	}
	return plan, nil
}

// wholeLibrary plans to restore all of lib under the name to.
func wholeLibrary(b *tape.Backup, lib *tape.Library, to string) libraryPlan {
	d := libraryPlan{backup: b, from: lib, library: to, define: true, whole: b.Kind == tape.Libraries}
	for _, sub := range lib.Sublibraries {
		d.sublibraries = append(d.sublibraries, sublibraryPlan{
			from: sub, source: place{lib.Name, sub.Name}, to: sub.Name,
			define: true, whole: b.Kind != tape.Members, members: sub.Members,
		})
	}
	return d
}

func (r *restoreRun) planAll(b *tape.Backup, lib *tape.Library) libraryPlan {
	d := wholeLibrary(b, lib, lib.Name)
	if b.Kind == tape.Members && r.access != (place{}) {
		d.library, d.define = r.access.library, false
		for i := range d.sublibraries {
			d.sublibraries[i].to, d.sublibraries[i].define = r.access.sublibrary, false
		}
	}
	return d
}

func (r *restoreRun) planWhole(b *tape.Backup, lib *tape.Library, matched []bool) (plan []libraryPlan) {
	for i, item := range r.c.Items {
		if item.From.Library != lib.Name {
			continue
		}
		to := cmp.Or(item.To, item.From)
		d := wholeLibrary(b, lib, to.Library)
		if r.c.Level == command.Sublibrary {
			at := slices.IndexFunc(d.sublibraries, func(p sublibraryPlan) bool { return p.to == item.From.Sublibrary })
			if at < 0 {
				continue
			}
			d.define, d.whole, d.sublibraries = false, false, d.sublibraries[at:at+1]
			d.sublibraries[0].to = to.Sublibrary
		}
		plan, matched[i] = append(plan, d), true
	}
	return plan
}

func (r *restoreRun) planMembers(b *tape.Backup, lib *tape.Library, matched []bool) (plan []libraryPlan) {
	for _, sub := range lib.Sublibraries {
		var targets []place
		chosen := map[place][]bool{} // operands may overlap
		for i, item := range r.c.Items {
			if !selector.MatchPart(item.From.Library, lib.Name) || !selector.MatchPart(item.From.Sublibrary, sub.Name) {
				continue
			}
			to := r.targetOf(item, place{lib.Name, sub.Name})
			for j, m := range sub.Members {
				if !patternOf(item.From).Match(m.Name()) {
					continue
				}
				if chosen[to] == nil {
					targets, chosen[to] = append(targets, to), make([]bool, len(sub.Members))
				}
				chosen[to][j], matched[i] = true, true
			}
		}
		for _, to := range targets {
			// A target that has the tape's own name is no slip of the pen.
			source := place{lib.Name, sub.Name}
			p := sublibraryPlan{from: sub, source: source, to: to.sublibrary, define: to == source}
			for j, m := range sub.Members {
				if chosen[to][j] {
					p.members = append(p.members, m)
				}
			}
			plan = append(plan, libraryPlan{
				backup: b, from: lib, library: to.library, define: p.define, sublibraries: []sublibraryPlan{p},
			})
		}
	}
	return plan
}

// targetOf returns where item sends the members of source. A part of the target
// that repeats a generic part of the item stands for what that has matched.
func (r *restoreRun) targetOf(item command.Item, source place) place {
	to := placeOf(item.To)
	if to.library == item.From.Library {
		to.library = source.library
	}
	if to.sublibrary == item.From.Sublibrary {
		to.sublibrary = source.sublibrary
	}
	return cmp.Or(to, r.access)
}

// scan lists what the command would take from the backups.
func (r *restoreRun) scan(t *tape.Tape, backups []*tape.Backup, plan []libraryPlan) {
	for _, b := range backups {
		r.printf("%s", heading(t, b))
		for ; len(plan) > 0 && plan[0].backup == b; plan = plan[1:] {
			if plan[0].whole {
				r.printf("LIBRARY %s", plan[0].from.Name)
			}
			for _, p := range plan[0].sublibraries {
				r.printf("SUBLIBRARY %s  %s  %s", p.source,
					count(len(p.members), "MEMBER", "MEMBERS"), count(p.size(), "BYTE", "BYTES"))
				if r.c.Yes("LIST") || !p.whole {
					for _, m := range p.members {
						r.printf("  %-17s %10d  %s", m.Name(), m.Size(),
							m.ModTime().In(r.opts.Now().Location()).Format(time.DateTime))
					}
				}
			}
		}
	}
}

func heading(t *tape.Tape, b *tape.Backup) string {
	number := slices.Index(t.Backups(), b) + 1
	return fmt.Sprintf("BACKUP %d OF %d  ID='%s'  OF %s",
		number, len(t.Backups()), b.ID, strings.ToUpper(b.Kind.String()))
}
