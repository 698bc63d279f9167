package kubernetes

import (
	"context"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/timestamppb"
	externaljwt "k8s.io/externaljwt/apis/v1"
)

const (
	// maxRefresh bounds how long the API server accepts a revoked version.
	maxRefresh = time.Minute
	// maxStaleKeys is how long the last public keys are served during an outage.
	maxStaleKeys = time.Hour
	// fetchTimeout gives up on a silent Signet while the API server still waits for those.
	fetchTimeout = 10 * time.Second

	placeholderKeyID = "no-version-in-use"
)

// FetchKeys answers with the last keys during an outage, since an API server cannot
// start without any. Their timestamp shows their age.
func (s *signer) FetchKeys(ctx context.Context, _ *externaljwt.FetchKeysRequest) (*externaljwt.FetchKeysResponse, error) {
	keys, err := s.publicKeys(ctx)
	if !isOutage(err) && ctx.Err() == nil {
		s.lastKeys.Store(keys) // A refusal forgets them.
		return keys, err
	}
	if last := s.lastKeys.Load(); last != nil && time.Since(last.DataTimestamp.AsTime()) < maxStaleKeys {
		return last, nil
	}
	return keys, err
}

func (s *signer) publicKeys(ctx context.Context) (*externaljwt.FetchKeysResponse, error) {
	ctx, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	set, err := s.client.GetPublicKeys(ctx, s.key)
	if err != nil {
		return nil, err
	}
	refresh := max(time.Second, min(set.MaxAge, maxRefresh))
	resp := &externaljwt.FetchKeysResponse{DataTimestamp: timestamppb.Now(), RefreshHintSeconds: int64(refresh / time.Second)}
	for _, k := range set.Keys {
		block, _ := pem.Decode([]byte(k.PEM))
		if block == nil {
			return nil, status.Errorf(codes.Internal, "version %d of key %q came without a public key", k.Version, s.key)
		}
		resp.Keys = append(resp.Keys, &externaljwt.Key{KeyId: k.KeyID, Key: block.Bytes})
	}
	if len(resp.Keys) == 0 {
		placeholder, err := placeholderKey()
		if err != nil {
			return nil, err
		}
		resp.Keys = append(resp.Keys, placeholder)
	}
	return resp, nil
}

// placeholderKey returns a public key whose private half nobody has. The API server
// takes an empty set for an error, and would go on trusting the disabled versions.
func placeholderKey() (*externaljwt.Key, error) {
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKIXPublicKey(private.Public())
	return &externaljwt.Key{KeyId: placeholderKeyID, Key: der}, err
}
