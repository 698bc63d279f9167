package client

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwt"
)

// SignJWTOptions are the less common choices of [Client.SignJWT].
type SignJWTOptions struct {
	// TTL is how long the token lives if the claims have no "exp". The default
	// is that of the key's profile, or else five minutes.
	TTL time.Duration
	// Header adds parameters, in any form that [Headers] takes.
	Header    any
	Embed     []string // as in [Headers]
	OmitKeyID bool     // as in [Headers]
	// EncryptionKey names a key that then encrypts the signed token.
	EncryptionKey string
	Used          *UsedVersion // is told the version that signed
}

// SignJWT returns a token with the claims, and with "iat", "exp" and "jti"
// where they lack them. Claims is anything that encoding/json writes as an
// object, or JSON text as a [json.RawMessage], []byte or string.
func (c *Client) SignJWT(ctx context.Context, key string, claims any, options *SignJWTOptions) (string, error) {
	req, err := signJWTRequest(key, claims, orZero(options))
	if err != nil {
		return "", err
	}
	resp, err := c.rpc.SignJWT(ctx, req)
	return noting(orZero(options).Used, (*pb.SignJWTResponse).GetJwt)(resp), err
}

func signJWTRequest(key string, claims any, o *SignJWTOptions) (req *pb.SignJWTRequest, err error) {
	req = &pb.SignJWTRequest{Key: key, Ttl: durationMessage(o.TTL), Embed: o.Embed, OmitKid: o.OmitKeyID, EncryptionKey: o.EncryptionKey}
	if req.Claims, err = jsonText("the claims", claims); err == nil {
		req.ProtectedHeader, err = jsonText("the header", o.Header)
	}
	return req, err
}

// NoLeeway is a [VerifyJWTOptions.Leeway] that allows nothing for clock differences.
const NoLeeway time.Duration = math.MinInt64

// VerifyJWTOptions say what a token must be. The zero value is strict: the
// token must expire, and must have no audience.
type VerifyJWTOptions struct {
	Audiences []string // the caller's own names, one of which "aud" must have
	Issuer    string   // by default, that of the key's profile
	Type      string   // the header's "typ"; by default, that of the key's profile
	Subject   string   // by default, any
	// Leeway allows for clock differences: 10 seconds by default, and at most
	// five minutes.
	Leeway time.Duration
	// AllowAnyAudience accepts a token that was meant for another service.
	AllowAnyAudience bool
	// AllowMissingExpiry accepts a token that has no "exp".
	AllowMissingExpiry bool
	// DecryptionKey names the key that decrypts a nested token.
	DecryptionKey string
	// UnderstoodCritical lists the "crit" extensions that the caller acts on.
	UnderstoodCritical []string
	// Version, if set, is the only one to try, whatever the token's "kid".
	Version int
	// OtherIssuers are as good as Issuer, which must be set.
	OtherIssuers []string
	// RequiredClaims are what other claims must be or contain.
	RequiredClaims []ClaimRequirement
}

// A ClaimRequirement is what one claim must be or contain. A number or a boolean
// is compared by its JSON text, such as "42" or "true".
type ClaimRequirement struct {
	// Name is the claim's name, or a JSON Pointer such as "/realm_access/roles".
	Name  string
	OneOf []string // it must be one of these, if there are any
	// Contains must all be elements of an array, or words of a string, as in "scope".
	Contains []string
}

// A Token is a JWT whose signature and claims hold.
type Token struct {
	Claims    json.RawMessage `json:"claims"` // exactly as signed
	Header    json.RawMessage `json:"header"`
	Version   int             `json:"version,omitempty"` // 0 from a Verifier, or for a trusted issuer
	KeyID     string          `json:"kid"`
	Issuer    string          `json:"issuer,omitempty"`
	Subject   string          `json:"subject,omitempty"`
	Audiences []string        `json:"audiences,omitempty"`
	Expires   time.Time       `json:"expires,omitzero"`
}

// VerifyJWT checks a token's signature and claims. Unless claims is nil, it
// then decodes the claims into it, as [Token.Decode] does.
func (c *Client) VerifyJWT(ctx context.Context, key, jwt string, claims any, options *VerifyJWTOptions) (*Token, error) {
	req := verifyJWTRequest(key, jwt, orZero(options))
	resp, err := c.rpc.VerifyJWT(ctx, req)
	if err != nil {
		return nil, err
	}
	return verifiedToken(req, resp, claims)
}

// verifiedToken refuses the answer of a server that has passed over a requirement.
func verifiedToken(req *pb.VerifyJWTRequest, resp *pb.VerifyJWTResponse, claims any) (*Token, error) {
	if int(resp.RequiredClaimsChecked) != len(req.RequiredClaims) {
		return nil, &Error{Code: codes.Unimplemented, Reason: ErrUnsupported, Message: "the server is too old to check required claims"}
	}
	return newToken(resp).into(claims)
}

func verifyJWTRequest(key, jwt string, o *VerifyJWTOptions) *pb.VerifyJWTRequest {
	req := &pb.VerifyJWTRequest{
		Key: key, Jwt: jwt, Issuer: o.Issuer, Audiences: o.Audiences, Subject: o.Subject, Type: o.Type,
		Leeway: durationMessage(o.Leeway), AllowAnyAudience: o.AllowAnyAudience, AllowMissingExpiry: o.AllowMissingExpiry,
		DecryptionKey: o.DecryptionKey, UnderstoodCritical: o.UnderstoodCritical, Version: number(o.Version), OtherIssuers: o.OtherIssuers,
	}
	for _, c := range o.RequiredClaims {
		req.RequiredClaims = append(req.RequiredClaims, &pb.ClaimRequirement{Name: c.Name, OneOf: c.OneOf, Contains: c.Contains})
	}
	if o.Leeway == NoLeeway {
		req.Leeway = new(durationpb.Duration)
	}
	return req
}

func newToken(resp *pb.VerifyJWTResponse) *Token {
	return &Token{
		Claims: rawJSON(resp.Claims), Header: rawJSON(resp.ProtectedHeader), Version: int(resp.Version), KeyID: resp.Kid,
		Issuer: resp.Issuer, Subject: resp.Subject, Audiences: resp.Audiences, Expires: timeOf(resp.ExpireTime),
	}
}

func (t *Token) into(claims any) (*Token, error) {
	if claims != nil {
		if err := t.Decode(claims); err != nil {
			return nil, err
		}
	}
	return t, nil
}

// Decode stores the claims in the struct or map that claims points to, with
// encoding/json. A number in an interface becomes a [json.Number], so that none
// is rounded. Since that package ignores case, it refuses a claim that differs
// only in case from another, or from a registered one.
func (t *Token) Decode(claims any) error {
	o, err := jose.ParseObject("claim set", t.Claims, math.MaxInt)
	if err != nil {
		return localError(err)
	}
	seen := make(map[string]bool, len(o))
	for _, m := range o {
		folded := strings.ToUpper(strings.ToLower(m.Name))
		if seen[folded] || jwt.Mimics(m.Name) {
			return &Error{Code: codes.InvalidArgument, Reason: ErrMalformed, Message: "a claim differs only in case from another, or from a registered one"}
		}
		seen[folded] = true
	}
	decoder := json.NewDecoder(bytes.NewReader(t.Claims))
	decoder.UseNumber()
	if err := decoder.Decode(claims); err != nil {
		return &Error{Code: codes.InvalidArgument, Reason: ErrClaimMismatch, Message: fmt.Sprintf("the claims do not fit %T: %v", claims, err)}
	}
	return nil
}
