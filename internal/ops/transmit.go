package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/mvs/pds"
	"github.com/librfs/librfs/internal/mvs/unload"
	"github.com/librfs/librfs/internal/mvs/xmit"
)

const (
	// usualBlock is a block size that every kind of disk takes.
	usualBlock = 6233
	// usualVariable is the record length that most VB libraries have.
	usualVariable = 255
	// longestVariable is that of a record that fills the largest block.
	longestVariable = unload.MaxBlock - dataset.WordSize
)

// TransmitOptions say what library is written, and where. What is left out of the
// name, format and code page is as it was at the import, or else a default.
type TransmitOptions struct {
	DataSet  string
	RECFM    string // such as FB or VB
	LRECL    int
	CodePage int // of the members that have none of their own

	// Create starts the file. It is called only once the members have been checked.
	Create func() (io.Writer, error)
	// LeftOut is told of each thing that MVS cannot hold, and Warn of what else the
	// user should know.
	LeftOut  func(error)
	Warn     func(string)
	Progress Progress
}

// Transmitted is what [Transmit] wrote.
type Transmitted struct {
	DataSet string
	Format  dataset.Format
	Members int64 // with their aliases
	LeftOut int64
}

// Transmit writes a sublibrary, as it is at one moment, as an XMIT file of a library.
func Transmit(
	ctx context.Context, store *catalog.Store, c Caller, from Path, options TransmitOptions,
) (result Transmitted, err error) {
	err = from.View(store, func(tx *core.Tx) error {
		t := &transmitter{
			from: from, options: options, zone: cmp.Or(c.Zone, time.Local),
			meter: meter{ctx: ctx, progress: options.Progress},
		}
		err := t.run(tx)
		result = t.result
		return err
	})
	return result, err
}

type transmitter struct {
	tx      *core.Tx
	from    Path
	options TransmitOptions
	zone    *time.Location
	meter   meter
	users   UserNames

	origin *archive.Origin // of the sublibrary; nil if it was not imported
	result Transmitted
}

func (t *transmitter) run(tx *core.Tx) error {
	dir, err := t.open(tx)
	if err != nil {
		return err
	}
	if t.result.DataSet, err = t.dataSetName(); err != nil {
		return err
	}
	members, err := t.list(dir)
	if err != nil {
		return err
	}
	if t.result.Format, err = t.format(members); err != nil {
		return err
	}
	t.warnOfFormats(members)
	inputs, err := t.inputs(members)
	if err != nil {
		return err
	}
	if t.result.Members == 0 && t.result.LeftOut > 0 {
		return fmt.Errorf("%s has nothing that an MVS library can hold, so no file was written", t.from)
	}
	plan, err := unload.NewPlan(t.result.Format, inputs)
	if err != nil {
		return fmt.Errorf("%s is too large: %w", t.from, err)
	}
	out, err := t.options.Create()
	if err != nil {
		return err
	}
	return xmit.Write(out, t.result.DataSet, plan, time.Now())
}

// open finds the sublibrary, which may be in a checkpoint or a moment.
func (t *transmitter) open(tx *core.Tx) (dir core.Info, err error) {
	found, err := locate(tx, t.from)
	if err != nil {
		return dir, err
	}
	t.tx = found.tx
	if dir, err = t.tx.Resolve(found.within); err != nil {
		return dir, t.from.Wrap(err)
	}
	if !dir.IsDir() || dir.ID == core.Root {
		return dir, fmt.Errorf("%s is not a sublibrary; name one, as in PROD/PAYROLL", t.from)
	}
	t.origin, err = originOf(tx, dir.ID)
	return dir, t.from.Wrap(err)
}

// originOf returns what MVS knew of a member or sublibrary, or nil.
func originOf(tx *core.Tx, id core.ID) (*archive.Origin, error) {
	text, err := tx.Attr(id, OriginAttr)
	if errors.Is(err, core.ErrNoAttr) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return archive.ParseOrigin(string(text))
}

