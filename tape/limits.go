package tape

// Limits on what Open reads. docs/tapes.md states them for users.
const (
	// maxBytes bounds a tape's blocks after unpacking, and so the temporary file.
	maxBytes = 64 << 30
	// Past freeBytes, unpacking may multiply the bytes read by maxExpansion.
	// That is more than one layer of compression can, and stops nested ones.
	freeBytes    = 64 << 20
	maxExpansion = 2000
	// maxForeignBytes bounds an unbroken run of blocks that are not of a backup.
	maxForeignBytes = 1 << 30

	// These bound the index, and the time spent on blocks that hold nothing.
	maxBlocks     = 8_000_000 // tapemarks included
	maxMembers    = 4_000_000
	maxFolders    = 100_000 // backups, libraries and sublibraries
	maxZipEntries = 10_000
	maxDamage     = 100
)

// The caches hold 4 MiB of blocks and 3 MiB of content for an ordinary tape.
const (
	cachedBlocks = 256
	cachedPieces = 64
)
