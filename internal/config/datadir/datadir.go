// Package datadir knows the files of a data directory, and writes them durably.
//
// A file that it writes is private to its owner, and appears whole or not at all.
package datadir

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strings"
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
func (d Dir) Create() error { return os.MkdirAll(string(d), 0o700) }

// Database is the SQLite store.
func (d Dir) Database() string { return filepath.Join(string(d), "signet.db") }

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

// SaveLost keeps the keys of a history that the store has lost, and returns the
// file's path.
func (d Dir) SaveLost(history string, content func(io.Writer) error) (string, error) {
	path := filepath.Join(string(d), lostPrefix+history+lostSuffix)
	if err := Write(path, true, content); err != nil {
		return "", err
	}
	return path, nil
}

const lostPrefix, lostSuffix = "lost-", ".signet"

// Lost returns the files that SaveLost has written.
func (d Dir) Lost() (paths []string) {
	entries, _ := os.ReadDir(string(d)) // What cannot be listed is not reported.
	for _, entry := range entries {
		if strings.HasPrefix(entry.Name(), lostPrefix) && strings.HasSuffix(entry.Name(), lostSuffix) {
			paths = append(paths, filepath.Join(string(d), entry.Name()))
		}
	}
	return paths
}

// WriteNew writes a private file that must not exist. The file appears whole
// or not at all, and is on disk when WriteNew returns.
func WriteNew(path string, data []byte) error { return Write(path, false, bytesOf(data)) }

// Replace is like [WriteNew], and replaces a file that exists.
func Replace(path string, data []byte) error { return Write(path, true, bytesOf(data)) }

func bytesOf(data []byte) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := w.Write(data)
		return err
	}
}

// Write is [WriteNew] or [Replace] for content that is produced as a stream.
func Write(path string, replace bool, content func(io.Writer) error) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := errors.Join(content(f), f.Sync(), f.Close()); err != nil {
		return err
	}
	if replace {
		return Rename(f.Name(), path)
	}
	if err := os.Link(f.Name(), path); err != nil {
		return err
	}
	return syncDir(path)
}

// Rename moves a file within its directory, durably.
func Rename(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	return syncDir(to)
}

func syncDir(file string) error {
	if runtime.GOOS == "windows" {
		return nil // Windows cannot sync a directory.
	}
	dir, err := os.Open(filepath.Dir(file))
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
