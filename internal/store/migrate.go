package store

import (
	"context"
	"database/sql"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
)

// A Schema is the migrations of one database.
type Schema struct{ migrator *goose.Provider }

// NewSchema reads the folder "migrations". It does not touch the database.
func NewSchema(db *sql.DB, dialect goose.Dialect, files fs.FS) (Schema, error) {
	migrations, err := fs.Sub(files, "migrations")
	if err != nil {
		return Schema{}, err
	}
	migrator, err := goose.NewProvider(dialect, db, migrations, goose.WithTableName("signet_schema"), goose.WithDisableGlobalRegistry(true))
	return Schema{migrator}, err
}

// NeedsMigration reports whether a version is before the last migration. It
// refuses one that is after it.
func (s Schema) NeedsMigration(version int64) (bool, error) {
	sources := s.migrator.ListSources()
	known := sources[len(sources)-1].Version
	if version > known {
		return false, fmt.Errorf("it was written by a newer Signet (schema %d; this one knows %d), and was left untouched", version, known)
	}
	return version < known, nil
}

// Migrate brings the database up to the last migration. It refuses, without
// writing, a schema that is newer than that. The caller keeps others out.
func (s Schema) Migrate(ctx context.Context) error {
	version, err := s.migrator.GetDBVersion(ctx)
	if err != nil {
		return err
	}
	needed, err := s.NeedsMigration(version)
	if needed {
		_, err = s.migrator.Up(ctx)
	}
	return err
}
