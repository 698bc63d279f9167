package client_test

import (
	"context"
	"errors"
	"io"
	"log"
	"os"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

// The examples share one server, with the keys "cards" and "sessions".
var (
	ctx context.Context
	c   *client.Client
)

func TestMain(m *testing.M) {
	dir := expect.Must(os.MkdirTemp("", "signet"))
	var stop context.CancelFunc
	ctx, stop = context.WithCancel(context.Background())
	s := expect.Must(server.New(ctx, servertest.Options(dir, io.Discard)...))
	done := make(chan error)
	go func() { done <- s.Serve(ctx) }()

	token := string(expect.Must(os.ReadFile(datadir.Dir(dir).AdminToken())))
	err := errors.Join(os.Setenv("SIGNET_ADDR", s.Addr()), os.Setenv("SIGNET_TOKEN", token))
	c = expect.Must(client.New(s.Addr(), client.WithToken(token)))
	expect.Must(c.CreateKey(ctx, "cards", client.KeySpec{Algorithm: "A256KW"}, nil))
	expect.Must(c.CreateKey(ctx, "sessions", client.KeySpec{Algorithm: "ES256"}, nil))

	m.Run()
	stop()
	if err := errors.Join(err, <-done, os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
}
