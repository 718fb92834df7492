package ops

import (
	"encoding/hex"
	"encoding/json"
	"errors"
	"os"
	"path/filepath"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// checksFolder, in a store, has the report of each library's last check. It is kept outside
// the library because a check must not write to one that may be damaged.
const checksFolder = ".checks"

// CheckRecord is the report of a check, and when it was made.
type CheckRecord struct {
	Time    time.Time   `json:"time"`
	Library string      `json:"library"` // its UUID, since another may take its name
	Report  core.Report `json:"report"`
}

func checkFile(store *catalog.Store, library string) string {
	return filepath.Join(store.Dir(), checksFolder, library+".json")
}

func identity(lib *core.Library) string {
	uuid := lib.UUID()
	return hex.EncodeToString(uuid[:])
}

// RecordCheck keeps the report of a check for [LastCheck], unless the store is read-only.
func RecordCheck(store *catalog.Store, library string, report core.Report) error {
	if store.ReadOnly() {
		return nil
	}
	lib, err := store.Library(library)
	if err != nil {
		return err
	}
	text, err := json.Marshal(CheckRecord{time.Now(), identity(lib), report})
	if err != nil {
		return err
	}
	name := checkFile(store, library)
	return errors.Join(os.MkdirAll(filepath.Dir(name), 0o700), os.WriteFile(name, text, 0o600))
}

// LastCheck returns the last recorded check of a library, or nil if none can be read.
func LastCheck(store *catalog.Store, library string) *CheckRecord {
	lib, err := store.Library(library)
	if err != nil {
		return nil
	}
	var record CheckRecord
	text, err := os.ReadFile(checkFile(store, library))
	if err != nil || json.Unmarshal(text, &record) != nil || record.Library != identity(lib) {
		return nil
	}
	return &record
}
