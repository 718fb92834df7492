package main

import (
	"fmt"
	"io/fs"

	"github.com/rs/zerolog"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/internal/ops"
	"github.com/librfs/librfs/internal/printable"
)

// chainFlag collects the search chains of a mount.
type chainFlag []catalog.Chain

func (c *chainFlag) String() string { return "" }
func (c *chainFlag) Type() string   { return "chain" }

func (c *chainFlag) Set(text string) error {
	chain, err := catalog.ParseChain(text)
	*c = append(*c, chain)
	return err
}

// open returns what .chains shows, or nil. A sublibrary that is missing may yet
// be defined, so it gets only a warning.
func (c chainFlag) open(store *catalog.Store, log zerolog.Logger) (fs.FS, error) {
	if len(c) == 0 {
		return nil, nil
	}
	for _, chain := range c {
		for _, name := range chain.Sublibraries {
			_, err := ops.ParsePath(name).Stat(store)
			if err != nil {
				text := fmt.Sprintf("search chain %s cannot use %s yet: %v", chain.Name, name, err)
				log.Warn().Msg(printable.String(text))
			}
		}
	}
	return store.Chains(c)
}
