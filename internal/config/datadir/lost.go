package datadir

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
)

// This file is what a server keeps of the store's history, to know after a restart
// whether the store has lost any of it.

var lostName = regexp.MustCompile(`^lost-([0-9a-f]+)\.signet$`)

// SaveLost keeps the keys of a history that the store has lost, and returns the
// file's path. Its name has the start of the history's ID.
func (d Dir) SaveLost(history string, content func(io.Writer) error) (string, error) {
	const idLength = 12
	path := filepath.Join(string(d), "lost-"+history[:min(len(history), idLength)]+".signet")
	if err := Write(path, true, content); err != nil {
		return "", err
	}
	return path, nil
}

// Lost returns the files that SaveLost has written, each with the start of its history's ID.
func (d Dir) Lost() (map[string]string, error) {
	entries, err := os.ReadDir(string(d))
	files := map[string]string{}
	for _, entry := range entries {
		if match := lostName.FindStringSubmatch(entry.Name()); match != nil {
			files[filepath.Join(string(d), entry.Name())] = match[1]
		}
	}
	return files, err
}

// Seen names the last write of the store that the server saw.
func (d Dir) Seen() string { return filepath.Join(string(d), "store.seen") }

// WriteSeen writes that file. It follows every change, so it is written in place, in one
// piece of a fixed size, and does not wait for the disk.
func (d Dir) WriteSeen(line string) error {
	const size = 256
	if err := Touch(d.Seen()); err != nil {
		return err
	}
	f, err := os.OpenFile(d.Seen(), os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = fmt.Fprintf(f, "%-*s\n", size-1, line)
	return errors.Join(err, f.Close())
}
