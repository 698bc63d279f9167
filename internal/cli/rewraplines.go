package cli

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"google.golang.org/grpc/codes"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/client/agefile"
)

// This file is `signet rewrap --lines`. It writes one line for each that it reads, in
// order, and a line that fails goes out as it came.

const (
	batchLines, batchBytes = 200, 1 << 20
	longestLine            = 32 << 20
)

// A record is a line that says more than its object.
type record struct {
	ID            jsontext.Value `json:"id,omitzero"`
	Object        string         `json:"object"`
	AAD           string         `json:"aad,omitzero"`
	AADBase64     []byte         `json:"aad_base64,omitzero"`
	Context       string         `json:"context,omitzero"`
	ContextBase64 []byte         `json:"context_base64,omitzero"`
	Error         string         `json:"error,omitzero"`
}

type line struct {
	number   int
	text     []byte
	record   record
	isRecord bool
	err      error
}

// parse takes a JSON object for a record, unless it has "ciphertext" and "iv", as a JWE does.
func (l *line) parse() {
	var members map[string]jsontext.Value
	if l.isRecord = json.Unmarshal(l.text, &members) == nil && (members["ciphertext"] == nil || members["iv"] == nil); !l.isRecord {
		l.record.Object = string(bytes.TrimSpace(l.text))
		return
	}
	r := &l.record
	switch {
	case json.Unmarshal(l.text, r, json.RejectUnknownMembers(true)) != nil || r.Object == "":
		l.isRecord, l.err = false, errors.New(`a record has the text "object", and may have only "id", "aad" or "aad_base64", and "context" or "context_base64"`)
	case r.AAD != "" && len(r.AADBase64) > 0 || r.Context != "" && len(r.ContextBase64) > 0:
		l.err = errors.New("the record has a value both as text and in base64")
	}
}

func (l *line) options(base client.RewrapOptions) *client.RewrapOptions {
	r := l.record
	base.AAD = []byte(cmp.Or(r.AAD, string(r.AADBase64), string(base.AAD)))
	base.Context = []byte(cmp.Or(r.Context, string(r.ContextBase64), string(base.Context)))
	return &base
}

type lineRewrapper struct {
	*session
	key     string
	options client.RewrapOptions
	in      *bufio.Reader
	out     *bufio.Writer

	read, moved, failed int
	progress            bool
}

func rewrapLines(ctx context.Context, s *session, key string, options client.RewrapOptions) error {
	source, err := openInput(fileArgument(s.args, 0))
	if err != nil {
		return err
	}
	defer source.Close()
	r := &lineRewrapper{session: s, key: key, options: options, in: bufio.NewReaderSize(source, batchBytes), out: bufio.NewWriter(os.Stdout)}
	r.progress = notesReachTerminal() && !isTerminal()
	for err == nil {
		err = r.nextBatch(ctx)
	}
	r.note("Rewrapped %d; %d failed.", r.moved, r.failed)
	switch {
	case !errors.Is(err, io.EOF):
		return err
	case r.failed == 0:
		return nil
	}
	if err = errors.New("the lines that failed still hold their old objects"); r.moved == 0 {
		return err // The input may not have been lines at all, so it must not be replaced.
	}
	return completeError{err}
}

func (r *lineRewrapper) note(format string, args ...any) {
	if r.progress {
		fmt.Fprintf(os.Stderr, "\r%50s\r", "")
	}
	note(format, args...)
}

func (r *lineRewrapper) nextBatch(ctx context.Context) error {
	first := r.read + 1
	lines, unread := r.readBatch()
	if err := r.rewrap(ctx, slices.DeleteFunc(slices.Clone(lines), func(l *line) bool { return l.err != nil || l.record.Object == "" }), 0); err != nil {
		return fmt.Errorf("stopped before line %d: %w", first, err)
	}
	for _, l := range lines {
		r.write(l)
	}
	if r.progress {
		fmt.Fprintf(os.Stderr, "\r%d rewrapped, %d failed", r.moved, r.failed)
	}
	return cmp.Or(r.out.Flush(), unread)
}

