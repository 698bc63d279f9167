package rpc

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"io"
	"log/slog"
	"net"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"
	"google.golang.org/grpc/test/bufconn"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/signet-kms/signet/internal/api/wire"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/pipeline"
)

// A framedStream is gRPC's internal stream. Its public API reads a message whole,
// so a thousand callers could each have the largest in memory before one could be
// refused. These methods tell the size first, while flow control holds the rest
// back at the sender, and can end a read that has stalled.
type framedStream interface {
	ReadMessageHeader(header []byte) error
	Read(n int) (mem.BufferSlice, error)
	RecvCompress() string
	SetSendCompress(name string) error
	WriteStatus(*status.Status) error
}

// A transport reads the requests of one call.
type transport struct {
	ctx    context.Context
	frames framedStream    // nil with a version of gRPC that has another stream
	decode func(any) error // the public way, for that case
	// How long a request may take to begin, with 0 for ever, and then to arrive.
	idleTimeout, stallTimeout time.Duration
	watchdog                  *watchdog
	interrupted               atomic.Pointer[error]
}

func (w *watchdog) newTransport(ctx context.Context, decode func(any) error, idleTimeout, stallTimeout time.Duration) *transport {
	t := &transport{ctx: ctx, decode: decode, idleTimeout: idleTimeout, stallTimeout: stallTimeout, watchdog: w}
	t.frames, _ = grpc.ServerTransportStreamFromContext(ctx).(framedStream)
	// gRPC would answer in kind. The length of a compressed response tells of the
	// secrets in it, and its copy would be memory that nothing has reserved.
	if t.frames != nil && t.frames.RecvCompress() != "" {
		_ = t.frames.SetSendCompress(encoding.Identity) // Nothing has been sent yet.
	}
	return t
}

var errNoMessage = fault.InvalidRequest.Errorf("the call has no request")

// Receive implements [pipeline.Receiver]. It returns errNoMessage at the end of a stream.
func (t *transport) Receive(req proto.Message, memory *pipeline.Reservation) error {
	if t.frames == nil {
		err := t.decode(req)
		if errors.Is(err, io.EOF) {
			return errNoMessage
		}
		return err
	}
	t.watchdog.watch(t, t.idleTimeout)
	defer t.watchdog.forget(t)
	var header [5]byte
	if err := t.frames.ReadMessageHeader(header[:]); errors.Is(err, io.EOF) && t.interruption() == nil {
		return errNoMessage
	} else if err != nil {
		return t.cutShort()
	}
	compressed, size := header[0] != 0, binary.BigEndian.Uint32(header[1:])
	if compressed && t.frames.RecvCompress() != gzip.Name {
		return fault.Unsupported.Errorf("the request is compressed, but not with gzip, which is all that Signet takes")
	}
	t.watchdog.forget(t) // The wait for memory is not the caller's doing.
	if err := memory.Admit(int64(size)); err != nil {
		return err
	}
	t.watchdog.watch(t, t.stallTimeout)
	data, err := t.frames.Read(int(size))
	if err != nil {
		return t.cutShort()
	}
	t.watchdog.forget(t)
	defer data.Free()
	whole := data.MaterializeToBuffer(wire.Buffers)
	defer whole.Free()
	if compressed {
		return wire.UnmarshalGzip(whole.ReadOnlyData(), req, memory, wire.Unmarshal)
	}
	return wire.Unmarshal(whole.ReadOnlyData(), req)
}

// interrupt answers the call with err, which ends a read that is under way.
func (t *transport) interrupt(err error) {
	if t.frames != nil && t.interrupted.CompareAndSwap(nil, &err) {
		_ = t.frames.WriteStatus(withReason(t.ctx, err).GRPCStatus()) // It fails only if the caller has gone.
	}
}

// interruption returns what the call was answered with, or nil.
func (t *transport) interruption() error {
	if why := t.interrupted.Load(); why != nil {
		return *why
	}
	return nil
}

func (t *transport) cutShort() error {
	return cmp.Or(t.interruption(), t.ctx.Err(), fault.InvalidRequest.Errorf("the request was cut short"))
}

// warnUnlessFramed makes one call within the process, to see whether the version
// of gRPC that is linked in has a [framedStream]. The type is internal, so there
// is no other way to ask.
func warnUnlessFramed(ctx context.Context, log *slog.Logger, options ...grpc.ServerOption) {
	var framed atomic.Bool
	probe := grpc.NewServer(append(options, grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
		_, ok := grpc.ServerTransportStreamFromContext(stream.Context()).(framedStream)
		framed.Store(ok)
		return nil
	}))...)
	defer probe.Stop()
	pipe := bufconn.Listen(4 << 10)
	go probe.Serve(pipe) //nolint:errcheck // It ends with Stop.
	conn, err := grpc.NewClient("passthrough:probe", grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) { return pipe.DialContext(ctx) }))
	if err == nil {
		_ = conn.Invoke(ctx, "/signet.Probe/Probe", new(emptypb.Empty), new(emptypb.Empty)) // It has no response.
		_ = conn.Close()
	}
	if !framed.Load() && ctx.Err() == nil {
		log.Warn("this version of gRPC cannot tell a request's size before it is read, so limits.bytes_in_flight and "+
			"limits.stall_timeout do not apply to requests; build with the version in Signet's go.mod", "grpc", grpc.Version)
	}
}
