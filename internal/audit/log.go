package audit

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"golang.org/x/time/rate"

	"github.com/signet-kms/signet/internal/config/datadir"
)

// A Call is one line of the log. It has no field for content.
type Call struct {
	Time      time.Time `json:"time"`
	Principal string    `json:"principal"`
	Peer      string    `json:"peer,omitzero"`
	Proxy     string    `json:"proxy,omitzero"` // the trusted one that the call came through
	Method    string    `json:"method"`
	Key       string    `json:"key,omitzero"`
	OtherKeys []string  `json:"other_keys,omitempty"`
	Version   uint32    `json:"version,omitzero"`
	// A rewrap's Key and Version are those that decrypted, and these encrypted.
	DestinationKey     string `json:"destination_key,omitzero"`
	DestinationVersion uint32 `json:"destination_version,omitzero"`

	Outcome    string `json:"outcome"`             // "OK", or the reason of the refusal
	Suppressed int64  `json:"suppressed,omitzero"` // denials left out since this principal's last
}

// A Log is a file of JSON lines.
type Log struct {
	path string

	mu   sync.Mutex
	file *os.File
	torn bool // the last write ended within a line
}

// Stdout is the path of standard output.
const Stdout = "-"

// OpenLog opens a file for appending, and creates it if need be.
func OpenLog(path string) (*Log, error) {
	l := &Log{path: path, file: os.Stdout}
	return l, l.Reopen()
}

// Reopen follows a file that was moved away. If it fails, the old one stays in use.
func (l *Log) Reopen() error {
	if l.path == Stdout {
		return nil
	}
	_ = datadir.Touch(l.path) // Opening it tells of any failure.
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return fmt.Errorf("opening the audit log: %w", err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	file, l.file = l.file, file
	return closeOwn(file)
}

// Close closes the file.
func (l *Log) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	return closeOwn(l.file)
}

func closeOwn(file *os.File) error {
	if file == os.Stdout {
		return nil
	}
	return file.Close()
}

// Write hands one line to the operating system before it returns.
func (l *Log) Write(c Call) error {
	line, err := json.Marshal(c, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	line = append(line, '\n')
	if l.torn {
		line = append([]byte{'\n'}, line...)
	}
	n, err := l.file.Write(line)
	if n > 0 {
		l.torn = n < len(line)
	}
	return err
}

// Clip bounds a name that a caller gave, and keeps none of the caller's memory.
func Clip(name string) string {
	const longest = 128
	return strings.Clone(name[:min(len(name), longest)])
}

// A Throttle keeps one principal's denials from filling the disk.
type Throttle struct {
	rate    *rate.Limiter
	skipped atomic.Int64
}

// NewThrottle allows ten lines a second, after a burst of a hundred.
func NewThrottle() *Throttle { return &Throttle{rate: rate.NewLimiter(10, 100)} }

// Allow reports whether to write a line, and how many were left out before it.
func (t *Throttle) Allow() (skipped int64, ok bool) {
	if !t.rate.Allow() {
		t.skipped.Add(1)
		return 0, false
	}
	return t.skipped.Swap(0), true
}