func (t *transmitter) dataSetName() (string, error) {
	if t.options.DataSet != "" {
		name := strings.ToUpper(strings.Trim(t.options.DataSet, "'"))
		if err := dataset.CheckName(name); err != nil {
			return "", fmt.Errorf("--dsname %s: %w", t.options.DataSet, err)
		}
		return name, nil
	}
	if t.origin != nil && dataset.CheckName(t.origin.DataSet) == nil {
		return t.origin.DataSet, nil
	}
	// The name only suggests one to RECEIVE, so it is made to fit.
	var parts []string
	for _, part := range strings.FieldsFunc(t.from.Library+"."+path.Base(t.from.Within), isNoNameRune) {
		part = strings.TrimLeft(strings.ToUpper(part), "0123456789")
		if part != "" {
			parts = append(parts, part[:min(len(part), len(pds.Name{}))])
		}
	}
	const mostParts = 5
	return cmp.Or(strings.Join(parts[max(0, len(parts)-mostParts):], "."), "LIBRFS"), nil
}

func isNoNameRune(r rune) bool {
	_, err := dataset.MemberName("A" + strings.ToUpper(string(r)))
	return err != nil || r > 'z'
}

func (t *transmitter) leaveOut(name string, err error) {
	t.result.LeftOut++
	t.options.LeftOut(fmt.Errorf("%s: %w", path.Join(t.from.String(), name), err))
}

// list returns the members and links that have a name which MVS can hold.
func (t *transmitter) list(dir core.Info) (members []*outgoing, _ error) {
	taken := map[pds.Name]string{}
	for e, err := range t.tx.List(dir.ID, "") {
		if err := t.meter.step(0); err != nil {
			return nil, err
		}
		var m *outgoing
		if err == nil {
			m, err = t.describe(dir.ID, e.Name)
		}
		if err == nil && taken[m.name] != "" {
			err = fmt.Errorf("on MVS it would have the same name as %s", taken[m.name])
		}
		if err != nil {
			t.leaveOut(e.Name, err)
			continue
		}
		taken[m.name] = e.Name
		members = append(members, m)
	}
	return members, nil
}

// format returns the one that was asked for, or else that of the import, or else
// one that the members fit.
func (t *transmitter) format(members []*outgoing) (f dataset.Format, err error) {
	had := t.origin
	for _, m := range members {
		had = cmp.Or(had, m.origin)
	}
	if had != nil {
		f = had.Format
	}
	if t.options.RECFM != "" {
		recfm, ok := dataset.ParseRECFM(strings.ToUpper(t.options.RECFM))
		if !ok || recfm.Kind() == dataset.Undefined {
			return f, fmt.Errorf("--recfm takes FB or VB, with A or M if need be, not %q", t.options.RECFM)
		}
		if recfm.Kind() != f.RECFM.Kind() {
			f = dataset.Format{}
		}
		f.RECFM = recfm
	}
	if f.RECFM != 0 && f.RECFM.Kind() == dataset.Undefined {
		return f, fmt.Errorf("%s came from a library of RECFM U, such as one of load modules; "+
			"only FB and VB libraries can be written", t.from)
	}
	f.LRECL = cmp.Or(t.options.LRECL, f.LRECL)
	if f.LRECL == 0 && f.RECFM.Kind() != dataset.Fixed {
		if f, err = t.fitLines(f.RECFM, members); err != nil {
			return f, err
		}
	}
	f.RECFM, f.LRECL = cmp.Or(f.RECFM, dataset.Fixed|dataset.Blocked), cmp.Or(f.LRECL, cards.Columns)
	return withBlockSize(f)
}

