package operation

import (
	"cmp"
	"context"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/draft"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/key"
)

// The formats of the drafts, each of which a key must allow.
const (
	JWT00      Format = "jwt-00"
	JWS10JSON  Format = "jws-10-json"
	JWS10Multi Format = "jws-10-multi"
	JWE04      Format = "jwe-04"
)

var draftEntries = map[Format]string{JWT00: key.AllowJWT00, JWS10JSON: key.AllowJWS10, JWS10Multi: key.AllowJWS10, JWE04: key.AllowJWE04}

func (f Format) isDraft() bool { return f != "" && draftEntries[f] != "" }

// requireDraft refuses a draft's format unless every key allows it.
func requireDraft(keys []*key.Key, f Format) error {
	for _, k := range keys {
		if k.MACAlg != nil {
			return fault.NotAllowed.Errorf("key %q is a KMJWS key, which has no %s format", k.Name, f)
		}
		if err := k.Require(draftEntries[f]); err != nil {
			return err
		}
	}
	return nil
}

func (p *Performer) signDraft(ctx context.Context, keys []*key.Key, signers []jws.Signer, req SignRequest) ([]byte, error) {
	if req.Format == JWE04 {
		return nil, wrongFormat(req.Format)
	}
	if err := requireDraft(keys, req.Format); err != nil {
		return nil, err
	}
	if req.Format == JWT00 {
		if len(signers) > 1 || req.Detached || req.Unencoded {
			return nil, fault.InvalidRequest.Errorf("a JWT-00 token has one signature, and carries its claims")
		}
		if h := signers[0].Header; h.Has("keyid") || h.Has("ctp") {
			return nil, fault.NotAllowed.Errorf(`"keyid" and "ctp" come from the key; embed x5t to get "ctp"`)
		}
		return draft.SignJWT00(ctx, req.Payload, signers[0].Key, envelope(signers[0].Header), p.limits.Limits)
	}
	m, err := jws.Sign(ctx, req.Payload, signers...)
	if err != nil {
		return nil, err
	}
	if req.Detached {
		m.Detach()
	}
	if req.Format == JWS10JSON {
		return draft.JWS10JSON(m)
	}
	return draft.JWS10Multi(m)
}

// envelope restates a header in JWT-00's names.
func envelope(h jose.Header) (o jose.Object) {
	older := map[string]string{"kid": "keyid", "x5u": "curi", "x5t": "ctp"}
	for _, m := range slices.Concat(h.Protected, h.Unprotected) {
		o = o.With(cmp.Or(older[m.Name], m.Name), m.Value)
	}
	return o
}

func parseDraft(keys []*key.Key, f Format, p jws.Parser, object []byte) (signed, error) {
	if f == JWE04 {
		return nil, wrongFormat(f)
	}
	if err := requireDraft(keys, f); err != nil {
		return nil, err
	}
	switch f {
	case JWT00:
		return draft.ParseJWT00(p, object)
	case JWS10JSON:
		return draft.ParseJWS10JSON(p, object)
	}
	return draft.ParseJWS10Multi(p, object)
}

func encryptDraft(ctx context.Context, keys []*key.Key, options jwe.Options, to []jwe.Addressee, req EncryptRequest) ([]byte, error) {
	if req.Format != JWE04 {
		return nil, wrongFormat(req.Format)
	}
	if err := requireDraft(keys, JWE04); err != nil {
		return nil, err
	}
	if len(to) > 1 || len(options.AAD) > 0 || len(options.Unprotected) > 0 {
		return nil, fault.InvalidRequest.Errorf("JWE-04 has one recipient, no associated data and no unprotected header")
	}
	return draft.EncryptJWE04(ctx, req.Plaintext, to[0].Key, draft.JWE04Header(options.Protected), nil)
}
