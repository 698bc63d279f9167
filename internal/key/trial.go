package key

import (
	"context"

	"github.com/signet-kms/signet/internal/jose/jwa"
)

// Try has a provider make the material of one version, as it would for a new key,
// and returns a function that uses it once in each direction. Nothing is stored.
func Try(ctx context.Context, env *Environment, name string, spec Spec) (use func(context.Context) error, err error) {
	e, err := NewEdit(env, name, nil)
	if err != nil {
		return nil, err
	}
	spec, suite, err := env.complete(spec)
	if err != nil {
		return nil, err
	}
	e.reset(suite, Record{Spec: spec, Policy: noPolicy})
	v, err := e.generate(ctx)
	if err != nil {
		return nil, err
	}
	opened, err := env.Materials.Open(ctx, e.Provider, e.ProviderSpec(v), v.Handle)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) error {
		k := v.key
		k.Private = jwa.Held(opened)
		return suite.selfTest(ctx, &k)
	}, nil
}
