package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/access"
)

// The caller is an ordinary principal, whose grants are checked.
const signetConfig = `
listen: 127.0.0.1:0
http_listen: 127.0.0.1:0
data_dir: data
access:
  admin_token: false
  tokens: {bench: {sha256: %x}}
  grants:
    - {principals: ["token:bench"], keys: ["other-*"], actions: ["*"]}
    - {principals: ["token:bench"], keys: ["bench-*"], actions: [create, sign, verify, encrypt, decrypt]}
`

func startSignet(ctx context.Context) (*subject, error) {
	dir, err := os.MkdirTemp("", "bench")
	if err != nil {
		return nil, err
	}
	token, config := access.NewToken(), filepath.Join(dir, "signet.yaml")
	if err := os.WriteFile(config, fmt.Appendf(nil, signetConfig, access.HashToken(token)), 0o600); err != nil {
		return nil, err
	}
	cmd := exec.CommandContext(ctx, *signetPath, "serve", "--config", config) //nolint:gosec // The user names the binary.
	// A user's own variables could point it at a real store.
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "SIGNET_") })
	address, kill, err := spawn(cmd)
	if err != nil {
		return nil, errors.Join(err, os.RemoveAll(dir))
	}
	c, err := client.New(address, client.WithToken(token), client.WithAttempts(1))
	return &subject{
		name: "signet", pid: cmd.Process.Pid, stop: func() { kill(); _ = os.RemoveAll(dir) },
		prepare: func(ctx context.Context, w workload) (func() error, error) { return prepareSignet(ctx, c, w) },
	}, err
}

func prepareSignet(ctx context.Context, c *client.Client, w workload) (call func() error, err error) {
	key, payload, object := "bench-"+w.algorithm, random(w.size), ""
	if _, err := c.CreateKey(ctx, key, client.KeySpec{Algorithm: w.algorithm}, nil); err != nil && !errors.Is(err, client.ErrKeyExists) {
		return nil, err
	}
	var queue func(*client.Queue) (wait func() error)
	switch w.verb {
	case "sign":
		call = func() error { return errorOf(c.Sign(ctx, key, payload, nil)) }
		queue = func(q *client.Queue) func() error { return waitFor(q.Sign(key, payload, nil)) }
	case "verify":
		object, err = c.Sign(ctx, key, payload, nil)
		call = func() error { return errorOf(c.Verify(ctx, key, object, nil)) }
	case "encrypt":
		call = func() error { return errorOf(c.Encrypt(ctx, key, payload, nil)) }
		queue = func(q *client.Queue) func() error { return waitFor(q.Encrypt(key, payload, nil)) }
	case "decrypt":
		object, err = c.Encrypt(ctx, key, payload, nil)
		call = func() error { return errorOf(c.Decrypt(ctx, key, object, nil)) }
		queue = func(q *client.Queue) func() error { return waitFor(q.Decrypt(key, object, nil)) }
	}
	switch {
	case err != nil || w.mode == "":
		return call, err
	case w.mode == "stream":
		s, err := c.NewStream(ctx)
		return func() error { return queue(&s.Queue)() }, err
	}
	return func() error {
		b, waits := c.NewBatch(), make([]func() error, batchSize)
		for i := range waits {
			waits[i] = queue(&b.Queue)
		}
		err := b.Run(ctx)
		for _, wait := range waits {
			err = cmp.Or(err, wait())
		}
		return err
	}, nil
}

func errorOf[T any](_ T, err error) error { return err }

func waitFor[T any](r *client.Result[T]) func() error {
	return func() error { return errorOf(r.Get()) }
}
