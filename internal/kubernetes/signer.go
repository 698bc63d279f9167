package kubernetes

import (
	"context"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	externaljwt "k8s.io/externaljwt/apis/v1"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/duration"
)

// minTokenLifetime is the least with which an API server starts.
const minTokenLifetime = 10 * time.Minute

var signingAlgorithms = []string{"RS256", "ES256", "ES384", "ES512"}

type signer struct {
	externaljwt.UnimplementedExternalJWTSignerServer
	client      *client.Client
	key         string
	maxLifetime time.Duration
	lastKeys    atomic.Pointer[externaljwt.FetchKeysResponse]
}

// NewSigner returns the external signer of service-account tokens that live for at
// most maxLifetime. It needs the grants "read" and "sign" on the key.
func NewSigner(c *client.Client, key string, maxLifetime time.Duration) (Service, error) {
	if maxLifetime < minTokenLifetime {
		return nil, fmt.Errorf("the longest token lifetime is %s, and Kubernetes needs at least %s", maxLifetime, duration.Format(minTokenLifetime))
	}
	return &signer{client: c, key: key, maxLifetime: maxLifetime}, nil
}

func (s *signer) register(server *grpc.Server) {
	externaljwt.RegisterExternalJWTSignerServer(server, s)
}

func (s *signer) check(ctx context.Context) error {
	if err := s.checkKey(ctx); err != nil {
		return err
	}
	if _, err := s.FetchKeys(ctx, nil); err != nil {
		return err
	}
	// This shows a missing grant or a token profile. The result has no claims, and is dropped.
	_, err := s.sign(ctx, []byte("{}"))
	return err
}

func (s *signer) checkKey(ctx context.Context) error {
	k, err := s.client.GetKey(ctx, s.key)
	switch {
	case err != nil:
		return err
	case !slices.Contains(signingAlgorithms, k.Spec.Algorithm):
		return unsuitablef("key %q is for %s, and Kubernetes takes only %s", s.key, k.Spec.Algorithm, strings.Join(signingAlgorithms, ", "))
	case k.Policy.Retention != 0 && k.Policy.Retention < s.maxLifetime:
		return unsuitablef("key %q has a retention of %s, so a token of %s would outlive its public key; raise the retention or lower the longest token lifetime",
			s.key, duration.Format(k.Policy.Retention), duration.Format(s.maxLifetime))
	}
	return nil
}

func (s *signer) Metadata(context.Context, *externaljwt.MetadataRequest) (*externaljwt.MetadataResponse, error) {
	return &externaljwt.MetadataResponse{MaxTokenExpirationSeconds: int64(s.maxLifetime / time.Second)}, nil
}

func (s *signer) Sign(ctx context.Context, req *externaljwt.SignJWTRequest) (*externaljwt.SignJWTResponse, error) {
	// The API server puts its own text into the token, so the signed text must be the same.
	claims, err := base64.RawURLEncoding.DecodeString(req.Claims)
	if err != nil || len(claims) == 0 || base64.RawURLEncoding.EncodeToString(claims) != req.Claims {
		return nil, status.Error(codes.InvalidArgument, "the claims are empty, or not canonical base64url without padding")
	}
	// The retention may have been shortened since the start.
	if err := s.checkKey(ctx); err != nil {
		return nil, err
	}
	return s.sign(ctx, claims)
}

// sign uses Sign and not SignJWT, which would add claims.
func (s *signer) sign(ctx context.Context, claims []byte) (*externaljwt.SignJWTResponse, error) {
	token, err := s.client.Sign(ctx, s.key, claims, &client.SignOptions{
		Format: client.FormatCompact, Headers: client.Headers{Protected: `{"typ":"JWT"}`},
	})
	if err != nil {
		return nil, err
	}
	header, rest, _ := strings.Cut(token, ".")
	_, signature, _ := strings.Cut(rest, ".")
	return &externaljwt.SignJWTResponse{Header: header, Signature: signature}, nil
}
