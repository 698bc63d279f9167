// Package httpapi is the way in for callers with no gRPC: every unary RPC, by the
// Connect protocol, as JSON or protobuf.
//
// It only translates. A request passes the same pipeline as one over gRPC, so it is
// not read until its caller is known and its memory is reserved. That is why the
// handlers of package connect are not used: they read first.
package httpapi

import (
	"context"
	_ "embed"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"mime"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"
	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/api/rpc"
	"github.com/signet-kms/signet/internal/api/wire"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/pipeline"
)

// OpenAPI describes the methods. It is generated from the protos.
//
//go:embed generated/openapi.json
var OpenAPI []byte

// A Handler serves POST /signet.v1.SignetService/METHOD. Its server must have
// [ConnContext].
type Handler struct {
	Methods       map[string]*pipeline.Method
	MaxMessage    int
	StallTimeout  time.Duration
	ConnectionAge time.Duration   // zero for no limit
	Draining      context.Context // ends when the server stops taking calls
	Tracing       *rpc.Tracing    // nil for none
}

// A codec is the form of a request, and so of its response.
type codec struct {
	unmarshal func([]byte, proto.Message) error
	marshal   func(proto.Message) ([]byte, error)
}

// A browser sends neither type to another site without asking it first, and Signet
// never agrees. So no page can use a visitor's client certificate.
var codecs = map[string]codec{
	"application/json":  {wire.UnmarshalJSON, protojson.Marshal},
	"application/proto": {wire.Unmarshal, proto.Marshal},
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if h.ConnectionAge > 0 && connectionOf(r).isOlderThan(h.ConnectionAge) {
		w.Header().Set("Connection", "close")
	}
	method := h.Methods[r.URL.Path]
	mediaType, parameters, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	form, known := codecs[mediaType]
	switch charset := parameters["charset"]; {
	case method == nil:
		http.Error(w, "there is no such unary method; /openapi.json lists them", http.StatusNotFound)
	case !known || charset != "" && !strings.EqualFold(charset, "utf-8"):
		w.Header().Set("Accept-Post", "application/json, application/proto")
		http.Error(w, "send Content-Type: application/json, as curl's --json does; gRPC has a port of its own", http.StatusUnsupportedMediaType)
	default:
		h.serve(w, r, method, mediaType, form)
	}
}

func (h *Handler) serve(w http.ResponseWriter, r *http.Request, method *pipeline.Method, mediaType string, form codec) {
	ctx, cancel, err := contextOf(r)
	defer cancel()
	if h.Draining.Err() != nil {
		err = fault.Unavailable.Errorf("the server is shutting down")
	}
	if err != nil {
		refuse(w, r, err)
		return
	}
	ctx, endSpan := h.Tracing.Start(ctx, r.URL.Path)
	conn := http.NewResponseController(w)
	_ = conn.SetWriteDeadline(time.Time{}) // Only a closed connection refuses a deadline.
	call := method.Begin(ctx)
	defer call.Reservation().Release()
	resp, err := call.Serve(&request{h, ctx, r, conn, form})
	endSpan(err)
	var body []byte
	if err == nil {
		body, err = form.marshal(resp)
	}
	if err != nil {
		_ = conn.SetWriteDeadline(time.Now().Add(h.StallTimeout))
		_ = conn.SetReadDeadline(time.Now().Add(time.Second)) // Go would wait for a short body before it answers.
		refuse(w, r, err)
		return
	}
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	defer h.limitWrite(conn, call.Reservation())()
	_, _ = w.Write(body) // It fails only if the caller has gone.
}

// limitWrite lets a large response take its time until its memory is needed, as gRPC's may.
func (h *Handler) limitWrite(conn *http.ResponseController, memory *pipeline.Reservation) (written func()) {
	if !memory.HoldsResponse() {
		_ = conn.SetWriteDeadline(time.Now().Add(h.StallTimeout))
		return func() {}
	}
	done := make(chan struct{})
	var watch sync.WaitGroup
	watch.Go(func() {
		if memory.AwaitStall(done, h.StallTimeout) {
			_ = conn.SetWriteDeadline(time.Now())
		}
	})
	return func() { close(done); watch.Wait() }
}

// A connection is the address of one connection's peer, and equals no other.
type connection struct {
	net.Addr
	opened time.Time
	jitter float64 // so that connections which began together do not end together
}

func (c *connection) isOlderThan(age time.Duration) bool {
	return float64(time.Since(c.opened)) > float64(age)*c.jitter
}

func connectionOf(r *http.Request) *connection {
	return r.Context().Value(connectionKey{}).(*connection)
}

type connectionKey struct{}

// ConnContext is for [http.Server.ConnContext].
func ConnContext(ctx context.Context, conn net.Conn) context.Context {
	return context.WithValue(ctx, connectionKey{}, &connection{conn.RemoteAddr(), time.Now(), 0.9 + rand.Float64()/5}) //nolint:gosec // Jitter needs no secrecy.
}

// contextOf gives a request the peer, metadata and deadline that gRPC would.
func contextOf(r *http.Request) (context.Context, context.CancelFunc, error) {
	from := &peer.Peer{Addr: connectionOf(r)}
	if r.TLS != nil {
		from.AuthInfo = credentials.TLSInfo{State: *r.TLS}
	}
	headers := make(metadata.MD, len(r.Header))
	for name, values := range r.Header {
		headers[strings.ToLower(name)] = values
	}
	delete(headers, "cookie")
	ctx, timeout := metadata.NewIncomingContext(peer.NewContext(r.Context(), from), headers), r.Header.Get("Connect-Timeout-Ms")
	if version := r.Header.Get("Connect-Protocol-Version"); version != "" && version != "1" {
		return ctx, func() {}, fault.InvalidRequest.Errorf("Connect-Protocol-Version must be 1")
	}
	if timeout == "" {
		return ctx, func() {}, nil
	}
	milliseconds, err := strconv.ParseUint(timeout, 10, 34)
	if err != nil {
		return ctx, func() {}, fault.InvalidRequest.Errorf("Connect-Timeout-Ms must be a number of up to ten digits")
	}
	ctx, cancel := context.WithTimeout(ctx, time.Duration(milliseconds)*time.Millisecond)
	return ctx, cancel, nil
}

var errorWriter = connect.NewErrorWriter()

// refuse writes a Connect error, and repeats in headers what a caller may act on.
func refuse(w http.ResponseWriter, r *http.Request, err error) {
	refusal := pipeline.RefusalOf(err)
	w.Header().Set("Signet-Reason", string(refusal.Reason))
	if refusal.RetryAfter > 0 {
		w.Header().Set("Retry-After", fmt.Sprint(math.Ceil(refusal.RetryAfter.Seconds())))
	}
	if refusal.Code == codes.Unauthenticated {
		w.Header().Set("WWW-Authenticate", "Bearer")
	}
	answer := connect.NewError(connect.Code(refusal.Code), errors.New(refusal.Message))
	for _, detail := range refusal.GRPCStatus().Proto().GetDetails() {
		if detail, err := connect.NewErrorDetail(detail); err == nil {
			answer.AddDetail(detail)
		}
	}
	_ = errorWriter.Write(w, r, answer) // It fails only if the caller has gone.
}
