// Package datadir knows the files of a data directory, and writes them durably.
//
// A file that it writes is private, belongs to the folder's owner, and appears whole
// or not at all.
package datadir

import (
	"fmt"
	"os"
	"path/filepath"
	"runtime"
)

// A Dir is the path of a data directory.
type Dir string

// Default returns the user's data directory.
func Default() (Dir, error) {
	if base := os.Getenv("XDG_DATA_HOME"); base != "" {
		return Dir(filepath.Join(base, "signet")), nil
	}
	find, below := os.UserHomeDir, ".local/share/signet"
	if runtime.GOOS == "darwin" || runtime.GOOS == "windows" {
		find, below = os.UserConfigDir, "signet"
	}
	base, err := find()
	if err != nil {
		return "", fmt.Errorf("there is no default data directory (%w); name one with --data-dir", err)
	}
	return Dir(filepath.Join(base, below)), nil
}

// Create makes the directory, for its owner only, if it does not exist.
func (d Dir) Create() error { return makeFolder(filepath.Clean(string(d))) }

// Database is the SQLite store.
func (d Dir) Database() string { return filepath.Join(string(d), "signet.db") }

// DatabaseCopy is the SQLite store as it was before its format was upgraded.
func (d Dir) DatabaseCopy() string { return d.Database() + ".before-upgrade" }

// RootKey is the default root key file.
func (d Dir) RootKey() string { return filepath.Join(string(d), "root.key") }

// AdminToken holds the token that may do everything.
func (d Dir) AdminToken() string { return filepath.Join(string(d), "admin.token") }

// AuditLog is the default audit log.
func (d Dir) AuditLog() string { return filepath.Join(string(d), "audit.log") }

// StoreID names the store that the directory has served, so that a lost store
// is not silently replaced by an empty one.
func (d Dir) StoreID() string { return filepath.Join(string(d), "store.id") }

// Address holds the gRPC address of the server that is running here.
func (d Dir) Address() string { return filepath.Join(string(d), "address") }
