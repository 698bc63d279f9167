package httpapi

import (
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"

	"github.com/signet-kms/signet/internal/api/wire"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/pipeline"
)

// A request is the [pipeline.Receiver] of one call.
type request struct {
	*Handler
	ctx  context.Context
	http *http.Request
	conn *http.ResponseController
	form codec
}

// Receive implements [pipeline.Receiver].
func (r *request) Receive(into proto.Message, memory *pipeline.Reservation) error {
	encoding := strings.ToLower(r.http.Header.Get("Content-Encoding"))
	if !slices.Contains([]string{"", "identity", "gzip"}, encoding) {
		return &pipeline.Refusal{Code: codes.Unimplemented, Reason: fault.Unsupported, Message: "the request is compressed, but not with gzip, which is all that Signet takes"}
	}
	body, err := r.read(memory)
	if err != nil {
		return err
	}
	if encoding == "gzip" {
		return wire.UnmarshalGzip(body, into, memory, r.form.unmarshal)
	}
	return r.form.unmarshal(body, into)
}

// read reserves a body of unknown length in steps that double.
func (r *request) read(memory *pipeline.Reservation) (body []byte, err error) {
	const firstStep = 4 << 10
	length, left := r.http.ContentLength, r.StallTimeout
	if deadline, ok := r.ctx.Deadline(); ok {
		left = min(left, time.Until(deadline))
	}
	for {
		step := length
		if length < 0 {
			step = int64(min(max(len(body), firstStep), r.MaxMessage+1-len(body)))
		}
		if err := memory.Admit(step); err != nil {
			return nil, err
		}
		// The wait for memory is not the caller's doing.
		began, had := time.Now(), len(body)
		_ = r.conn.SetReadDeadline(began.Add(left)) // Only a closed connection refuses it.
		body = slices.Grow(body, int(step))[:had+int(step)]
		n, err := fill(r.http.Body, body[had:])
		body, left = body[:had+n], left-time.Since(began)
		switch {
		case len(body) > r.MaxMessage:
			return nil, memory.Admit(int64(len(body))) // It refuses.
		case errors.Is(err, os.ErrDeadlineExceeded):
			return nil, fault.DeadlineExceeded.Errorf("the request did not arrive within its own timeout, or the limit of %s", r.StallTimeout)
		case errors.Is(err, io.EOF), err == nil && length >= 0:
			_ = r.conn.SetReadDeadline(time.Time{}) // If it passed, the call would be cancelled.
			return body, nil
		case err != nil:
			return nil, fault.InvalidRequest.Errorf("the request was cut short")
		}
	}
}

// fill is [io.ReadFull], but tells the end of a body from a broken one.
func fill(from io.Reader, buffer []byte) (n int, err error) {
	for n < len(buffer) && err == nil {
		var more int
		more, err = from.Read(buffer[n:])
		n += more
	}
	return n, err
}
