package main

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"time"

	"github.com/signet-kms/signet/client"
)

func keyFor(w workload) string { return "bench-" + w.algorithm }

func prepareJSON(ctx context.Context, address, token string, w workload) func() error {
	method, request := "Encrypt", fields{"key": keyFor(w), "plaintext": random(w.size)}
	if w.verb == "signjwt" {
		method, request = "SignJWT", fields{"key": keyFor(w), "claims": w.claims()}
	}
	c, body := newHTTPClient(), must(json.Marshal(request))
	header := http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}}
	return func() error {
		return errorOf(send(ctx, c, http.MethodPost, "http://"+address+"/signet.v1.SignetService/"+method, header, body))
	}
}

func prepareSignet(ctx context.Context, c *client.Client, w workload) (call func() error, err error) {
	key, payload, claims, object := keyFor(w), random(w.size), json.RawMessage(w.claims()), ""
	var queue func(*client.Queue) (wait func() error)
	switch w.verb {
	case "sign":
		call = func() error { return errorOf(c.Sign(ctx, key, payload, nil)) }
		queue = func(q *client.Queue) func() error { return waitFor(q.Sign(key, payload, nil)) }
	case "verify":
		object, err = c.Sign(ctx, key, payload, nil)
		call = func() error { return errorOf(c.Verify(ctx, key, object, nil)) }
	case "signjwt":
		call = func() error { return errorOf(c.SignJWT(ctx, key, claims, nil)) }
	case "verifyjwt":
		object, err = c.SignJWT(ctx, key, claims, &client.SignJWTOptions{TTL: time.Hour})
		options := &client.VerifyJWTOptions{Audiences: []string{"orders"}}
		call = func() error { return errorOf(c.VerifyJWT(ctx, key, object, nil, options)) }
	case "encrypt":
		call = func() error { return errorOf(c.Encrypt(ctx, key, payload, nil)) }
		queue = func(q *client.Queue) func() error { return waitFor(q.Encrypt(key, payload, nil)) }
	case "decrypt":
		object, err = c.Encrypt(ctx, key, payload, nil)
		call = func() error { return errorOf(c.Decrypt(ctx, key, object, nil)) }
		queue = func(q *client.Queue) func() error { return waitFor(q.Decrypt(key, object, nil)) }
	}
	switch {
	case err != nil || w.mode == "" || w.mode == "single":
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
