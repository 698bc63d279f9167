package cli

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"time"

	"golang.org/x/term"

	"github.com/signet-kms/signet/client"
)

// This file reads files that may be too large to hold.

// A source is a file or a pipe. On a terminal, it shows how far a long read has come.
type source struct {
	*bufio.Reader
	file        *os.File
	size, read  int64 // size is 0 if it is not known
	began, last time.Time
	onTerminal  bool
}

func openSource(path string) (*source, error) {
	file, err := openInput(path)
	if err != nil {
		return nil, err
	}
	s := &source{file: file, began: time.Now(), onTerminal: notesReachTerminal() && !term.IsTerminal(int(file.Fd()))}
	if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
		offset, _ := file.Seek(0, io.SeekCurrent) // Standard input may have been read in part.
		s.size = info.Size() - offset
	}
	s.Reader = bufio.NewReader(readerFunc(s.readFile))
	return s, nil
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }

func (s *source) readFile(p []byte) (int, error) {
	const barWidth, delay, pause = 30, 300 * time.Millisecond, 100 * time.Millisecond
	n, err := s.file.Read(p)
	s.read += int64(n)
	if !s.onTerminal || time.Since(s.began) < delay || time.Since(s.last) < pause {
		return n, err
	}
	text := readable(s.read)
	if s.size >= s.read && s.size > 0 {
		text = fmt.Sprintf("[%-*s] %s of %s", barWidth, strings.Repeat("=", int(barWidth*s.read/s.size)), text, readable(s.size))
	}
	fmt.Fprintf(os.Stderr, "\r%-60s", text)
	s.last = time.Now()
	return n, err
}

// close takes the progress bar away.
func (s *source) close() {
	if !s.last.IsZero() {
		fmt.Fprintf(os.Stderr, "\r%60s\r", "")
	}
	s.last = time.Time{}
	_ = s.file.Close() // It was only read.
}

func readable(size int64) string {
	for i, unit := range []string{"GiB", "MiB", "KiB"} {
		if one := int64(1) << (30 - 10*i); size >= one {
			return strings.TrimSuffix(fmt.Sprintf("%.1f", float64(size)/float64(one)), ".0") + " " + unit
		}
	}
	return fmt.Sprint(size, " bytes")
}

// A payload is either whole, or over the server's limit and still to be read.
type payload struct {
	whole []byte // never nil if it fits
	rest  io.Reader
	limit int
}

// readPayload asks for the limit only if the payload is not small.
func (s *session) readPayload(ctx context.Context, from *source) (p payload, err error) {
	const small, mostOfAnyServer = 1 << 10, 256 << 20
	start := bytes.NewBuffer([]byte{})
	if _, err = io.CopyN(start, from, small); err == nil {
		var limits client.Limits
		limits, err = s.GetLimits(ctx)
		if p.limit = limits.MaxPayloadBytes; errors.Is(err, client.ErrUnsupported) { // An old server does not say.
			p.limit, err = mostOfAnyServer, nil
		}
	}
	if err == nil && from.size <= int64(p.limit) {
		_, err = io.CopyN(start, from, int64(p.limit+1-start.Len()))
	}
	if errors.Is(err, io.EOF) {
		return payload{whole: start.Bytes()}, nil
	}
	p.rest = io.MultiReader(start, from)
	return p, err
}

func (p payload) tooLarge(advice string) error {
	return fmt.Errorf("the payload is over the server's limit of %s; %s", readable(int64(p.limit)), advice)
}
