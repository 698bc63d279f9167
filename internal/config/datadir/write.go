package datadir

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
)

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

// ReplaceLike is [Replace] for a file that must be as readable as model is, to the same users.
func ReplaceLike(path, model string, data []byte) error {
	info, err := os.Stat(model)
	if err != nil {
		return err
	}
	return write(path, true, func(f *os.File) error {
		if err := MakeLike(f, info); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
		return bytesOf(data)(f)
	})
}

// Write is [WriteNew] or [Replace] for content that is produced as a stream.
func Write(path string, replace bool, content func(io.Writer) error) error {
	return write(path, replace, func(f *os.File) error {
		keepOwner(f, path)
		return content(f)
	})
}

func write(path string, replace bool, fill func(*os.File) error) error {
	f, err := os.CreateTemp(filepath.Dir(path), "."+filepath.Base(path)+".*")
	if err != nil {
		return err
	}
	defer os.Remove(f.Name())
	if err := errors.Join(fill(f), f.Sync(), f.Close()); err != nil {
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
