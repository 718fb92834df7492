//go:build !linux

package main

// mountTable is empty where nothing can be mounted.
type mountTable struct{}

func readMountTable() mountTable                 { return mountTable{} }
func (mountTable) locate(string) (place, bool)   { return place{}, false }
func (mountTable) showsLibrary(_, _ string) bool { return false }
func (mountTable) leadsToMount(string) bool      { return false }
