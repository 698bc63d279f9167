package client

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"iter"
	"time"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

type requestIDKey struct{}

// ContextWithRequestID returns a context under which a change carries the given ID, so
// that it happens once even if the program itself sends it again. Without one,
// each change gets a random ID that covers the client's own retries.
func ContextWithRequestID(ctx context.Context, id string) context.Context {
	return context.WithValue(ctx, requestIDKey{}, id)
}

func requestID(ctx context.Context) string {
	if id, _ := ctx.Value(requestIDKey{}).(string); id != "" {
		return id
	}
	return rand.Text()
}

// CreateKey makes a key and generates its material. Policy may be nil.
func (c *Client) CreateKey(ctx context.Context, name string, spec KeySpec, policy *KeyPolicy) (*Key, error) {
	k, err := keyOf(c.rpc.CreateKey(ctx, &pb.CreateKeyRequest{
		Name: name, Spec: spec.message(), Policy: orZero(policy).message(), RequestId: requestID(ctx),
	}))
	if err == nil && k.Policy.Trust.lacksIssuersOf(orZero(policy).Trust) {
		return nil, errOneIssuer
	}
	return k, err
}

// RotateOptions make a rotation more urgent.
type RotateOptions struct {
	// Immediate promotes now, even if a cached JWK Set may lack the version.
	Immediate bool
	// Revoke disables the primary and the next version as leaked, and replaces
	// both now. Retired versions stay in use; see [Client.RevokeKeyVersion].
	Revoke bool
	// PublishFirst makes the first rotation of an imported or adopted signing key wait
	// until verifiers have the new version, as every later one does.
	PublishFirst bool
}

// A Rotation is the outcome of [Client.RotateKey].
type Rotation struct {
	Key *Key `json:"key"`
	// Scheduled is when the next version will be promoted, if that must wait
	// for cached JWK Sets to expire. It is zero if the key has rotated.
	Scheduled time.Time `json:"scheduled,omitzero"`
}

// RotateKey gives a key a new primary version. Older versions go on verifying
// and decrypting.
func (c *Client) RotateKey(ctx context.Context, name string, options *RotateOptions) (*Rotation, error) {
	o := orZero(options)
	resp, err := c.rpc.RotateKey(ctx, &pb.RotateKeyRequest{Name: name, Immediate: o.Immediate, Revoke: o.Revoke, PublishFirst: o.PublishFirst, RequestId: requestID(ctx)})
	if err != nil {
		return nil, err
	}
	return &Rotation{answeredKey(resp), timeOf(resp.ScheduledTime)}, nil
}

// GetKey describes a key.
func (c *Client) GetKey(ctx context.Context, name string) (*Key, error) {
	resp, err := c.rpc.GetKey(ctx, &pb.GetKeyRequest{Name: name, PageSize: 1})
	if err != nil {
		return nil, err
	}
	k := newKey(resp.Key)
	for _, set := range resp.FetchedSets {
		k.FetchedSets = append(k.FetchedSets, newFetchedSet(set))
	}
	return k, nil
}

const pageSize = 500

// ListKeys yields the keys that the caller may see, by name. An error ends it.
func (c *Client) ListKeys(ctx context.Context) iter.Seq2[*Key, error] {
	return paged(newKey, func(token string) ([]*pb.Key, string, error) {
		resp, err := c.rpc.ListKeys(ctx, &pb.ListKeysRequest{PageSize: pageSize, PageToken: token})
		return resp.GetKeys(), resp.GetNextPageToken(), err
	})
}

// ListKeyVersions yields a key's versions, newest first. An error ends it.
func (c *Client) ListKeyVersions(ctx context.Context, name string) iter.Seq2[*KeyVersion, error] {
	return paged(newVersion, func(token string) ([]*pb.KeyVersion, string, error) {
		resp, err := c.rpc.GetKey(ctx, &pb.GetKeyRequest{Name: name, PageSize: pageSize, PageToken: token})
		return resp.GetVersions(), resp.GetNextPageToken(), err
	})
}

func paged[M, T any](convert func(M) *T, fetch func(token string) ([]M, string, error)) iter.Seq2[*T, error] {
	return func(yield func(*T, error) bool) {
		for token, first := "", true; first || token != ""; first = false {
			page, next, err := fetch(token)
			if err != nil {
				yield(nil, err)
				return
			}
			for _, m := range page {
				if !yield(convert(m), nil) {
					return
				}
			}
			token = next
		}
	}
}

// PublicKeys is what an asymmetric key publishes.
type PublicKeys struct {
	JWKS   json.RawMessage // the JWK Set
	Keys   []PublicKey     // the same keys, the primary first
	MaxAge time.Duration   // how long they may be cached

	Algorithm    string
	Issuer, Type string // of the key's token profile
}

// A PublicKey is the public half of one version.
type PublicKey struct {
	Version int
	KeyID   string
	State   State
	JWK     json.RawMessage
	PEM     string // a SubjectPublicKeyInfo
}

// GetPublicKeys returns the public keys of an asymmetric key.
func (c *Client) GetPublicKeys(ctx context.Context, name string) (*PublicKeys, error) {
	resp, err := c.rpc.GetPublicKeys(ctx, &pb.GetPublicKeysRequest{Name: name})
	if err != nil {
		return nil, err
	}
	set := &PublicKeys{JWKS: rawJSON(resp.Jwks), MaxAge: resp.MaxAge.AsDuration(), Algorithm: resp.Algorithm, Issuer: resp.Issuer, Type: resp.Type}
	for _, k := range resp.Keys {
		set.Keys = append(set.Keys, PublicKey{int(k.Version), k.Kid, states[k.State], rawJSON(k.Jwk), k.Pem})
	}
	return set, nil
}
