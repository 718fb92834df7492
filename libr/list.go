package libr

import (
	"bufio"
	"cmp"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/cards"
	"github.com/librfs/librfs/internal/printable"
	"github.com/librfs/librfs/libr/internal/command"
	"github.com/librfs/librfs/libr/internal/member"
	"github.com/librfs/librfs/libr/internal/selector"
)

var rule = strings.Repeat("-", 72)

func (s *step) list(c *command.Command) error {
	return s.listMembers(s.access, patternsOf(c.Items), c.Option("FORMAT") == "HEX")
}

func (s *step) listMembers(p place, patterns []selector.Pattern, hex bool) error {
	return in(s.read, p, func(sub sublibrary) error {
		return s.eachMember(sub, patterns, func(info core.Info) error {
			s.heading("MEMBER="+info.Name, "SUBLIBRARY="+sub.String())
			s.showf("%s", rule)
			return aboutMember(info.Name, s.listMember(sub.tx, info, hex))
		})
	})
}

func (s *step) heading(title, subject string) {
	s.showf("%-20s %-27s DATE: %s", title, subject, s.opts.Now().Format("2006-01-02 15:04"))
}

func (s *step) listMember(tx *core.Tx, info core.Info, hex bool) error {
	r, err := member.Open(tx, info, s.page, s.opts.Encoding)
	if err != nil {
		return err
	}
	emit := func(line string) error {
		s.out.WriteLine(printable.Text(line))
		return cmp.Or(s.out.Err(), s.ctx.Err())
	}
	attrs := r.Attrs()
	if member.IsImage(info.Name) || !attrs.HasRecords(info.Size) {
		src, err := tx.Reader(info.ID)
		if err != nil {
			return err
		}
		return member.Dump(bufio.NewReader(src), r.Page(), emit)
	}
	defer s.noteEncoding(info.Name, r)
	return member.Each(member.Shown(r), func(text string) error {
		if !hex && attrs.Binary {
			return emit(member.Graphics(text))
		} else if !hex {
			return emit(text)
		}
		length := utf8.RuneCountInString(text)
		if attrs.Format == 'F' {
			length = max(length, attrs.Length)
		}
		record, err := cards.Encode(nil, text, r.Page(), length)
		if err != nil {
			return &cards.RecordError{Line: r.Note().Records(), Err: err}
		}
		digits := fmt.Sprintf("%X", record)
		zones, numerics := make([]byte, length), make([]byte, length)
		for i := range length {
			zones[i], numerics[i] = digits[2*i], digits[2*i+1]
		}
		return emit(member.Graphics(text) + "\n" + string(zones) + "\n" + string(numerics))
	})
}
