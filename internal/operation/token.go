package operation

import (
	"cmp"
	"context"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jws"
	"github.com/signet-kms/signet/internal/jose/jwt"
	"github.com/signet-kms/signet/internal/key"
)

// A SignJWTRequest asks for a token.
type SignJWTRequest struct {
	Key           string
	Claims        []byte
	TTL           time.Duration
	Header        []byte
	Embed         []string
	OmitID        bool
	EncryptionKey string // makes it a nested token
}

// A Token is a JWT, and the claims that it ended up with.
type Token struct {
	Output
	Claims jwt.Claims
}

// SignJWT completes the claims under the key's profile, and signs them.
func (p *Performer) SignJWT(ctx context.Context, req SignJWTRequest) (t Token, err error) {
	k, err := tokenKey(ctx, p.keys.GetToWrite, req.Key)
	if err != nil {
		return t, err
	}
	if err := p.limits.CheckPayload(len(req.Claims)); err != nil {
		return t, err
	}
	headers, err := p.tokenHeaders(k, req)
	if err != nil {
		return t, err
	}
	if len(req.Claims) == 0 {
		req.Claims = []byte("{}")
	}
	profile, now := k.Profile, p.now()
	if profile.DefaultLifetime == 0 && k.TokenBound() != 0 {
		profile.DefaultLifetime = min(jwt.DefaultLifetime, k.TokenBound())
	}
	if t.Claims, err = profile.Complete(req.Claims, req.TTL, now, p.limits.Depth); err != nil {
		return t, err
	}
	if err := k.CheckLifetime(t.Claims.Expires.Sub(now)); err != nil {
		return t, err
	}
	t.Output, err = p.sign(ctx, []*key.Key{k}, SignRequest{Payload: t.Claims.JSON(), Format: Compact, Headers: headers})
	if err != nil || req.EncryptionKey == "" {
		return t, err
	}
	outer, err := p.Encrypt(ctx, EncryptRequest{
		Key: req.EncryptionKey, Plaintext: t.Object, Format: Compact, Headers: Headers{Protected: []byte(`{"cty":"JWT"}`)},
	})
	t.Object = outer.Object
	return t, err
}

func (p *Performer) tokenHeaders(k *key.Key, req SignJWTRequest) (Headers, error) {
	if req.Header == nil && len(req.Embed) == 0 && !req.OmitID {
		return Headers{ofToken: true}, nil
	}
	header, err := p.limits.ParseHeader("protected header", req.Header)
	if err == nil {
		header, err = k.Profile.Header(header)
	}
	return Headers{Protected: header.JSON(), Embed: req.Embed, OmitID: req.OmitID}, err
}

// A VerifyJWTRequest asks whether a token is good.
type VerifyJWTRequest struct {
	Key           string
	Version       uint32 // the only version of Key to try; 0 lets the token choose
	Token         []byte
	DecryptionKey string // of a nested token
	jwt.Expect
}

// A VerifiedToken is a good token, and the version that signed it.
type VerifiedToken struct {
	jwt.Verified
	Use key.Use
}

// VerifyJWT checks a token's signature and claims. The key's profile supplies
// the issuer and type that the caller leaves out; a trusted issuer's name is
// required whatever the caller says.
func (p *Performer) VerifyJWT(ctx context.Context, req VerifyJWTRequest) (VerifiedToken, error) {
	k, err := tokenKey(ctx, p.keys.Get, req.Key)
	if err != nil {
		return VerifiedToken{}, err
	}
	if req.DecryptionKey != "" {
		if req.Token, err = p.unnest(ctx, req); err != nil {
			return VerifiedToken{}, err
		}
	}
	if err := req.Validate(); err != nil { // The profile must not fill a gap in the caller's list.
		return VerifiedToken{}, err
	}
	req.Issuer, req.Type = cmp.Or(req.Issuer, k.Profile.Issuer), cmp.Or(req.Type, k.Profile.Type)
	parser := jws.Parser{Limits: p.limits.Limits, Padded: k.Allows(key.AllowPadded), Likely: k.LikelyTokenHeader()}
	versions, err := k.Reader(req.Version, false)
	if err != nil {
		return VerifiedToken{}, err
	}
	verified, err := jwt.Verify(ctx, parser, req.Token, versions, req.Expect, p.now)
	if err == nil && k.Issuer != nil {
		err = k.Issuer.CheckIssuer(verified.Claims, verified.Key())
	}
	if err != nil {
		return VerifiedToken{}, err
	}
	return VerifiedToken{verified, p.countRead(k, verified.Key())}, nil
}

// unnest returns the signed token inside an encrypted one.
func (p *Performer) unnest(ctx context.Context, req VerifyJWTRequest) ([]byte, error) {
	if err := jwt.CheckEncrypted(req.Token, p.limits.Limits); err != nil {
		return nil, err
	}
	d, err := p.Decrypt(ctx, DecryptRequest{Key: req.DecryptionKey, Object: req.Token, Critical: req.Critical})
	if err != nil {
		return nil, err
	}
	if kind, _ := jose.Identify(d.Plaintext, p.limits.Limits); kind != jose.JWS {
		return nil, fault.Malformed.Errorf("the encrypted token does not hold a signed one, so nothing shows who made it")
	}
	return d.Plaintext, jwt.CheckNested(d.Header)
}

func tokenKey(ctx context.Context, get getter, name string) (*key.Key, error) {
	k, err := get(ctx, name)
	switch {
	case err != nil:
		return nil, err
	case k.MACAlg != nil:
		return nil, fault.NotAllowed.Errorf("key %q is a KMJWS key, and a KMJWS is never a JWT", name)
	}
	return k, k.CheckSigns()
}
