// Package wire decodes requests within bounds, for every way in.
package wire

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/pipeline"
)

// Buffers has a size for each power of two. A pool wipes a buffer before it is
// used again, and gRPC's own would wipe a megabyte for any message over 32 KiB.
var Buffers, _ = mem.NewBinaryTieredBufferPool(11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21)

// Unmarshal reads protobuf.
func Unmarshal(wire []byte, into proto.Message) error {
	if !fewFields(wire, into.ProtoReflect().Descriptor()) {
		return errTooManyFields
	}
	if (proto.UnmarshalOptions{Merge: true}).Unmarshal(wire, into) != nil {
		return fault.Malformed.Errorf("the request is not valid protobuf, or has text that is not valid UTF-8")
	}
	return nil
}

var errBadGzip = fault.Malformed.Errorf("the request is not one valid gzip member of the size that its trailer gives")

var gzipReaders = sync.Pool{New: func() any { return new(gzip.Reader) }}

// UnmarshalGzip applies the limits to the size in the trailer (RFC 1952 §2.3.1)
// before it inflates anything, and then inflates no more than that.
func UnmarshalGzip(compressed []byte, into proto.Message, memory *pipeline.Reservation, unmarshal func([]byte, proto.Message) error) error {
	const sizeField = 4
	if len(compressed) < sizeField || !bytes.HasPrefix(compressed, []byte{0x1f, 0x8b}) {
		return errBadGzip
	}
	size := binary.LittleEndian.Uint32(compressed[len(compressed)-sizeField:])
	if err := memory.Admit(int64(size)); err != nil {
		return err
	}
	source, inflater := bytes.NewReader(compressed), gzipReaders.Get().(*gzip.Reader)
	defer gzipReaders.Put(inflater)
	defer source.Reset(nil) // The pool must not keep the request alive.
	if inflater.Reset(source) != nil {
		return errBadGzip
	}
	inflater.Multistream(false)
	wire := Buffers.Get(int(size))
	defer Buffers.Put(wire)
	if _, err := io.ReadFull(inflater, *wire); err != nil {
		return errBadGzip
	}
	// Reading on checks the sum, and that nothing follows.
	if n, err := inflater.Read(make([]byte, 1)); n > 0 || !errors.Is(err, io.EOF) || source.Len() > 0 {
		return errBadGzip
	}
	return unmarshal(*wire, into)
}

// maxFields bounds what a request grows to when it is decoded: two bytes of an
// empty list entry can become a hundred.
const maxFields = 100_000

var errTooManyFields = fault.LimitExceeded.Errorf("the request has more fields than the limit of %d", maxFields)

func fewFields(wire []byte, message protoreflect.MessageDescriptor) bool {
	return len(wire) <= 2*maxFields || countFields(wire, message) <= maxFields
}

// countFields stops at bad input, and leaves it to the decoder to refuse. No
// message of the API holds itself, so the recursion is shallow.
func countFields(wire []byte, message protoreflect.MessageDescriptor) (count int) {
	for len(wire) > 0 && count <= maxFields {
		number, kind, size := protowire.ConsumeField(wire)
		if size < 0 {
			break
		}
		if field := message.Fields().ByNumber(number); kind == protowire.BytesType && field != nil && field.Message() != nil {
			_, _, tag := protowire.ConsumeTag(wire)
			content, _ := protowire.ConsumeBytes(wire[tag:])
			count += countFields(content, field.Message())
		}
		wire, count = wire[size:], count+1
	}
	return count
}
