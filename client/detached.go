package client

import (
	"context"
	"errors"
	"fmt"
	"io"

	"google.golang.org/grpc"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// SignDetached returns a detached JWS of a payload of any size, in constant memory. The
// keys must be for ES*, RS* or PS*. It is not retried, since payload is read only once.
func (c *Client) SignDetached(ctx context.Context, key string, payload io.Reader, options *SignOptions) (string, error) {
	req, err := signRequest(key, nil, orZero(options))
	if err != nil {
		return "", err
	}
	resp, err := upload(ctx, c, c.rpc.SignDetached, &pb.SignDetachedRequest{Request: req}, payload,
		func(chunk *pb.Chunk) *pb.SignDetachedRequest { return &pb.SignDetachedRequest{Chunk: chunk} })
	return noting(orZero(options).Used, (*pb.SignResponse).GetJws)(resp.GetResponse()), err
}

// VerifyDetached is [Client.Verify] for the results of [Client.SignDetached], and any other
// detached JWS. Use nothing of the payload until it has returned no error.
func (c *Client) VerifyDetached(ctx context.Context, key, jws string, payload io.Reader, options *VerifyOptions) ([]Signature, error) {
	req, err := verifyRequest(key, jws, orZero(options))
	if err != nil {
		return nil, err
	}
	resp, err := upload(ctx, c, c.rpc.VerifyDetached, &pb.VerifyDetachedRequest{Request: req}, payload,
		func(chunk *pb.Chunk) *pb.VerifyDetachedRequest { return &pb.VerifyDetachedRequest{Chunk: chunk} })
	if err != nil {
		return nil, err
	}
	return verified(req, resp.GetResponse()).Signatures, nil
}

// chunkSize leaves a message's buffer a power of two. Every server takes twice its payload
// limit in a message, and at least the smaller size.
const chunkSize, smallestChunkSize = 1<<20 - 64, 64<<10 - 64

func upload[Req, Resp any](ctx context.Context, c *Client, open func(context.Context, ...grpc.CallOption) (grpc.ClientStreamingClient[Req, Resp], error),
	first *Req, payload io.Reader, wrap func(*pb.Chunk) *Req,
) (*Resp, error) {
	limits, err := c.GetLimits(ctx) // Unlike the stream, this waits out a restart.
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := open(ctx)
	if err != nil {
		return nil, errorOf(err)
	}
	// Send has marshalled a message when it returns, so one buffer will do.
	buffer := make([]byte, min(max(2*limits.MaxPayloadBytes, smallestChunkSize), chunkSize))
	for last, failure := false, stream.Send(first); !last && failure == nil; {
		n := 0
		for n < len(buffer) && err == nil {
			var more int
			more, err = payload.Read(buffer[n:])
			n += more
		}
		// Only io.EOF itself is the end. A reader that was cut short may wrap one.
		if last = err == io.EOF; err != nil && !last { //nolint:errorlint // See above.
			return nil, fmt.Errorf("signet: reading the payload: %w", err)
		}
		if failure = stream.Send(wrap(&pb.Chunk{Data: buffer[:n], Last: last})); failure != nil && !errors.Is(failure, io.EOF) {
			return nil, errorOf(failure)
		}
	}
	resp, err := stream.CloseAndRecv()
	return resp, errorOf(err)
}

// Limits are the bounds that a server sets on requests.
type Limits struct {
	MaxPayloadBytes int // the most that [Client.Sign] and [Client.Encrypt] take
}

// GetLimits returns the server's limits.
func (c *Client) GetLimits(ctx context.Context) (Limits, error) {
	resp, err := c.rpc.GetLimits(ctx, new(pb.GetLimitsRequest))
	return Limits{MaxPayloadBytes: int(resp.GetMaxPayloadBytes())}, err
}
