package markup

import (
	"regexp"
	"slices"
	"strings"
	"sync"

	"github.com/alecthomas/chroma/v2"

	"github.com/librfs/librfs/core"
)

// Language is one that can be highlighted.
//
// The lexers are defined here because chroma's own set has none for assembler, JCL or PL/I,
// and because importing it parses some 280 files at the start of every librfs command.
type Language struct {
	Name string

	types string // member types that can mean nothing else
	signs string // an expression that finds the language in the start of a member
	lexer func() chroma.Lexer
}

// Detect returns the language of a member, or nil. On a mainframe the type says little (C is
// COBOL, and a PROC is JCL or REXX) and MVS members have none, so it looks at the text too.
func Detect(name string, lines []string) *Language {
	_, memberType := core.SplitName(name)
	for _, l := range languages {
		if slices.Contains(strings.Fields(l.types), strings.ToLower(memberType)) {
			return l
		}
	}
	start := strings.Join(lines[:min(len(lines), 200)], "\n")
	start = start[:min(len(start), 32<<10)]
	for i, signs := range compiledSigns() {
		if signs != nil && signs.MatchString(start) {
			return languages[i]
		}
	}
	if memberType == "c" || memberType == "h" {
		return cLanguage
	}
	return nil
}

var compiledSigns = sync.OnceValue(func() []*regexp.Regexp {
	all := make([]*regexp.Regexp, len(languages))
	for i, l := range languages {
		if l.signs != "" {
			all[i] = regexp.MustCompile("(?m)" + l.signs)
		}
	}
	return all
})

// rule gives the text of a pattern one type, or that of each group its own.
func rule(pattern string, types ...chroma.TokenType) chroma.Rule {
	if len(types) == 1 {
		return chroma.Rule{Pattern: pattern, Type: types[0]}
	}
	var groups []chroma.Emitter
	for _, t := range types {
		groups = append(groups, t)
	}
	return chroma.Rule{Pattern: pattern, Type: chroma.ByGroups(groups...)}
}

// keywords is the rule for whole words, given with blanks between.
func keywords(words string) chroma.Rule {
	return rule(`(?:`+strings.Join(strings.Fields(words), "|")+`)(?![\w$#@])`, chroma.Keyword)
}

// lexerOf makes a lexer when it is first needed. What no rule takes is plain text.
func lexerOf(anyCase bool, rules func() []chroma.Rule) func() chroma.Lexer {
	return sync.OnceValue(func() chroma.Lexer {
		all := append(rules(), rule(`\d[\w.]*`, chroma.Number), rule(`[\w$#@]+|[ \t]+|[\s\S]`, chroma.Text))
		return chroma.MustNewLexer(&chroma.Config{CaseInsensitive: anyCase}, func() chroma.Rules {
			return chroma.Rules{"root": all}
		})
	})
}
