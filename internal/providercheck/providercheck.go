// Package providercheck tries a key provider with throwaway keys. They are made and
// used by the rules that the server follows, and never stored.
package providercheck

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/server/provider"
)

// MostUses is how often a key is used to time it, unless that takes over a second.
const MostUses = 20

// An Outcome is what became of one algorithm.
type Outcome string

// The outcomes.
const (
	Works       Outcome = "works"
	Unsupported Outcome = "unsupported"
	Failed      Outcome = "failed"
)

// A Result is one row of a check.
type Result struct {
	Algorithm string  `json:"alg"`
	Curve     string  `json:"curve,omitempty"`
	Outcome   Outcome `json:"outcome"`
	Detail    string  `json:"detail,omitempty"`
	// Create is how long a new version takes. Use is the median time to sign and
	// verify, or to encrypt and decrypt, one call at a time.
	Create time.Duration `json:"create_ns,omitempty"`
	Use    time.Duration `json:"operation_ns,omitempty"`
}

// Specs returns the named algorithms, or all of them, on each of their curves.
func Specs(names []string) (specs []key.Spec, err error) {
	for _, name := range names {
		if jwa.Lookup(name) == nil {
			return nil, fmt.Errorf("%s is not an algorithm; names are case-sensitive, as in ES256", fault.Quote(name))
		}
	}
	for _, a := range jwa.Algorithms() {
		if len(names) > 0 && !slices.Contains(names, a.Name) {
			continue
		}
		curves := []string{""}
		if len(a.Curves) > 1 {
			curves = a.Curves
		}
		for _, curve := range curves {
			specs = append(specs, key.Spec{Algorithm: a.Name, Curve: curve})
		}
	}
	return specs, nil
}

// A Check is that of one provider.
type Check struct {
	Name     string
	Provider provider.Provider
	Limits   key.Limits
	// Patience is how long a new key may be refused, as under an AWS policy that goes by tags.
	Patience time.Duration
}

// Run tries each spec, and tells progress which is next, or "" at the end. It stops
// at a key that it cannot remove, so as to leave no more.
func (c Check) Run(ctx context.Context, specs []key.Spec, progress func(next string)) (results []Result, err error) {
	if checker, ok := c.Provider.(provider.Checker); ok {
		if err := checker.Check(ctx); err != nil {
			return nil, fmt.Errorf("provider %q cannot be used: %s", c.Name, fault.Explain(err))
		}
	}
	defer progress("")
	count := map[Outcome]int{}
	for _, spec := range specs {
		result, left := c.tryAndRemove(ctx, spec, progress)
		if ctx.Err() == nil {
			results = append(results, result)
			count[result.Outcome]++
		}
		if err := errors.Join(left, ctx.Err()); err != nil {
			return results, err
		}
	}
	switch {
	case count[Failed] > 0:
		return results, fmt.Errorf("%d of %d failed", count[Failed], len(results))
	case count[Works] == 0:
		return results, errors.New("the provider has none of these algorithms")
	}
	return results, nil
}

func (c Check) tryAndRemove(ctx context.Context, spec key.Spec, progress func(string)) (Result, error) {
	made, name := &throwaway{Provider: c.Provider}, strings.TrimSpace(spec.Algorithm+" "+spec.Curve)
	progress(name)
	result := c.try(ctx, spec, made)
	for began, pause := time.Now(), time.Second; ; pause = min(2*pause, 30*time.Second) {
		err := made.remove(ctx)
		if err == nil || ctx.Err() != nil || time.Since(began) >= c.Patience {
			return result, err
		}
		progress(name + ": waiting for the provider")
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
		if result.Outcome == Failed && made.handle != nil {
			result = c.try(ctx, spec, made)
		}
	}
}

func (c Check) try(ctx context.Context, spec key.Spec, made *throwaway) Result {
	result := Result{Algorithm: spec.Algorithm, Curve: spec.Curve, Outcome: Works}
	began := time.Now()
	use, err := key.Try(ctx, &key.Environment{Now: time.Now, Limits: c.Limits, DefaultProvider: c.Name, Materials: made}, "check", spec)
	if err == nil {
		result.Create = time.Since(began)
		result.Use, err = median(ctx, use)
	}
	switch {
	case errors.Is(err, provider.ErrUnsupported):
		result.Outcome = Unsupported
	case err != nil:
		result.Outcome, result.Detail = Failed, fault.Explain(err)
	}
	return result
}

func median(ctx context.Context, use func(context.Context) error) (time.Duration, error) {
	var times []time.Duration
	for began := time.Now(); len(times) == 0 || len(times) < MostUses && time.Since(began) < time.Second; {
		start := time.Now()
		if err := use(ctx); err != nil {
			return 0, err
		}
		times = append(times, time.Since(start))
	}
	slices.Sort(times)
	return times[len(times)/2], nil
}

// A throwaway is the [key.Materials] of one trial, which makes one key.
type throwaway struct {
	Provider provider.Provider
	label    string
	handle   provider.Handle
}

func (t *throwaway) Has(string) bool           { return true }
func (t *throwaway) CheckExports(string) error { return provider.ErrUnsupported }

func (t *throwaway) Export(context.Context, string, provider.Spec, provider.Handle) (crypto.PrivateKey, error) {
	return nil, provider.ErrUnsupported
}

func (t *throwaway) Open(ctx context.Context, _ string, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	return t.Provider.Open(ctx, spec, handle)
}

func (t *throwaway) Obtain(ctx context.Context, order key.Order) (obtained key.Obtained, err error) {
	t.label = cmp.Or(t.label, "signet:check:"+rand.Text()[:12])
	order.Spec.Label = t.label
	if t.handle == nil {
		if t.handle, err = t.Provider.Generate(context.WithoutCancel(ctx), order.Spec); err != nil {
			t.findLost(ctx, err)
			return obtained, err
		}
	}
	opened, err := t.Provider.Open(ctx, order.Spec, t.handle)
	return key.Obtained{Label: t.label, Handle: t.handle, Key: opened}, err
}

// findLost looks for a key that the provider made although it reported an outage.
func (t *throwaway) findLost(ctx context.Context, failure error) {
	if lister, ok := t.Provider.(provider.Lister); ok && errors.Is(failure, provider.ErrUnavailable) {
		if found, _ := lister.List(context.WithoutCancel(ctx), t.label); len(found) > 0 { // If not, the failure gives the label.
			t.handle = found[0].Handle
		}
	}
}

func (t *throwaway) Destroy(ctx context.Context, _ string, handle provider.Handle) error {
	return t.Provider.Destroy(ctx, handle)
}

func (t *throwaway) remove(ctx context.Context) error {
	if t.handle == nil {
		return nil
	}
	if err := t.Provider.Destroy(context.WithoutCancel(ctx), t.handle); err != nil {
		name := t.label
		if bytes.HasPrefix(t.handle, []byte("arn:")) { // AWS's tools take no label.
			name += " (" + string(t.handle) + ")"
		}
		return fmt.Errorf("the key %s could not be removed, so remove it with the provider's own tools: %s", name, fault.Explain(err))
	}
	return nil
}
