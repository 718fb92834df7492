//go:build !linux

package hostfs

import "io/fs"

// LeadsTo reports whether path names the file that info describes.
func LeadsTo(path string, info fs.FileInfo) (bool, error) { return leadsTo(path, info) }
