package main

import (
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/librfs/librfs/internal/archive"
	"github.com/librfs/librfs/internal/mvs/dataset"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/tree"
)

// listedOrigin is the part of a row of ls that only what comes from MVS has.
type listedOrigin struct {
	RECFM   string      `json:"recfm,omitempty"`
	LRECL   int         `json:"lrecl,omitempty"`
	BLKSIZE int         `json:"blksize,omitempty"`
	Alias   bool        `json:"alias,omitempty"`
	ISPF    *listedISPF `json:"ispf,omitempty"`
}

type listedISPF struct {
	Version      int    `json:"version"`
	Level        int    `json:"level"`
	User         string `json:"user"`
	Created      string `json:"created,omitempty"` // as the mainframe's clock read
	Changed      string `json:"changed"`
	Lines        int    `json:"lines"`
	InitialLines int    `json:"initial_lines"`
	ChangedLines int    `json:"changed_lines"`
}

func listOrigin(o *archive.Origin) listedOrigin {
	if o == nil {
		return listedOrigin{}
	}
	l := listedOrigin{
		RECFM: o.Format.RECFM.String(), LRECL: o.Format.LRECL, BLKSIZE: o.Format.BLKSIZE, Alias: o.Alias,
	}
	if s, ok := o.Statistics(); ok {
		l.ISPF = &listedISPF{
			Version: s.Version, Level: s.Level, User: strings.TrimRight(dataset.Text(s.User[:]), " \x00"),
			Changed: s.Changed.Format(time.DateTime),
			Lines:   s.Lines, InitialLines: s.InitialLines, ChangedLines: s.ChangedLines,
		}
		if !s.Created.IsZero() {
			l.ISPF.Created = s.Created.Format(time.DateOnly)
		}
	}
	return l
}

// summary returns what ls -l adds to a name: a member's level and user, or the
// format of what is no member.
func (l listedOrigin) summary(member bool) string {
	switch {
	case l.ISPF != nil:
		return strings.TrimSpace(fmt.Sprintf("%02d.%02d %s", l.ISPF.Version, l.ISPF.Level, l.ISPF.User))
	case l.RECFM != "" && !member:
		return fmt.Sprintf("%s %d", l.RECFM, l.LRECL)
	}
	return ""
}

// storedOrigin returns nil also for an origin that cannot be read: a listing does
// without it, and transmit tells of it.
func storedOrigin(fsys fs.FS, name string) *archive.Origin {
	attrs, _ := tree.Attrs(fsys, name)
	text, ok := attrs[ops.OriginAttr]
	if !ok {
		return nil
	}
	origin, _ := archive.ParseOrigin(string(text))
	return origin
}
