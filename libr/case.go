package libr

import (
	"fmt"
	"slices"
	"strings"

	"github.com/librfs/librfs/libr/internal/deck"
)

// VSE has names in upper case only, and a library here has any.

// caseClashes returns an error for each of names that cannot go to VSE in upper
// case, because another would have the same name there. One that is in upper
// case already keeps its name.
func caseClashes(names []string) map[string]error {
	spellings := map[string][]string{} // by name in upper case; nearly always empty
	for _, name := range names {
		if upper := deck.Upper(name); upper != name && !slices.Contains(spellings[upper], name) {
			spellings[upper] = append(spellings[upper], name)
		}
	}
	for _, name := range names {
		if rivals := spellings[name]; rivals != nil && !slices.Contains(rivals, name) {
			spellings[name] = append(rivals, name)
		}
	}
	clashes := map[string]error{}
	for upper, rivals := range spellings {
		for _, name := range rivals {
			if len(rivals) > 1 && name != upper {
				clashes[name] = fmt.Errorf("%s are one name to VSE: rename all but one", strings.Join(rivals, " and "))
			}
		}
	}
	return clashes
}

// recased returns the name that RENAME gives to one that both its source and its
// target match. A target typed in another case than the source is taken at its
// word, part by part. Otherwise the name goes to upper case.
func recased(name, typedFrom, typedTo string) string {
	if typedFrom == typedTo || !strings.EqualFold(typedFrom, typedTo) {
		return deck.Upper(name)
	}
	parts, wanted := strings.Split(name, "."), strings.Split(typedTo, ".")
	if len(parts) != len(wanted) {
		return name
	}
	for i, part := range wanted {
		prefix := strings.TrimSuffix(part, "*")
		parts[i] = prefix + parts[i][min(len(prefix), len(parts[i])):]
	}
	return strings.Join(parts, ".")
}
