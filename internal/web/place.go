package web

import (
	"cmp"
	"net/url"
	"path"
	"strings"

	"github.com/librfs/librfs/core"
	"github.com/librfs/librfs/internal/ops"
)

// place is an [ops.Path] with its checkpoint taken out. Templates use its methods.
type place struct {
	Library string // empty for the store itself, and in an archive
	At      string // a checkpoint's name, or .at/TIME; empty for the present
	Within  string // "." for the top
}

// parseAddress splits the path of an address, which has been unescaped.
func parseAddress(source ops.Source, address string) (page string, p place) {
	page, rest, _ := strings.Cut(strings.TrimPrefix(address, "/"), "/")
	return page, placeOf(source.ParsePath(rest))
}

func placeOf(p ops.Path) place {
	names := strings.Split(p.Within, "/")
	if p.Library == "" || names[0] != core.CheckpointsName {
		return place{Library: p.Library, Within: p.Within}
	}
	end := min(2, len(names))
	if len(names) > 2 && names[1] == core.MomentsName {
		end = 3
	}
	return place{p.Library, path.Join(names[1:end]...), path.Clean(path.Join(names[end:]...))}
}

func (p place) path() ops.Path {
	if p.At == "" {
		return ops.Path{Library: p.Library, Within: p.Within}
	}
	return ops.Path{Library: p.Library, Within: path.Join(core.CheckpointsName, p.At, p.Within)}
}

// String returns the path without the checkpoint.
func (p place) String() string { return path.Join(p.Library, p.Within) }

// IsTop reports whether p is the store or the archive itself.
func (p place) IsTop() bool { return p.Library == "" && p.Within == "." }

// Name returns the last name of p.
func (p place) Name() string { return path.Base(p.String()) }

// Child returns the place of a name, or of a relative path, under p.
func (p place) Child(name string) place {
	p.Within = path.Join(p.Within, name)
	return p
}

// Parent returns the directory of p.
func (p place) Parent() place {
	if p.Within == "." {
		return place{Within: "."}
	}
	return p.Child("..")
}

// Root returns the library of p, at the same time.
func (p place) Root() place { return place{p.Library, p.At, "."} }

// Now returns p in the present.
func (p place) Now() place { return p.Then("") }

// Then returns p at a checkpoint.
func (p place) Then(at string) place { return place{p.Library, at, p.Within} }

// Trail returns the places from the library, or from the first folder of an archive, down to p.
func (p place) Trail() (trail []place) {
	if p.Library != "" {
		trail = append(trail, p.Root())
	}
	at := p.Root()
	for name := range strings.SplitSeq(p.Within, "/") {
		if name != "." {
			at = at.Child(name)
			trail = append(trail, at)
		}
	}
	return trail
}

// URL returns the address of a page about p. pairs are keys and values of parameters. Of two
// with one key the later counts, and an empty one is left out.
func (p place) URL(page string, pairs ...string) string {
	address := "/" + cmp.Or(page, "browse") + "/"
	if !p.IsTop() {
		names := strings.Split(p.path().String(), "/")
		for i, name := range names {
			names[i] = url.PathEscape(name)
		}
		address += strings.Join(names, "/")
	}
	query := url.Values{}
	for i := 0; i+1 < len(pairs); i += 2 {
		query.Set(pairs[i], pairs[i+1])
		if pairs[i+1] == "" {
			query.Del(pairs[i])
		}
	}
	if len(query) > 0 {
		address += "?" + query.Encode()
	}
	return address
}
