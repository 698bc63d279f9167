package providertest

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/rsa"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/signet-kms/signet/server/provider"
)

// checks are the clauses of the contract. They share one key, because making
// one can take a backend seconds.
var checks = []struct {
	name string
	run  func(testing.TB, subject)
}{
	{"primitive", checkPrimitive},
	{"reopen", func(t testing.TB, s subject) { s.expect(t, s.open(t)) }},
	{"tampered", checkTampered},
	{"arguments", checkArguments},
	{"concurrent", checkConcurrent},
	{"context", checkContext},
	{"second key", checkSecondKey},
	{"import", checkImport},
	{"vector", checkVector},
	{"export", checkExport},
}

// expect checks that key behaves as the subject's key.
func (s subject) expect(t testing.TB, key provider.Key) {
	t.Helper()
	if !samePublic(s.key.Public(), key.Public()) {
		t.Errorf("the public key differs")
	}
	for _, c := range s.calls(t) {
		if err := c.try(t.Context(), key); err != nil {
			t.Errorf("%s: %v", c.name, err)
		}
	}
}

func checkPrimitive(t testing.TB, s subject) {
	if !fits(s.spec, s.key.Public()) {
		t.Fatalf("Public returns a %T that does not fit %+v", s.key.Public(), s.spec)
	}
	s.expect(t, s.key)
}

func checkTampered(t testing.TB, s subject) {
	if s.spec.Algorithm == "RSA1_5" {
		checkBadPadding(t, s)
		return
	}
	for _, c := range s.calls(t) {
		for i, arg := range c.args {
			if len(arg) == 0 {
				continue
			}
			variants := [][]byte{flip(arg, 0), flip(arg, len(arg)/2), flip(arg, len(arg)-1)}
			if c.authenticates {
				variants = append(variants, arg[:len(arg)-1], nil)
			}
			for _, variant := range variants {
				args := slices.Clone(c.args)
				args[i] = variant
				out, err := c.run(t.Context(), s.key, args)
				switch {
				case errors.Is(err, provider.ErrUnavailable):
					t.Errorf("%s reports a changed argument %d as an outage: %v", c.name, i, err)
				case err == nil && (c.authenticates || c.right(out)):
					t.Errorf("%s does not notice a change to argument %d", c.name, i)
				}
			}
		}
	}
}

func flip(b []byte, i int) []byte {
	b = slices.Clone(b)
	b[i] ^= 1
	return b
}

// checkBadPadding looks for Bleichenbacher's oracle (RFC 7516 §11.5).
func checkBadPadding(t testing.TB, s subject) {
	public, d := as[*rsa.PublicKey](t, s.key.Public()), as[provider.Decrypter](t, s.key)
	for name, ciphertext := range map[string][]byte{
		"bad padding": append([]byte{0}, random(public.Size()-1)...),
		"wrong size":  must(rsa.EncryptPKCS1v15(rand.Reader, public, random(16))), //nolint:staticcheck // It is what is under test.
	} {
		first, err1 := d.Decrypt(t.Context(), ciphertext, 32)
		second, err2 := d.Decrypt(t.Context(), flip(ciphertext, public.Size()-1), 32)
		if err := errors.Join(err1, err2); err != nil || len(first) != 32 || len(second) != 32 || bytes.Equal(first, second) {
			t.Errorf("%s: Decrypt = %x, then %x, %v; want 32 random bytes each time", name, first, second, err)
		}
	}
}

func checkArguments(t testing.TB, s subject) {
	spare := bytes.Repeat([]byte{0xa5}, 128) // shows an append to an argument
	for _, c := range s.calls(t) {
		var args [][]byte
		for _, arg := range c.args {
			args = append(args, slices.Concat(arg, spare)[:len(arg)])
		}
		out, err := c.run(t.Context(), s.key, args)
		if err != nil {
			t.Fatalf("%s: %v", c.name, err)
		}
		for i, arg := range args {
			whole := arg[:len(arg)+len(spare)]
			if !bytes.Equal(whole, slices.Concat(c.args[i], spare)) {
				t.Errorf("%s changed argument %d", c.name, i)
			}
			clear(whole)
		}
		if !c.right(out) {
			t.Errorf("%s: the result shares memory with an argument", c.name)
		}
		again, err := c.run(t.Context(), s.key, c.args)
		clear(out)
		if err != nil || !c.right(again) {
			t.Errorf("%s kept an argument or its result (error: %v)", c.name, err)
		}
	}
}

func checkConcurrent(t testing.TB, s subject) {
	// Each goroutine has inputs of its own, so that crossed results show.
	work := make([][]call, 8)
	for i := range work {
		work[i] = s.calls(t)
	}
	var wg sync.WaitGroup
	for _, calls := range work {
		wg.Go(func() {
			opened, err := s.provider.Open(t.Context(), s.spec, s.handle)
			if err != nil {
				t.Errorf("Open: %v", err)
				return
			}
			for _, key := range []provider.Key{s.key, opened, s.key} {
				for _, c := range calls {
					if err := c.try(t.Context(), key); err != nil {
						t.Errorf("%s: %v", c.name, err)
					}
				}
			}
		})
	}
	wg.Wait()
}

func checkContext(t testing.TB, s subject) {
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	expired, cancel := context.WithDeadline(t.Context(), time.Unix(0, 0))
	defer cancel()
	calls := s.calls(t)
	for _, ctx := range []context.Context{cancelled, expired} {
		got := map[string]error{}
		made := func(method string, handle provider.Handle, err error) {
			got[method] = err
			if err == nil {
				destroyLater(t, s.provider, handle)
			}
		}
		handle, err := s.provider.Generate(ctx, labelled(s.spec))
		made("Generate", handle, err)
		if importer, ok := s.provider.(provider.Importer); ok {
			handle, err := importer.Import(ctx, labelled(s.spec), material(s.spec))
			made("Import", handle, err)
		}
		if exporter, ok := s.provider.(provider.Exporter); ok {
			_, got["Export"] = exporter.Export(ctx, s.spec, s.handle)
		}
		_, got["Open"] = s.provider.Open(ctx, s.spec, s.handle)
		for _, c := range calls {
			_, got[c.name] = c.run(ctx, s.key, c.args)
		}
		got["Destroy"] = s.provider.Destroy(ctx, s.handle)
		for method, err := range got {
			if !errors.Is(err, ctx.Err()) {
				t.Errorf("%s = %v, want %v", method, err, ctx.Err())
			}
		}
	}
	s.expect(t, s.open(t)) // The refused Destroy must have done nothing.
}

func checkSecondKey(t testing.TB, s subject) {
	other := generate(t, s.provider, s.spec)
	for _, c := range s.calls(t) {
		switch err := c.try(t.Context(), other.key); {
		case err == nil:
			t.Errorf("%s: two generated keys are the same", c.name)
		case errors.Is(err, provider.ErrUnavailable):
			t.Errorf("%s reports the wrong key as an outage: %v", c.name, err)
		}
	}
	for _, attempt := range []string{"first", "second"} {
		if err := s.provider.Destroy(t.Context(), other.handle); err != nil {
			t.Errorf("%s Destroy: %v", attempt, err)
		}
	}
	s.expect(t, s.open(t)) // Destroying one key must leave the other.
}
