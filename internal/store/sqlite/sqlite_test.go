package sqlite_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/sqlite"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/storetest"
)

func TestContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) storetest.Database {
		// The name holds what a URL would read as syntax.
		path := filepath.Join(t.TempDir(), "a b#c%41&mode=ro.db")
		return storetest.Database{
			Open: func() store.Store { return expect.Must(sqlite.Open(t.Context(), path)) },
			Exec: func(statements string) error {
				s := expect.Must(sqlite.OpenExisting(t.Context(), path))
				defer s.Close()
				return expect.Err(s.Writers.Exec(statements))
			},
		}
	})
}

func TestOneProcessAtATime(t *testing.T) {
	path := filepath.Join(t.TempDir(), "signet.db")
	first := expect.Must(sqlite.Open(t.Context(), path))
	expect.Fails(t, expect.Err(sqlite.Open(t.Context(), path)), "another Signet process")
	expect.OK(t, first.Close())
	expect.OK(t, expect.Must(sqlite.Open(t.Context(), path)).Close())
}

func TestNewerSchemaIsLeftUntouched(t *testing.T) {
	path := filepath.Join(t.TempDir(), "signet.db")
	s := expect.Must(sqlite.Open(t.Context(), path))
	expect.Must(s.Writers.Exec(`INSERT INTO signet_schema (version_id, is_applied) VALUES (999, 1)`))
	expect.OK(t, s.Close())
	before := expect.Must(os.ReadFile(path))
	expect.Fails(t, expect.Err(sqlite.Open(t.Context(), path)), "newer Signet", "999")
	expect.Equal(t, "unchanged", bytes.Equal(before, expect.Must(os.ReadFile(path))), true)
}

func TestAnotherFileIsLeftUntouched(t *testing.T) {
	path, text := filepath.Join(t.TempDir(), "signet.db"), bytes.Repeat([]byte("not a database\n"), 100)
	expect.OK(t, os.WriteFile(path, text, 0o600))
	expect.Fails(t, expect.Err(sqlite.Open(t.Context(), path)), "not a database")
	expect.Equal(t, "unchanged", bytes.Equal(text, expect.Must(os.ReadFile(path))), true)
}
