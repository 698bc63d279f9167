package client

import (
	"context"
	"crypto"
	"crypto/ed25519"
	"crypto/rsa"
	"io"
	"strings"

	"google.golang.org/grpc/codes"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// SignDigestOptions are the less common choices of [Client.SignDigest].
type SignDigestOptions struct {
	Version int          // if set, the call fails unless this is still the primary
	Used    *UsedVersion // is told the version that signed
}

// SignDigest signs as a [crypto.Signer] does, with a key that allows "digest". For
// Ed25519 and ML-DSA, digest is the whole message.
func (c *Client) SignDigest(ctx context.Context, key string, digest []byte, options *SignDigestOptions) ([]byte, error) {
	o := orZero(options)
	resp, err := c.rpc.SignDigest(ctx, signDigestRequest(key, digest, o))
	return noting(o.Used, (*pb.SignDigestResponse).GetSignature)(resp), err
}

func signDigestRequest(key string, digest []byte, o *SignDigestOptions) *pb.SignDigestRequest {
	return &pb.SignDigestRequest{Key: key, Digest: digest, Version: number(o.Version)}
}

// NewSigner returns a signer, for crypto/x509 and its like, with the version of
// the key that is its primary now. The key must allow "digest".
//
// The signer stays with that version, since its public key cannot change. Once
// the key has rotated it fails with [ErrNotAllowed]. Its calls use ctx.
func (c *Client) NewSigner(ctx context.Context, key string) (crypto.Signer, error) {
	set, err := c.GetPublicKeys(ctx, key)
	if err != nil {
		return nil, err
	}
	a := jwa.Lookup(set.Algorithm)
	if a == nil || !a.Signs() || len(set.Keys) == 0 || set.Keys[0].State != StatePrimary {
		return nil, &Error{Code: codes.FailedPrecondition, Reason: ErrNotAllowed, Message: "the key has no primary version that signs"}
	}
	o, err := jose.ParseObject("JWK", set.Keys[0].JWK, jose.DefaultLimits().Depth)
	if err != nil {
		return nil, localError(err)
	}
	public, err := jwk.ParsePublic(o)
	if err != nil {
		return nil, localError(err)
	}
	return &signer{ctx, c.rpc, key, set.Keys[0], a, public}, nil
}

type signer struct {
	ctx       context.Context // crypto.Signer takes none
	rpc       pb.SignetServiceClient
	key       string
	version   PublicKey
	algorithm *jwa.Algorithm
	public    crypto.PublicKey
}

func (s *signer) Public() crypto.PublicKey { return s.public }

func (s *signer) Sign(_ io.Reader, digest []byte, options crypto.SignerOpts) ([]byte, error) {
	if !s.takes(options) {
		return nil, invalid("key %q signs only as %s does, and another hash, padding or context was asked for", s.key, s.algorithm.Name)
	}
	resp, err := s.rpc.SignDigest(s.ctx, &pb.SignDigestRequest{Key: s.key, Version: number(s.version.Version), Digest: digest})
	if err == nil && resp.Kid != s.version.KeyID {
		return nil, &Error{Code: codes.FailedPrecondition, Reason: ErrNotAllowed, Message: "the key has been replaced by another of the same name"}
	}
	return resp.GetSignature(), err
}

func (s *signer) takes(options crypto.SignerOpts) bool {
	hash, pss := s.algorithm.Hash, strings.HasPrefix(s.algorithm.Name, "PS")
	switch o := options.(type) {
	case nil:
		return !pss
	case *rsa.PSSOptions:
		return pss && o.Hash == hash && (o.SaltLength == rsa.PSSSaltLengthEqualsHash || o.SaltLength == rsa.PSSSaltLengthAuto || o.SaltLength == hash.Size())
	case *ed25519.Options:
		return o.Hash == hash && o.Context == ""
	}
	return !pss && options.HashFunc() == hash
}
