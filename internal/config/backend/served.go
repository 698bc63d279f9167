package backend

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/textfile"
)

// Served is the store that a data directory has served. It keeps a lost store
// from being replaced by an empty one, and the SQLite file that a move to
// PostgreSQL leaves behind from passing for the real thing.
type Served struct{ ID, Kind string }

// Kind names the configured kind of store.
func Kind(c *config.Config) string {
	if c.Store != "" {
		return "PostgreSQL"
	}
	return "SQLite"
}

// ReadServed returns the zero value for a new data directory.
func ReadServed(c *config.Config) (Served, error) {
	text, err := textfile.Read(c.DataDir.StoreID())
	if errors.Is(err, fs.ErrNotExist) {
		return Served{}, nil
	}
	id, kind, _ := strings.Cut(strings.TrimSpace(string(text)), " ")
	if kind == "PostgreSQL" && c.Store == "" {
		err = fmt.Errorf("this data directory has served a PostgreSQL store, so --store is missing; to use SQLite all the same, delete %s", c.DataDir.StoreID())
	}
	return Served{id, kind}, err
}

// WriteServed records that the configured store has this ID.
func WriteServed(c *config.Config, id string) error {
	return datadir.Replace(c.DataDir.StoreID(), []byte(id+" "+Kind(c)+"\n"))
}
