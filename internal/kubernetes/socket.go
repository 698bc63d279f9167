package kubernetes

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
)

// A socket's path has at most 103 bytes on every system, and listen needs 14 of
// them below the folder.
const (
	maxSocketPath   = 103
	maxSocketFolder = maxSocketPath - 14
)

func checkSocketPath(path string) error {
	switch {
	case strings.HasPrefix(path, "@"):
		return fmt.Errorf("%s is an abstract socket, which has no permissions; name a file", path)
	case strings.HasPrefix(path, "unix:"):
		return fmt.Errorf("%s is a URL; name the socket by its path alone", path)
	case len(path) > maxSocketPath || len(filepath.Dir(path)) > maxSocketFolder:
		return fmt.Errorf("%s is too long for a socket: the path may have %d bytes, and its folder %d", path, maxSocketPath, maxSocketFolder)
	}
	return nil
}

// listen opens a socket for its owner alone, since neither protocol has any other
// authentication. It binds in a private folder and links the socket into place, so
// that the socket is at no moment as open as the umask would leave it.
func listen(ctx context.Context, path string) (net.Listener, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return nil, err
	}
	if err := removeStaleSocket(ctx, path); err != nil {
		return nil, err
	}
	private, err := os.MkdirTemp(filepath.Dir(path), ".")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(private)
	bound := filepath.Join(private, "s")
	listener, err := new(net.ListenConfig).Listen(ctx, "unix", bound)
	if err != nil {
		return nil, err
	}
	if err = os.Chmod(bound, 0o600); err == nil {
		err = os.Link(bound, path)
	}
	if err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	// The file goes first and only once, or it could be that of a successor.
	return socket{listener, sync.OnceValue(func() error { return errors.Join(os.Remove(path), listener.Close()) })}, nil
}

type socket struct {
	net.Listener
	close func() error
}

func (s socket) Close() error { return s.close() }

// removeStaleSocket removes the socket of a process that was killed, and nothing else.
func removeStaleSocket(ctx context.Context, path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return errors.New("it exists and is not a socket")
	}
	conn, err := new(net.Dialer).DialContext(ctx, "unix", path)
	if errors.Is(err, syscall.ECONNREFUSED) {
		return os.Remove(path)
	}
	if err != nil {
		return err
	}
	return errors.Join(errors.New("it is already being served"), conn.Close())
}
