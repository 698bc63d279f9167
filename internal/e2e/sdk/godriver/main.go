// Command godriver takes the Go client through the scenarios. See ../README.md.
package main

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"errors"
	"io"
	"log"
	"os"
	"strings"
	"time"

	"github.com/signet-kms/signet/client"
)

type request struct {
	Op, Key, Object, Claims string
	Audience, Claim, Value  string
	Payload, AAD, Context   []byte
	Keys, Addresses         []string
	Token                   string
	TokenFile               string `json:"token_file"`
	CAFile                  string `json:"ca_file"`
	CertFile                string `json:"cert_file"`
	KeyFile                 string `json:"key_file"`
	TimeoutMS               int    `json:"timeout_ms"`
}

type answer = map[string]any

type driver struct {
	client  *client.Client
	timeout time.Duration
}

func main() {
	var d driver
	for input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout); ; {
		var r request
		if err := input.Decode(&r); errors.Is(err, io.EOF) {
			return
		}
		ctx, cancel := context.WithTimeout(context.Background(), cmp.Or(d.timeout, 30*time.Second))
		a, err := d.call(ctx, r)
		cancel()
		if err != nil {
			a = refusal(err)
		}
		must(0, output.Encode(a))
	}
}

func refusal(err error) answer {
	e, ok := errors.AsType[*client.Error](err)
	if !ok {
		log.Fatal(err)
	}
	return answer{"reason": e.Reason, "message": e.Message}
}

func (d *driver) connect(r request) (err error) {
	var options []client.Option
	if r.Token != "" {
		options = append(options, client.WithToken(r.Token))
	}
	if r.TokenFile != "" {
		options = append(options, client.WithTokenFile(r.TokenFile))
	}
	if r.CAFile != "" {
		config := &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{must(tls.LoadX509KeyPair(r.CertFile, r.KeyFile))}}
		config.RootCAs.AppendCertsFromPEM(must(os.ReadFile(r.CAFile)))
		options = append(options, client.WithTLS(config))
	}
	if d.client != nil {
		must(0, d.client.Close())
	}
	d.timeout = time.Duration(r.TimeoutMS) * time.Millisecond
	d.client, err = client.New(strings.Join(r.Addresses, ","), options...)
	return err
}

func (d *driver) call(ctx context.Context, r request) (answer, error) {
	c := d.client
	var used client.UsedVersion
	written := func(object string, err error) (answer, error) {
		return answer{"object": object, "version": used.Version, "kid": used.KeyID}, err
	}
	switch r.Op {
	case "connect":
		return answer{}, d.connect(r)
	case "sign":
		return written(c.Sign(ctx, r.Key, r.Payload, &client.SignOptions{Used: &used}))
	case "encrypt":
		return written(c.Encrypt(ctx, r.Key, r.Payload, &client.EncryptOptions{AAD: r.AAD, Context: r.Context, Used: &used}))
	case "sign_jwt":
		return written(c.SignJWT(ctx, r.Key, r.Claims, nil))
	case "verify":
		verified, err := c.Verify(ctx, r.Key, r.Object, nil)
		return answer{"payload": cmp.Or(verified, new(client.Verified)).Payload}, err
	case "decrypt":
		decrypted, err := c.Decrypt(ctx, r.Key, r.Object, &client.DecryptOptions{AAD: r.AAD, Context: r.Context})
		return answer{"payload": cmp.Or(decrypted, new(client.Decrypted)).Plaintext}, err
	case "verify_jwt":
		options, claims := &client.VerifyJWTOptions{Audiences: []string{r.Audience}}, answer{}
		if r.Claim != "" {
			options.RequiredClaims = []client.ClaimRequirement{{Name: r.Claim, OneOf: []string{r.Value}}}
		}
		_, err := c.VerifyJWT(ctx, r.Key, r.Object, &claims, options)
		return answer{"claims": string(must(json.Marshal(claims)))}, err
	case "rotate":
		rotation, err := c.RotateKey(ctx, r.Key, nil)
		if err != nil {
			return nil, err
		}
		return answer{"version": rotation.Key.Primary.Version}, nil
	case "batch":
		return signAll(ctx, c.NewBatch(), r)
	}
	var names []string
	for k, err := range c.ListKeys(ctx) {
		if err != nil {
			return nil, err
		}
		names = append(names, k.Name)
	}
	return answer{"names": names}, nil
}

func signAll(ctx context.Context, batch *client.Batch, r request) (answer, error) {
	var results []*client.Result[string]
	for _, key := range r.Keys {
		results = append(results, batch.Sign(key, r.Payload, nil))
	}
	err := batch.Run(ctx)
	var items []answer
	for _, result := range results {
		if object, err := result.Get(); err != nil {
			items = append(items, refusal(err))
		} else {
			items = append(items, answer{"object": object})
		}
	}
	return answer{"items": items}, err
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Fatal(err)
	}
	return value
}
