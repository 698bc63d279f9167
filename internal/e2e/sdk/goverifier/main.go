// Command goverifier takes the Go client's verifier through the scenarios. See ../README.md.
package main

import (
	"cmp"
	"context"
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
	Op, Key, Object, Token string
	Addresses              []string
	Checks                 checks
	RetryMS                *int64 `json:"retry_ms"`
	MaxStaleMS             *int64 `json:"max_stale_ms"`
}

type checks struct {
	Audiences, Critical  []string
	Issuer, Subject, Typ string
	AnyAudience          bool   `json:"any_audience"`
	AllowMissingExpiry   bool   `json:"allow_missing_expiry"`
	LeewayMS             *int64 `json:"leeway_ms"`
	Claims               []struct {
		Name     string
		OneOf    []string `json:"one_of"`
		Contains []string
	}
}

func (c checks) options() *client.VerifyJWTOptions {
	o := &client.VerifyJWTOptions{
		Audiences: c.Audiences, Issuer: c.Issuer, Subject: c.Subject, Type: c.Typ,
		AllowAnyAudience: c.AnyAudience, AllowMissingExpiry: c.AllowMissingExpiry, UnderstoodCritical: c.Critical,
	}
	if c.LeewayMS != nil {
		o.Leeway = cmp.Or(time.Duration(*c.LeewayMS)*time.Millisecond, client.NoLeeway)
	}
	for _, claim := range c.Claims {
		o.RequiredClaims = append(o.RequiredClaims, client.ClaimRequirement(claim))
	}
	return o
}

type driver struct {
	client   *client.Client
	verifier *client.Verifier
}

func main() {
	var d driver
	for input, output := json.NewDecoder(os.Stdin), json.NewEncoder(os.Stdout); ; {
		var r request
		if err := input.Decode(&r); errors.Is(err, io.EOF) {
			return
		}
		answer := map[string]any{}
		token, err := d.call(context.Background(), r)
		if e, refused := errors.AsType[*client.Error](err); refused {
			answer["reason"], answer["message"], answer["kind"] = e.Reason, e.Message, e.Kind()
		} else if err != nil {
			log.Fatal(err)
		} else if token != nil {
			answer["claims"], answer["kid"] = string(token.Claims), token.KeyID
		}
		if err := output.Encode(answer); err != nil {
			log.Fatal(err)
		}
	}
}

func (d *driver) call(ctx context.Context, r request) (_ *client.Token, err error) {
	switch r.Op {
	case "verify_locally":
		return d.verifier.Verify(ctx, r.Object, nil)
	case "verify_jwt":
		return d.client.VerifyJWT(ctx, r.Key, r.Object, nil, r.Checks.options())
	case "verifier":
		var options []client.VerifierOption
		if r.MaxStaleMS != nil {
			options = append(options, client.WithMaxStale(time.Duration(*r.MaxStaleMS)*time.Millisecond))
		}
		d.verifier, err = d.client.NewVerifier(ctx, r.Key, r.Checks.options(), options...)
		return nil, err
	}
	options := []client.Option{client.WithToken(r.Token)}
	if r.RetryMS != nil {
		options = append(options, client.WithRetryTime(time.Duration(*r.RetryMS)*time.Millisecond))
	}
	if d.client != nil {
		_ = d.client.Close()
	}
	d.client, err = client.New(strings.Join(r.Addresses, ","), options...)
	return nil, err
}
