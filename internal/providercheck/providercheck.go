// Package providercheck tries a key provider with throwaway keys. They are made and
// used by the rules that the server follows, and never stored.
package providercheck

import (
	"context"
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
		progress(strings.TrimSpace(spec.Algorithm + " " + spec.Curve))
		made := &throwaway{Provider: c.Provider}
		result := c.try(ctx, spec, made)
		if ctx.Err() == nil {
			results = append(results, result)
			count[result.Outcome]++
		}
		if err := errors.Join(made.remove(ctx), ctx.Err()); err != nil {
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

func (t *throwaway) Open(ctx context.Context, _ string, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	return t.Provider.Open(ctx, spec, handle)
}

func (t *throwaway) Obtain(ctx context.Context, order key.Order) (obtained key.Obtained, err error) {
	t.label = "signet:check:" + rand.Text()[:12]
	order.Spec.Label = t.label
	if t.handle, err = t.Provider.Generate(context.WithoutCancel(ctx), order.Spec); err != nil {
		return obtained, err
	}
	opened, err := t.Provider.Open(ctx, order.Spec, t.handle)
	return key.Obtained{Label: t.label, Handle: t.handle, Key: opened}, err
}

func (t *throwaway) Destroy(ctx context.Context, _ string, handle provider.Handle) error {
	return t.Provider.Destroy(ctx, handle)
}

func (t *throwaway) remove(ctx context.Context) error {
	if t.handle == nil {
		return nil
	}
	if err := t.Provider.Destroy(context.WithoutCancel(ctx), t.handle); err != nil {
		return fmt.Errorf("the key with the label %q could not be removed, so remove it with the provider's own tools: %s", t.label, fault.Explain(err))
	}
	return nil
}
