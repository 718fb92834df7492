package command

import (
	"fmt"
	"strings"
)

// A word is a verb, keyword or value as a manual writes it: the capitals are
// the shortest form that wins over its neighbours.
type word string

func (w word) full() string { return strings.ToUpper(string(w)) }

func (w word) shortest() int {
	return len(strings.TrimRight(string(w), "abcdefghijklmnopqrstuvwxyz"))
}

// expand returns the index of the word that short stands for.
func expand(short string, words []word) (int, error) {
	var starts []int
	for i, w := range words {
		if len(short) == 0 || len(short) > len(w) || !strings.EqualFold(string(w[:len(short)]), short) {
			continue
		}
		if len(short) >= w.shortest() {
			return i, nil
		}
		starts = append(starts, i)
	}
	var names []string
	switch len(starts) {
	case 1:
		return starts[0], nil
	case 0:
		for _, w := range words {
			names = append(names, w.full())
		}
		return 0, fmt.Errorf("is not one of %s", strings.Join(names, ", "))
	}
	for _, i := range starts {
		names = append(names, words[i].full())
	}
	return 0, fmt.Errorf("could be %s", strings.Join(names, " or "))
}

// shape says how the names of a verb are written.
type shape int

const (
	one        shape = iota // a single name
	list                    // any number of names
	pairs                   // source and target, joined by a colon or a blank
	colonPairs              // sources, each with an optional :target
)

type grammar struct {
	verb    word
	levels  Level // the kinds of name it takes
	generic Level // those that may be generic
	shape   shape
	options []option
}

type option struct {
	key    word
	values []word // the default first; nil if the value is free
	many   bool   // it may have more than one value
}

var (
	noYes    = []word{"No", "Yes"}
	replace  = option{key: "Replace", values: noYes}
	reuse    = option{key: "REUse", values: []word{"Automatic", "Immediate"}}
	unit     = option{key: "Unit", values: []word{"SYSLSt", "SYSLOg"}}
	lockID   = option{key: "LOCKid"}
	date     = option{key: "Date", values: []word{"New", "Old"}}
	listing  = option{key: "LISt", values: noYes}
	lockMode = option{key: "TLOck", values: []word{"Normal", "Reset", "Copy"}}
	copying  = []option{replace, date, listing, lockMode}
	tape     = []option{{key: "Tape"}, {key: "TAPELabel"}, {key: "TLAbel"}, {key: "ID"}, listing}
)

const anyLevel = Library | Sublibrary | Member

var grammars = []grammar{
	{verb: "Access", levels: Sublibrary},
	{verb: "Backup", levels: Library | Sublibrary | Qualified, generic: Qualified,
		shape: list, options: append([]option{
			{key: "Header"}, {key: "Restore", values: []word{"Online", "Standalone"}},
			{key: "Include"}, {key: "Custtable"},
		}, tape...)},
	{verb: "CAtalog", levels: Member, options: []option{replace, {key: "Data", values: noYes}, {key: "Eod"}}},
	{verb: "CHange", levels: Sublibrary, shape: list, options: []option{reuse}},
	{verb: "COMpare", levels: anyLevel, generic: Member, shape: pairs, options: []option{
		{key: "Data", values: []word{"Directory", "Member"}}, {key: "Punch", values: noYes},
	}},
	{verb: "CONnect", levels: Sublibrary, shape: pairs},
	{verb: "COPy", levels: anyLevel, generic: Member, shape: pairs, options: copying},
	{verb: "DEFine", levels: Library | Sublibrary, shape: list, options: []option{
		replace, reuse, {key: "RESETLock", values: noYes}, {key: "EXTents", values: []word{"MAX16", "MAX32"}},
	}},
	{verb: "DELete", levels: anyLevel, generic: Sublibrary | Member, shape: list},
	{verb: "END"},
	{verb: "GOTO"},
	{verb: "Input"},
	{verb: "List", levels: Member, generic: Member, shape: list, options: []option{
		{key: "Format", values: []word{"", "Hex"}}, unit,
	}},
	{verb: "LISTDir", levels: anyLevel, generic: Sublibrary | Member, shape: list, options: []option{
		{key: "Output", values: []word{"Normal", "Full", "SHort", "STatus"}}, {key: "Date", many: true}, lockID, unit,
	}},
	{verb: "LOck", levels: Member, options: []option{lockID}},
	{verb: "Move", levels: anyLevel, generic: Member, shape: pairs, options: copying},
	{verb: "ON"},
	{verb: "PUnch", levels: Member, generic: Member, shape: list, options: []option{
		{key: "Eof", values: []word{"Yes", "No"}}, {key: "Format", values: []word{"", "Old", "IEBUpdte", "Noheader"}},
	}},
	{verb: "RELease", levels: Library | Sublibrary, shape: list},
	{verb: "REName", levels: Sublibrary | Member, generic: Member, shape: pairs},
	{verb: "REStore", levels: Library | Sublibrary | Qualified | All, generic: Qualified,
		shape: colonPairs, options: append([]option{
			replace, {key: "SCan", values: noYes}, date, lockMode, {key: "Oldlib", many: true},
		}, tape...)},
	{verb: "Search", levels: anyLevel, generic: anyLevel, shape: list, options: []option{
		{key: "LBr", values: []word{"Access", "Connect"}},
		{key: "LIBDef", values: []word{"PHase", "Source", "Object", "PRoc", "Dump"}},
		{key: "LIBUse", values: []word{"Search", "Catalog"}},
		{key: "Output", values: []word{"Normal", "Full"}}, lockID, unit, {key: "Partition"},
	}},
	{verb: "Test", levels: anyLevel, generic: Member, shape: list, options: []option{
		{key: "Area", values: []word{"All", "Space"}}, {key: "Repair", values: noYes},
		{key: "Trace", values: []word{"", "Buffer", "Space", "Io", "LEVEL1", "LEVEL2", "All", "Off"}, many: true},
		unit, {key: "Partition"}, {key: "TAsk"},
	}},
	{verb: "UNLock", levels: anyLevel, generic: Member, shape: list, options: []option{lockID}},
	{verb: "Update", levels: Member, options: []option{{key: "SAve"}, {key: "SEquence"}, {key: "Column", many: true}}},
}

var verbs = func() []word {
	var words []word
	for _, g := range grammars {
		words = append(words, g.verb)
	}
	return words
}()

// needVSE holds the options that act on parts of a running system.
var needVSE = map[string]string{
	"CUSTTABLE": "the table belongs to the stand-alone restore program",
	"INCLUDE":   "the history file belongs to MSHP",
	"OLDLIB":    "it converts the backup of a library from before VSE/SP 2",
	"PARTITION": "there are no partitions here",
	"TASK":      "there are no tasks here",
}

func errNeedsVSE(what, why string) error { return fmt.Errorf("%s needs a running VSE: %s", what, why) }
