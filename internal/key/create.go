package key

import (
	"context"
	"regexp"

	"github.com/signet-kms/signet/internal/fault"
)

// ValidName matches the name of a key, a token, an issuer or a provider. Such a
// name is safe as it stands in a URL path, a log line and a shell.
var ValidName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$`)

// Create makes a key and generates its first versions.
func Create(spec Spec, policy Policy) Change {
	return Change{Action: "create", mayCreate: true, apply: func(ctx context.Context, e *Edit) error {
		if err := e.startKey(spec, policy); err != nil || e.IsTrust() {
			return err
		}
		first, err := e.generate(ctx)
		if err != nil {
			return err
		}
		e.promote(first.Number)
		if !e.PublishesAhead() {
			return nil
		}
		// No JWK Set has ever lacked this version, so it may sign at any time.
		next, err := e.generate(ctx)
		if err == nil {
			next.State, e.Next = Next, next.Number
		}
		return err
	}}
}

// CreateEmpty is [Create] as far as it goes without a provider. It is only for checking.
func CreateEmpty(spec Spec, policy Policy) Change {
	return Change{Action: "create", mayCreate: true, apply: func(_ context.Context, e *Edit) error { return e.startKey(spec, policy) }}
}

// startKey makes the edit that of a new key with no versions.
func (e *Edit) startKey(spec Spec, policy Policy) error {
	if !ValidName.MatchString(e.Name) {
		return fault.InvalidRequest.Errorf(`%s is not a key name: use up to 128 letters, digits, ".", "_" and "-", starting with a letter or digit`,
			fault.Quote(e.Name))
	}
	if e.exists() {
		return fault.KeyExists.Errorf("a key named %q already exists", e.Name)
	}
	trusts := !policy.Trust.IsZero()
	if trusts && (spec.Provider != "" || spec.Bits != 0) {
		return fault.InvalidRequest.Errorf("a trusted issuer's key has no material, so it takes no provider or size")
	}
	spec, suite, err := e.env.complete(spec)
	if err != nil {
		return err
	}
	if trusts {
		spec = Spec{Algorithm: spec.Algorithm}
	}
	e.reset(suite, Record{Spec: spec, Policy: noPolicy})
	if err := e.setPolicy(policy); err != nil {
		return err
	}
	return e.checkAlgorithm()
}
