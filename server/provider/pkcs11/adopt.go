//go:build cgo

package pkcs11

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/go-json-experiment/json"
	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/server/provider"
)

// parseReference reads a key's label, or "id:" and its ID in hex.
func parseReference(reference string) (name, error) {
	digits, byID := strings.CutPrefix(reference, "id:")
	if !byID && reference != "" {
		return name{Label: reference}, nil
	}
	id, err := hex.DecodeString(digits)
	if err != nil || len(id) == 0 {
		return name{}, fault.InvalidRequest.Errorf(`a key in a PKCS#11 token is named by its label, or by "id:" and its ID in hex`)
	}
	return name{ID: id}, nil
}

// Adopt implements [provider.Adopter]. The reference is the key's label, or
// "id:" and its ID in hex.
func (p *Provider) Adopt(ctx context.Context, spec provider.Spec, reference string) (provider.Handle, error) {
	k, ok := kindOf(spec.Algorithm)
	if !ok {
		return nil, provider.ErrUnsupported
	}
	wanted, err := parseReference(reference)
	if err != nil {
		return nil, err
	}
	handle, err := run(ctx, p, operationTimeout, func(s session) (provider.Handle, error) {
		if !s.login.mechanisms[k.mechanism] {
			return nil, provider.ErrUnsupported
		}
		object, err := s.findOne(wanted, k.class(), k.keyTypes()...)
		if errors.Is(err, errNoKey) {
			return nil, fault.InvalidKey.Errorf("the token must have exactly one key for %s named %s", spec.Algorithm, fault.Quote(reference))
		} else if err != nil {
			return nil, err
		}
		if err := s.checkAdoptable(object, k, spec); err != nil {
			return nil, err
		}
		n, err := s.nameOf(object)
		if err != nil {
			return nil, err
		}
		if !utf8.ValidString(n.Label) {
			n.Label = "" // It was found by its ID.
		}
		if _, err := s.publicOf(n, k, object); errors.Is(err, errNoPublicKey) {
			return nil, fault.InvalidKey.Errorf("%v", err)
		} else if err != nil {
			return nil, err
		}
		return json.Marshal(n)
	})
	if err != nil {
		return nil, err
	}
	if err := p.tryOAEP(ctx, k, spec, handle); err != nil {
		return nil, err
	}
	return handle, nil
}

func (s session) checkAdoptable(object p11.ObjectHandle, k kind, spec provider.Spec) error {
	for _, use := range k.uses {
		if permitted, err := s.readFlag(object, uint(use)); err != nil || !permitted {
			return cmp.Or(err, fault.InvalidKey.Errorf("the key's attributes in the token do not permit %s", spec.Algorithm))
		}
	}
	if allowed, err := s.allowsMechanism(object, k.mechanism); err != nil || !allowed {
		return cmp.Or(err, fault.InvalidKey.Errorf("the key's CKA_ALLOWED_MECHANISMS does not permit %s", spec.Algorithm))
	}
	if k.secret() {
		return s.checkLength(object, spec)
	}
	if always, err := s.readFlag(object, p11.CKA_ALWAYS_AUTHENTICATE); err != nil || always {
		return cmp.Or(err, fault.InvalidKey.Errorf("the key has CKA_ALWAYS_AUTHENTICATE, so it needs the PIN for each use, and Signet gives it only to log in"))
	}
	return nil
}

// allowsMechanism takes a key with no list of mechanisms to allow them all.
func (s session) allowsMechanism(object p11.ObjectHandle, mechanism uint) (bool, error) {
	list, err := s.readOptional(object, p11.CKA_ALLOWED_MECHANISMS)
	wanted := p11.NewAttribute(p11.CKA_ALLOWED_MECHANISMS, mechanism).Value
	for listed := range slices.Chunk(list, len(wanted)) {
		if bytes.Equal(listed, wanted) {
			return true, nil
		}
	}
	return len(list) == 0, err
}

func (s session) checkLength(object p11.ObjectHandle, spec provider.Spec) error {
	length, err := s.readNumber(object, p11.CKA_VALUE_LEN)
	if err != nil {
		return err
	}
	spec.Bits = 8 * int(length)
	if !fits(spec) {
		return fault.InvalidKey.Errorf("the token's key has %d bits, which %s does not take", spec.Bits, spec.Algorithm)
	}
	return nil
}

// List implements [provider.Lister].
func (p *Provider) List(ctx context.Context, labelPrefix string) ([]provider.Material, error) {
	return run(ctx, p, generateTimeout, func(s session) (all []provider.Material, _ error) {
		for _, class := range []uint{p11.CKO_PRIVATE_KEY, p11.CKO_SECRET_KEY} {
			objects, err := s.search(name{}.template(p11.CKA_CLASS, class))
			if err != nil {
				return nil, err
			}
			for _, object := range objects {
				n, err := s.nameOf(object)
				if err != nil {
					return nil, err
				}
				if handle, _ := json.Marshal(n); strings.HasPrefix(n.Label, labelPrefix) {
					all = append(all, provider.Material{Label: n.Label, Reference: n.Label, Handle: handle})
				}
			}
		}
		return all, nil
	})
}
