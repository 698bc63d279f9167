package datadir

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// An operator runs commands as root, in the folder of a service that is not root.
// This file keeps what they write there readable to that service.

// MakeLike gives f, which is new and private, the owner, group and mode of another file.
func MakeLike(f *os.File, model os.FileInfo) error {
	user, group, known := ownerOf(model)
	if known && f.Chown(user, group) != nil {
		// With another group, the model's mode could let strangers in.
		if err := f.Chown(user, -1); err != nil {
			return fmt.Errorf("cannot give it the owner of %s, so run this as that user or as root: %w", model.Name(), errors.Unwrap(err))
		}
		return nil
	}
	return f.Chmod(model.Mode().Perm())
}

// keepOwner gives f, which is to become path, the owner of the file that is there,
// or else of the folder. Only root can do that, and only root needs to.
func keepOwner(f *os.File, path string) {
	model, err := os.Stat(path)
	if err != nil || path == f.Name() {
		model, err = os.Stat(filepath.Dir(path))
		if err != nil || model.Mode()&fs.ModeSticky != 0 { // Everyone has files in such a folder.
			return
		}
	}
	if user, group, known := ownerOf(model); known && os.Geteuid() == 0 {
		_ = f.Chown(user, group) // In a container, even root may lack the right.
	}
}

// Touch makes an empty private file for its folder's owner, unless there is one.
func Touch(path string) error {
	f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	keepOwner(f, path)
	return f.Close()
}

// makeFolder is [os.MkdirAll], for the owner of the nearest folder that exists.
func makeFolder(path string) error {
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) || path == filepath.Dir(path) {
		return os.MkdirAll(path, 0o700)
	}
	if err := makeFolder(filepath.Dir(path)); err != nil {
		return err
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return err
	}
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	keepOwner(f, path)
	return f.Close()
}
