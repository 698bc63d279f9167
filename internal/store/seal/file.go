package seal

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/textfile"
)

// A File is a root key of 32 bytes, kept in a file as base64 or hex.
type File struct {
	Path string
	// Create makes the file, if it is missing, when a new store needs a root
	// key. Opening an existing store never creates one.
	Create bool
}

// Wrap implements [RootKey].
func (f File) Wrap(_ context.Context, dataKey []byte) ([]byte, error) {
	box, err := f.read()
	if errors.Is(err, fs.ErrNotExist) && f.Create {
		if err := datadir.WriteNew(f.Path, newKeyText()); err != nil {
			return nil, fmt.Errorf("creating the root key: %w", err)
		}
		box, err = f.read()
	}
	if err != nil {
		return nil, err
	}
	return wrapIn(box, []byte{kindFile}, dataKey), nil
}

func newKeyText() []byte { return []byte(base64.StdEncoding.EncodeToString(random(keySize)) + "\n") }

// Target returns the path of the file itself, if f's is a symbolic link.
func (f File) Target() string {
	target, _ := filepath.EvalSymlinks(f.Path)
	return cmp.Or(target, f.Path)
}

// Next returns the file that a rotation seals the store under, before it takes
// f's place.
func (f File) Next() File { return File{Path: f.Target() + ".new", Create: true} }

// Prepare makes a file that is to succeed f, unless it is there. Whoever can read f
// must be able to read it, so it takes f's owner and mode, as does a [File.Next] that is there.
func (f File) Prepare(successor File) error {
	info, err := os.Lstat(successor.Path)
	text := newKeyText()
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil || successor.Path != f.Next().Path || !info.Mode().IsRegular():
		return err
	default:
		if text, err = os.ReadFile(successor.Path); err != nil {
			return err
		}
	}
	return datadir.ReplaceLike(successor.Path, f.Path, text)
}

// Advance makes the next key the root key. It keeps the old one, which earlier
// backups need, and returns its path.
func (f File) Advance() (kept string, err error) {
	old, err := os.ReadFile(f.Path)
	if err != nil {
		return "", err
	}
	kept = f.Target() + time.Now().UTC().Format(".until-20060102T150405.000Z")
	if err := datadir.ReplaceLike(kept, f.Path, old); err != nil {
		return "", err
	}
	return kept, datadir.Rename(f.Next().Path, f.Target())
}

// Unwrap implements [RootKey]. It also tries the next key, so a rotation can
// stop at any point. The last try covers one that has just finished.
func (f File) Unwrap(_ context.Context, envelope []byte) (dataKey []byte, err error) {
	for _, candidate := range [...]File{f, f.Next(), f} {
		if dataKey, err = candidate.unwrap(envelope); err == nil {
			break
		}
	}
	return dataKey, err
}

// Opener returns the very root key that opens an envelope, or nil if root does not. A [File]
// opens with either of two keys, and what follows from an envelope belongs under the same one.
func Opener(ctx context.Context, root RootKey, envelope []byte) RootKey {
	if _, err := root.Unwrap(ctx, envelope); err != nil {
		return nil
	}
	f, isFile := root.(File)
	if !isFile {
		return root
	}
	for _, candidate := range [...]File{f, f.Next(), f} {
		if box, err := candidate.read(); err == nil {
			if _, err := fileKey(box).Unwrap(ctx, envelope); err == nil {
				return fileKey(box)
			}
		}
	}
	return nil
}

// A fileKey is the content of a [File], which a rename cannot change.
type fileKey Box

func (k fileKey) Wrap(_ context.Context, dataKey []byte) ([]byte, error) {
	return wrapIn(Box(k), []byte{kindFile}, dataKey), nil
}

func (k fileKey) Unwrap(_ context.Context, envelope []byte) ([]byte, error) {
	if err := wrongKind(envelope, kindFile); err != nil {
		return nil, err
	}
	dataKey, err := Box(k).Unseal(envelope[1:], envelope[:1])
	if err != nil {
		return nil, ErrWrongRootKey
	}
	return dataKey, nil
}

// Opens reports whether the key in this file alone, and not the next one, opens an envelope.
func (f File) Opens(envelope []byte) bool {
	_, err := f.unwrap(envelope)
	return err == nil
}

func (f File) unwrap(envelope []byte) ([]byte, error) {
	if err := wrongKind(envelope, kindFile); err != nil {
		return nil, err
	}
	box, err := f.read()
	if err != nil {
		return nil, err
	}
	dataKey, err := box.Unseal(envelope[1:], envelope[:1])
	if err != nil {
		return nil, wrongRootKey("it was not sealed with the key in %s", f.Path)
	}
	return dataKey, nil
}

func (f File) read() (Box, error) {
	text, err := textfile.Read(f.Path)
	if errors.Is(err, fs.ErrNotExist) {
		return Box{}, fmt.Errorf("the root key is missing: %w", err)
	}
	if err != nil {
		return Box{}, fmt.Errorf("reading the root key: %w", err)
	}
	for _, decode := range []func(string) ([]byte, error){base64.StdEncoding.DecodeString, hex.DecodeString} {
		if key, err := decode(strings.TrimSpace(string(text))); err == nil && len(key) == keySize {
			return newBox(key)
		}
	}
	return Box{}, fmt.Errorf("%s is not a root key: it must hold %d bytes as base64 or hex", f.Path, keySize)
}

// wrapIn returns an envelope: a header, then the data key bound to the header.
func wrapIn(box Box, header, dataKey []byte) []byte {
	return append(header, box.Seal(dataKey, header)...)
}

func wrongRootKey(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrWrongRootKey, fmt.Sprintf(format, args...))
}
