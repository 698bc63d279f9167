package client_test

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// timeSpent returns how long a call takes on a fake clock, when every try gets this answer.
func timeSpent(t *testing.T, answer func(context.Context) error, call func(context.Context, *client.Client) error, options ...client.Option) (spent time.Duration) {
	standIn := func(ctx context.Context, _ string, _, _ any, _ *grpc.ClientConn, _ grpc.UnaryInvoker, _ ...grpc.CallOption) error {
		return answer(ctx)
	}
	unconnected := expect.Must(client.New("unix:"+t.TempDir()+"/unused", append(options, client.WithDialOptions(grpc.WithChainUnaryInterceptor(standIn)))...))
	defer unconnected.Close()
	synctest.Test(t, func(t *testing.T) {
		began := time.Now()
		expect.Refused(t, call(t.Context(), unconnected), client.KindTemporary)
		spent = time.Since(began)
	})
	return spent
}

func signJWT(ctx context.Context, c *client.Client) error {
	return expect.Err(c.SignJWT(ctx, "k", "{}", nil))
}

func TestDeadlines(t *testing.T) {
	frozen := func(ctx context.Context) error {
		select {
		case <-ctx.Done():
		case <-time.After(time.Hour):
		}
		return status.Error(codes.DeadlineExceeded, "frozen")
	}
	within := func(ctx context.Context, c *client.Client) error {
		ctx, cancel := context.WithTimeout(ctx, time.Minute)
		defer cancel()
		return signJWT(ctx, c)
	}
	rotate := func(ctx context.Context, c *client.Client) error { return expect.Err(c.RotateKey(ctx, "k", nil)) }
	expect.Equal(t, "by default", timeSpent(t, frozen, signJWT), 30*time.Second)
	expect.Equal(t, "with an option", timeSpent(t, frozen, signJWT, client.WithTimeout(time.Second)), time.Second)
	expect.Equal(t, "with none", timeSpent(t, frozen, signJWT, client.WithTimeout(0)), time.Hour)
	expect.Equal(t, "with the caller's", timeSpent(t, frozen, within), time.Minute)
	expect.Equal(t, "of a change", timeSpent(t, frozen, rotate), time.Hour)
}

func TestRetryTime(t *testing.T) {
	down := func(context.Context) error { return status.Error(codes.Unavailable, "down") }
	for given, want := range map[time.Duration]time.Duration{0: 0, 20 * time.Second: 20 * time.Second, time.Hour: 30 * time.Second} {
		expect.Equal(t, "the time for "+given.String(), timeSpent(t, down, signJWT, client.WithRetryTime(given)), want)
	}
}

func TestAURLIsNoAddress(t *testing.T) {
	for address, hint := range map[string]string{
		"https://127.0.0.1:7600": `"127.0.0.1:7600"`, "grpc://127.0.0.1/x": `"127.0.0.1:PORT"`, "HTTP://ann:hunter2@127.0.0.1:1": `"127.0.0.1:1"`,
	} {
		err := expect.Err(client.New(address))
		expect.Refused(t, err, client.KindRequest, hint, "TLS")
		expect.Equal(t, "it shows the password", strings.Contains(err.Error(), "hunter2"), false)
	}
}
