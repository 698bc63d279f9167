package client

import (
	"context"
	"encoding/json"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// SignOptions are the less common choices of [Client.Sign].
type SignOptions struct {
	Format         Format
	AdditionalKeys []string // each adds a signature
	Headers        Headers
	Detached       bool         // leave the payload out of the result
	Unencoded      bool         // sign the payload without base64url (RFC 7797)
	Used           *UsedVersion // is told the version that signed
}

// Sign returns a JWS of payload, compact unless the options need more.
func (c *Client) Sign(ctx context.Context, key string, payload []byte, options *SignOptions) (string, error) {
	req, err := signRequest(key, payload, orZero(options))
	if err != nil {
		return "", err
	}
	resp, err := c.rpc.Sign(ctx, req)
	return noting(orZero(options).Used, (*pb.SignResponse).GetJws)(resp), err
}

func signRequest(key string, payload []byte, o *SignOptions) (req *pb.SignRequest, err error) {
	req = &pb.SignRequest{
		Key: key, Payload: payload, AdditionalKeys: o.AdditionalKeys,
		Embed: o.Headers.Embed, OmitKid: o.Headers.OmitKeyID, Detached: o.Detached, Unencoded: o.Unencoded,
	}
	if req.Format, err = o.Format.message(); err == nil {
		req.ProtectedHeader, req.UnprotectedHeader, err = o.Headers.texts()
	}
	return req, err
}

// VerifyOptions are the less common choices of [Client.Verify].
type VerifyOptions struct {
	Format         Format   // the format that the object must have
	AdditionalKeys []string // each must have signed too
	// DetachedPayload is the payload of an object that lacks one. An empty
	// payload is a non-nil empty slice.
	DetachedPayload []byte
	// UnderstoodCritical lists the "crit" extensions that the caller acts on.
	UnderstoodCritical []string
	// Version, if set, is the only one of the first key to try, whatever the object's "kid".
	Version int
}

// Verified is a payload whose signatures hold.
type Verified struct {
	Payload    []byte      `json:"payload"`
	Signatures []Signature `json:"signatures"` // one for each named key
}

// A Signature is one that held.
type Signature struct {
	Key       string          `json:"key"`
	Version   int             `json:"version"`
	KeyID     string          `json:"kid"`
	Protected json.RawMessage `json:"protected,omitempty"`
	// Unprotected is not covered by the signature: anyone may have changed it.
	Unprotected json.RawMessage `json:"unprotected,omitempty"`
}

// Verify returns the payload of a JWS that key signed, or an error. It does not
// look at claims.
func (c *Client) Verify(ctx context.Context, key, jws string, options *VerifyOptions) (*Verified, error) {
	req, err := verifyRequest(key, jws, orZero(options))
	if err != nil {
		return nil, err
	}
	resp, err := c.rpc.Verify(ctx, req)
	if err != nil {
		return nil, err
	}
	return verified(req, resp), nil
}

func verifyRequest(key, jws string, o *VerifyOptions) (*pb.VerifyRequest, error) {
	format, err := o.Format.message()
	return &pb.VerifyRequest{
		Key: key, Jws: jws, Format: format, AdditionalKeys: o.AdditionalKeys,
		DetachedPayload: o.DetachedPayload, UnderstoodCritical: o.UnderstoodCritical, Version: number(o.Version),
	}, err
}

func verified(req *pb.VerifyRequest, resp *pb.VerifyResponse) *Verified {
	v := &Verified{Payload: resp.Payload}
	if req.DetachedPayload != nil {
		v.Payload = req.DetachedPayload
	}
	for _, s := range resp.Signatures {
		v.Signatures = append(v.Signatures, Signature{s.Key, int(s.Version), s.Kid, rawJSON(s.ProtectedHeader), rawJSON(s.UnprotectedHeader)})
	}
	return v
}