// warnOfFormats tells of a member that had another format on MVS, unless that was asked for.
func (t *transmitter) warnOfFormats(members []*outgoing) {
	f := t.result.Format
	i := slices.IndexFunc(members, func(m *outgoing) bool {
		return m.origin != nil && !m.origin.Format.SameRecords(f)
	})
	if i < 0 || t.options.RECFM != "" || t.options.LRECL != 0 {
		return
	}
	had := members[i].origin.Format
	t.options.Warn(fmt.Sprintf("the library is %v %d, but %s came from one of %v %d; --recfm and --lrecl choose",
		f.RECFM, f.LRECL, path.Join(t.from.String(), members[i].info.Name), had.RECFM, had.LRECL))
}

// fitLines returns a Variable format that the members' lines fit. If recfm leaves the
// choice open and they all fit cards, it returns none.
func (t *transmitter) fitLines(recfm dataset.RECFM, members []*outgoing) (dataset.Format, error) {
	longest, name := 0, ""
	for _, m := range members {
		if err := t.meter.step(0); err != nil {
			return dataset.Format{}, err
		}
		if length := m.longestRecord(t.tx, recfm == 0); length > longest {
			longest, name = length, m.info.Name
		}
	}
	if recfm == 0 && longest <= cards.Columns {
		return dataset.Format{}, nil
	}
	if recfm == 0 {
		recfm = dataset.Variable | dataset.Blocked
		t.options.Warn(fmt.Sprintf("%s has a line of %d columns, so the library is VB; "+
			"--recfm FB leaves it out instead", path.Join(t.from.String(), name), longest))
	}
	return dataset.Format{RECFM: recfm, LRECL: max(usualVariable, longest+dataset.WordSize)}, nil
}

// withBlockSize checks the record length of f, and keeps its block size if that suits.
func withBlockSize(f dataset.Format) (dataset.Format, error) {
	f.RECFM &^= dataset.Overflow
	fixed, least, most := f.RECFM.Kind() == dataset.Fixed, 1, unload.MaxBlock
	smallest := f.LRECL
	if !fixed {
		least, most, smallest = 1+dataset.WordSize, longestVariable, f.LRECL+dataset.WordSize
	}
	if f.LRECL < least || f.LRECL > most {
		return f, fmt.Errorf("the record length for %v is from %d to %d, not %d; "+
			"choose one with --lrecl", f.RECFM, least, most, f.LRECL)
	}
	if f.RECFM&dataset.Blocked == 0 && fixed {
		f.BLKSIZE = smallest
	} else if f.BLKSIZE < smallest {
		f.BLKSIZE = max(smallest, usualBlock)
	}
	f.BLKSIZE = min(f.BLKSIZE, unload.MaxBlock)
	if fixed {
		f.BLKSIZE -= f.BLKSIZE % f.LRECL
	}
	return f, nil
}

// inputs reads each member through, and returns those that fit, with their aliases.
func (t *transmitter) inputs(members []*outgoing) (inputs []unload.Input, _ error) {
	written, links := map[string]int{}, map[string]string{}
	for _, m := range members {
		if m.info.Mode.Type() == fs.ModeSymlink {
			links[m.info.Name] = m.target
			continue
		}
		in, err := t.input(m)
		if err := t.meter.step(0); err != nil {
			return nil, err
		}
		if err != nil {
			t.leaveOut(m.info.Name, err)
			continue
		}
		written[m.info.Name], inputs = len(inputs), append(inputs, in)
		t.result.Members++
	}
	for _, m := range members {
		if m.info.Mode.Type() != fs.ModeSymlink {
			continue
		}
		const mostLinks = 40
		target := m.target
		for range mostLinks {
			target = cmp.Or(links[target], target)
		}
		i, ok := written[target]
		if !ok {
			t.leaveOut(m.info.Name, fmt.Errorf("it is a link to %s, which is no member of the library", m.target))
			continue
		}
		alias := pds.Entry{Name: m.name}
		if m.origin != nil {
			alias = m.origin.Entry(m.name)
		}
		alias.Alias = true
		inputs[i].Entries = append(inputs[i].Entries, alias)
		t.result.Members++
	}
	return inputs, nil
}
