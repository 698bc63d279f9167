package seal

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"strings"
)

// A stream is the magic line and then frames, each with a 32-bit length before
// it. The first frame is the envelope of a key for this stream alone. Each other
// is a chunk, sealed to its position and to whether it is the last, so that none
// can be moved, dropped or cut off.
const (
	magic     = "signet backup 1\n"
	chunkSize = 64 << 10
)

// ErrBadStream reports a stream that is not as it was written.
var ErrBadStream = errors.New("the backup is damaged or incomplete")

func chunkPlace(index uint64, last bool) []byte {
	place := binary.BigEndian.AppendUint64([]byte(magic), index)
	if last {
		return append(place, 1)
	}
	return append(place, 0)
}

func frame(content []byte) []byte {
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(content))), content...)
}

// Encrypt seals what content writes into w.
func Encrypt(ctx context.Context, w io.Writer, root RootKey, content func(io.Writer) error) error {
	box, envelope, err := New(ctx, root)
	if err != nil {
		return err
	}
	if _, err := w.Write(append([]byte(magic), frame(envelope)...)); err != nil {
		return err
	}
	chunks := &chunkWriter{w: w, box: box}
	buffered := bufio.NewWriterSize(chunks, chunkSize)
	if err := content(buffered); err != nil {
		return err
	}
	if err := buffered.Flush(); err != nil {
		return err
	}
	return chunks.put(nil, true)
}

type chunkWriter struct {
	w     io.Writer
	box   Box
	index uint64
}

func (c *chunkWriter) Write(p []byte) (n int, err error) {
	for n < len(p) && err == nil {
		chunk := p[n:min(len(p), n+chunkSize)]
		n, err = n+len(chunk), c.put(chunk, false)
	}
	return n, err
}

func (c *chunkWriter) put(chunk []byte, last bool) error {
	_, err := c.w.Write(frame(c.box.Seal(chunk, chunkPlace(c.index, last))))
	c.index++
	return err
}

// Decrypt returns the content of a stream. Only reading to [io.EOF] shows that
// it is whole.
func Decrypt(ctx context.Context, r io.Reader, root RootKey) (*Stream, error) {
	c := &chunkReader{r: bufio.NewReader(r)}
	switch first, err := c.r.ReadSlice('\n'); {
	case string(first) == magic:
	case err == nil && strings.HasPrefix(string(first), "signet backup ") && !strings.Contains(string(first), "\r"):
		return nil, errors.New("the backup was written by a newer Signet")
	default:
		return nil, errors.New("this is not a Signet backup, or it was changed by being copied as text")
	}
	envelope, err := c.frame()
	if err != nil {
		return nil, err
	}
	c.box, err = openThrough(ctx, root, envelope)
	return &Stream{c, rootEnvelope(envelope)}, err
}

// A Stream is the content of a stream, and the envelope that its root key opened.
type Stream struct {
	io.Reader
	Envelope []byte
}

type chunkReader struct {
	r     *bufio.Reader
	box   Box
	index uint64
	chunk []byte
	err   error
}

func (c *chunkReader) frame() ([]byte, error) {
	var size uint32
	if binary.Read(c.r, binary.BigEndian, &size) != nil || size > 2*chunkSize {
		return nil, ErrBadStream
	}
	content := make([]byte, size)
	if _, err := io.ReadFull(c.r, content); err != nil {
		return nil, ErrBadStream
	}
	return content, nil
}

func (c *chunkReader) Read(p []byte) (int, error) {
	for len(c.chunk) == 0 {
		if c.err != nil {
			return 0, c.err
		}
		c.chunk, c.err = c.next()
	}
	n := copy(p, c.chunk)
	c.chunk = c.chunk[n:]
	return n, nil
}

func (c *chunkReader) next() ([]byte, error) {
	sealed, err := c.frame()
	if err != nil {
		return nil, err
	}
	_, atEnd := c.r.Peek(1)
	chunk, err := c.box.Unseal(sealed, chunkPlace(c.index, errors.Is(atEnd, io.EOF)))
	c.index++
	if err != nil {
		return nil, ErrBadStream
	}
	return chunk, atEnd
}
