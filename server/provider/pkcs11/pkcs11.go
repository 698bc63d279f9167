//go:build cgo

package pkcs11

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	p11 "github.com/miekg/pkcs11"
	"golang.org/x/sync/semaphore"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/textfile"
	"github.com/signet-kms/signet/server/provider"
)

// A Provider holds keys in one token.
type Provider struct {
	config     Config
	module     *module
	turns      chan struct{} // bounds the sessions
	generating *semaphore.Weighted
	health     deviceHealth

	mu       sync.RWMutex // held for reading while a session is in use
	current  *login
	failure  error // of the last attempt to log in
	failedAt time.Time
	pins     pinFailures
	closed   bool
}

var _ interface {
	provider.Provider
	provider.Adopter
	provider.Lister
	provider.Checker
	provider.Protector
} = (*Provider)(nil)

// New loads the module. It logs in on first use, so a token that is down stops
// nothing else.
func New(c Config) (*Provider, error) {
	if _, err := textfile.ReadSecret(c.PINFile); err != nil {
		return nil, fmt.Errorf("the PIN: %w", err)
	}
	m, err := load(c.Module)
	if err != nil {
		return nil, err
	}
	return &Provider{
		config: c, module: m, generating: semaphore.NewWeighted(1),
		turns: make(chan struct{}, cmp.Or(max(c.Sessions, 0), 8)), pins: pinFailures{},
	}, nil
}

// Close logs out and unloads the module. If the token is stuck in a call, it
// does so whenever that ends.
func (p *Provider) Close() error {
	done := make(chan struct{})
	go func() {
		defer close(done)
		p.mu.Lock()
		defer p.mu.Unlock()
		p.disconnect()
		if !p.closed {
			p.module.release()
		}
		p.closed = true
	}()
	select {
	case <-done:
		return nil
	case <-time.After(operationTimeout):
		return errors.New("the PKCS#11 token is not answering")
	}
}

// Generate implements [provider.Provider].
func (p *Provider) Generate(ctx context.Context, spec provider.Spec) (provider.Handle, error) {
	k, ok := kindOf(spec.Algorithm)
	if !ok || !fits(spec) {
		return nil, provider.ErrUnsupported
	}
	// Making an RSA key is slow, and must leave the other sessions free.
	if k.keyType == p11.CKK_RSA {
		if err := p.generating.Acquire(ctx, 1); err != nil {
			return nil, err
		}
		defer p.generating.Release(1)
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// The token goes on when a caller hangs up, and what it makes must not be lost.
	ctx, began := context.WithoutCancel(ctx), time.Now()
	n := name{Label: spec.Label, ID: newID()}
	_, err := run(ctx, p, generateTimeout, func(s session) (any, error) {
		if !s.login.mechanisms[k.generate] || !s.login.mechanisms[k.mechanism] {
			return nil, provider.ErrUnsupported
		}
		// An attempt whose session was lost may have left objects.
		if err := s.destroy(n); err != nil {
			return nil, err
		}
		return nil, s.create(n, k, spec)
	})
	if err != nil && time.Since(began) >= generateTimeout {
		err = fault.Suffix(err, "it may yet make a key with the label %q", n.Label)
	}
	if err != nil {
		return nil, err
	}
	handle, _ := json.Marshal(n)
	if err := p.tryOAEP(ctx, k, spec, handle); err != nil {
		if left := p.Destroy(ctx, handle); left != nil {
			return nil, fault.Prefix(left, "the unusable key %s is left in the token", fault.Quote(n.Label))
		}
		return nil, err
	}
	return handle, nil
}

// tryOAEP checks that the token can decrypt with a key, if it is for OAEP.
func (p *Provider) tryOAEP(ctx context.Context, k kind, spec provider.Spec, handle provider.Handle) error {
	if k.mechanism != p11.CKM_RSA_PKCS_OAEP {
		return nil
	}
	opened, err := p.Open(ctx, spec, handle)
	if err != nil {
		return err
	}
	return opened.(decrypter).checkHash(ctx)
}

func parseHandle(handle provider.Handle) (n name, err error) {
	// An empty name would match every object in the token.
	if json.Unmarshal(handle, &n) != nil || n.Label == "" && len(n.ID) == 0 {
		return n, errors.New("pkcs11: the handle is not one of this provider's")
	}
	return n, nil
}

// Open implements [provider.Provider].
func (p *Provider) Open(ctx context.Context, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	n, err := parseHandle(handle)
	if err != nil {
		return nil, err
	}
	kind, ok := kindOf(spec.Algorithm)
	if !ok {
		return nil, provider.ErrUnsupported
	}
	return run(ctx, p, operationTimeout, func(s session) (provider.Key, error) {
		k := &key{provider: p, name: n, kind: kind, hash: jwa.Lookup(spec.Algorithm).Hash}
		object, public, err := k.locate(s)
		if err != nil {
			return nil, err
		}
		k.public = public
		k.found.Store(&location{s.login, object})
		return kind.open(k), nil
	})
}

// Destroy implements [provider.Provider].
func (p *Provider) Destroy(ctx context.Context, handle provider.Handle) error {
	n, err := parseHandle(handle)
	if err != nil {
		return err
	}
	_, err = run(ctx, p, operationTimeout, func(s session) (any, error) { return nil, s.destroy(n) })
	return err
}
