// Command provider embeds the Signet server with a key provider of its own.
//
//	mkdir /tmp/keys && go run ./examples/provider /tmp/signet /tmp/keys
//	signet key create demo --alg EdDSA --provider folder --data-dir /tmp/signet
//
// Its test runs the contract suite on that provider.
package main

import (
	"context"
	"log"
	"os"
	"os/signal"

	"github.com/signet-kms/signet/server"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: provider DATA_DIR KEY_DIR")
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	s, err := newServer(ctx, os.Args[1], os.Args[2])
	if err == nil {
		err = s.Serve(ctx)
	}
	stop()
	if err != nil {
		log.Fatal(err)
	}
}

func newServer(ctx context.Context, dataDir, keyDir string) (*server.Server, error) {
	root, err := os.OpenRoot(keyDir)
	if err != nil {
		return nil, err
	}
	return server.New(ctx, server.WithDataDir(dataDir), server.WithListen("127.0.0.1:0"), server.WithHTTPListen("off"),
		server.WithProvider("folder", folder{root}))
}
