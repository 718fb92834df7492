//go:build !linux

package main

import "time"

// Here no command can be handed to the owner of a store, so they take turns with the pages.
const idleRelease = 250 * time.Millisecond

func (*storeKeeper) takeCommands(*ownedStore) error { return nil }