// readBatch stops early when no more input is at hand, so that a slow pipe gets its answers.
func (r *lineRewrapper) readBatch() (lines []*line, err error) {
	for size := 0; err == nil && len(lines) < batchLines && size < batchBytes && (lines == nil || r.in.Buffered() > 0); {
		var text []byte
		if text, err = r.readLine(); len(text) == 0 && err != nil {
			break
		}
		r.read++
		l := &line{number: r.read, text: bytes.TrimRight(bytes.TrimPrefix(text, []byte("\ufeff")), "\r\n")}
		l.parse()
		lines, size = append(lines, l), size+len(text)
	}
	return lines, err
}

func (r *lineRewrapper) readLine() (text []byte, err error) {
	for err = bufio.ErrBufferFull; errors.Is(err, bufio.ErrBufferFull); {
		var part []byte
		part, err = r.in.ReadSlice('\n')
		if text = append(text, part...); len(text) > longestLine {
			return nil, fmt.Errorf("stopped before line %d, which is longer than 32 MiB", r.read+1)
		}
	}
	if r.read == 0 && (bytes.HasPrefix(text, []byte{0xff, 0xfe}) || bytes.HasPrefix(text, []byte{0xfe, 0xff})) {
		return nil, errors.New("the input is UTF-16; save it as UTF-8")
	}
	if r.read == 0 && agefile.Detect(text) {
		return nil, usagef("--lines does not apply to an age file")
	}
	return text, err
}

// rewrap returns an error only if no later line could do better.
func (r *lineRewrapper) rewrap(ctx context.Context, lines []*line, tries int) error {
	const mostTries = 100 // with no line getting through
	if len(lines) == 0 {
		return nil
	}
	batch, results := r.NewBatch(), make([]*client.Result[string], len(lines))
	for i, l := range lines {
		results[i] = batch.Rewrap(r.key, l.record.Object, l.options(r.options))
	}
	if err := batch.Run(ctx); errors.Is(err, client.ErrLimitExceeded) && len(lines) > 1 {
		if err := r.rewrap(ctx, lines[:len(lines)/2], 0); err != nil {
			return err
		}
		return r.rewrap(ctx, lines[len(lines)/2:], 0)
	}
	var again []*line
	var wait time.Duration
	for i, l := range lines {
		jwe, err := results[i].Get()
		refusal, _ := errors.AsType[*client.Error](err)
		switch l.err = err; {
		case err == nil:
			l.record.Object = jwe
		case refusal == nil:
			return err
		case refusal.RetryAfter > 0 && tries < mostTries:
			again, wait = append(again, l), max(wait, refusal.RetryAfter)
		case refusal.Code != codes.InvalidArgument && refusal.Code != codes.FailedPrecondition:
			return err
		}
	}
	if len(again) == 0 {
		return nil
	}
	if len(again) < len(lines) {
		tries = 0
	}
	time.Sleep(max(wait, 100*time.Millisecond))
	return r.rewrap(ctx, again, tries+1)
}

func (r *lineRewrapper) write(l *line) {
	text := []byte(l.record.Object)
	switch l.record.Error = ""; {
	case l.err != nil:
		r.failed++
		text, l.record.Error = l.text, strings.TrimPrefix(l.err.Error(), "signet: ")
		r.note("line %d: %s", l.number, l.record.Error)
	case l.record.Object != "":
		r.moved++
	}
	if l.isRecord {
		text, _ = json.Marshal(l.record, jsontext.AllowInvalidUTF8(true)) // It was read from JSON.
	}
	if isTerminal() {
		text = []byte(printable(string(text)))
	}
	_, _ = r.out.Write(append(text, '\n')) // Flush reports a failure.
}
