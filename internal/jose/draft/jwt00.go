package draft

import (
	"context"
	"errors"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jws"
)

// A JWT00 is a token of draft-jones-json-web-token-00. It looks like a compact
// JWS, but its signature covers only the claims, so its header, which the draft
// calls the envelope, is reported as unprotected.
type JWT00 struct{ message *jws.Message }

var jwt00Algorithms = []string{"HS256", "HS384", "HS512", "RS256", "RS384", "RS512", "ES256", "ES384", "ES512"}

func checkEnvelope(envelope jose.Object) error {
	if err := onlyKnown("JWT-00", envelope, "alg", "typ", "keyid", "curi", "ctp"); err != nil {
		return err
	}
	for _, m := range envelope {
		if text, err := envelope.Text(m.Name); err != nil {
			return err
		} else if m.Name == "typ" && text != "JWT" {
			return fault.Malformed.Errorf(`the "typ" of a JWT-00 token must be "JWT"`)
		}
	}
	return nil
}

// SignJWT00 returns a token for claims, which must be a JSON object.
func SignJWT00(ctx context.Context, claims []byte, key *jwa.Key, envelope jose.Object, limits jose.Limits) ([]byte, error) {
	if err := onlyAlgorithms("JWT-00", key.Algorithm, jwt00Algorithms...); err != nil {
		return nil, err
	}
	if err := checkEnvelope(envelope); err != nil {
		return nil, err
	}
	if _, err := jose.ParseObject("JWT-00 claim set", claims, limits.Depth); err != nil {
		return nil, err
	}
	segment := jose.Encode(nil, claims)
	signature, err := key.Sign(ctx, segment)
	if err != nil {
		return nil, err
	}
	return jose.Encode(slices.Concat(envelope.Segment(), []byte("."), segment, []byte(".")), signature), nil
}

// ParseJWT00 reads a token.
func ParseJWT00(p jws.Parser, data []byte) (*JWT00, error) {
	var segments [3][]byte
	if !jose.Split(data, segments[:]) || len(segments[1]) == 0 {
		return nil, fault.Malformed.Errorf("a JWT-00 token has 3 segments, none of them empty")
	}
	envelope, err := p.Limits.DecodeHeader(segments[0])
	if err != nil {
		return nil, err
	}
	if err := checkEnvelope(envelope); err != nil {
		return nil, err
	}
	p.Padded = false
	m, err := p.Assemble(segments[1], jws.Parts{Unprotected: envelope.JSON(), Signature: segments[2]})
	if err != nil {
		return nil, err
	}
	// Verify relies on this: no JWS signing input is a JSON object, so a MAC
	// over one cannot pass for a MAC over decoded claims.
	if _, err := jose.ParseObject("JWT-00 claim set", m.Unverified(), p.Limits.Depth); err != nil {
		return nil, err
	}
	// A try with a MAC goes over the claims twice.
	m.Budget = jwa.NewBudget(p.Limits, 2*len(m.Unverified()))
	return &JWT00{m}, nil
}

// Verify succeeds if one of keys signed the claims. The format has no "crit".
func (t *JWT00) Verify(ctx context.Context, keys jwa.KeySet, _ []string) (jws.Verified, error) {
	m := t.message
	return m.VerifyWith(ctx, byKeyID{keys}, nil, func(s *jws.Signature, k *jwa.Key) error {
		if err := onlyAlgorithms("JWT-00", k.Algorithm, jwt00Algorithms...); err != nil {
			return err
		}
		err := k.Verify(ctx, m.PayloadSegment(), s.Value)
		// The draft's own HMAC example covers the decoded claims, against its text.
		if errors.Is(err, fault.SignatureInvalid) && k.Algorithm.IsMAC() {
			return k.Verify(ctx, m.Unverified(), s.Value)
		}
		return err
	})
}

// byKeyID finds keys by "keyid", which later became "kid".
type byKeyID struct{ keys jwa.KeySet }

func (b byKeyID) Find(ctx context.Context, h jose.Header) ([]*jwa.Key, error) {
	if id := h.Unprotected.Get("keyid"); id != nil {
		h.Unprotected = h.Unprotected.With("kid", id)
	}
	return b.keys.Find(ctx, h)
}
