package client

import (
	"context"
	"slices"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// A KeyUpdate is a change to some fields of a key's policy.
type KeyUpdate struct {
	Policy KeyPolicy
	// Fields names those to take from Policy, as the API does: "allow",
	// "rotation_period", "profile.issuer", "trust" and so on.
	Fields []string
	// ETag, if set, makes the update fail with [ErrConflict] if the key has
	// changed since it had this [Key.ETag].
	ETag string
	// AddAllow and RemoveAllow change single entries of the allow list, where the
	// field "allow" replaces it whole.
	AddAllow, RemoveAllow []string
}

func (u KeyUpdate) request(name, id string) *pb.UpdateKeyRequest {
	return &pb.UpdateKeyRequest{
		Name: name, Policy: u.Policy.message(), UpdateMask: &fieldmaskpb.FieldMask{Paths: u.Fields},
		AddAllow: u.AddAllow, RemoveAllow: u.RemoveAllow, Etag: u.ETag, RequestId: id,
	}
}

// UpdateKey changes a key's policy.
func (c *Client) UpdateKey(ctx context.Context, name string, update KeyUpdate) (*Key, error) {
	k, err := keyOf(c.rpc.UpdateKey(ctx, update.request(name, requestID(ctx))))
	if err != nil {
		return nil, err
	}
	asked := update.Policy.Trust
	if !slices.Contains(update.Fields, "trust") { // A field of its own would have been refused.
		asked.Tenants = nil
	}
	if (slices.Contains(update.Fields, "trust") || slices.Contains(update.Fields, "trust.issuer")) && k.Policy.Trust.lacksIssuersOf(asked) {
		return nil, errOneIssuer
	}
	has := func(entry string) bool { return slices.Contains(k.Policy.Allow, entry) }
	if slices.ContainsFunc(update.RemoveAllow, has) || slices.ContainsFunc(update.AddAllow, func(entry string) bool { return !has(entry) }) {
		return nil, &Error{Code: codes.Unimplemented, Reason: ErrUnsupported, Message: "the server is too old to add or remove single entries, and changed only the other fields"}
	}
	return k, nil
}

// DeleteOptions are the less common choices of [Client.DeleteKey].
type DeleteOptions struct {
	ETag string // as in [KeyUpdate]
}

// DeleteKey removes a key whose versions are all destroyed.
func (c *Client) DeleteKey(ctx context.Context, name string, options *DeleteOptions) error {
	_, err := c.rpc.DeleteKey(ctx, &pb.DeleteKeyRequest{Name: name, Etag: orZero(options).ETag, RequestId: requestID(ctx)})
	return err
}

// A VersionSelector picks the versions of a key whose state is to change.
type VersionSelector struct {
	Version int
	All     bool // in place of Version: each one that the change applies to
	Force   bool // disable or destroy even the primary; revoking needs no force
}

// DisableKeyVersion takes versions out of use until they are enabled.
func (c *Client) DisableKeyVersion(ctx context.Context, name string, v VersionSelector) (*Key, error) {
	return keyOf(c.rpc.DisableKeyVersion(ctx, &pb.DisableKeyVersionRequest{
		Name: name, Version: number(v.Version), AllVersions: v.All, Force: v.Force, RequestId: requestID(ctx),
	}))
}

// EnableKeyVersion lets disabled versions verify and decrypt again. All passes
// over those that were revoked.
func (c *Client) EnableKeyVersion(ctx context.Context, name string, v VersionSelector) (*Key, error) {
	return keyOf(c.rpc.EnableKeyVersion(ctx, &pb.EnableKeyVersionRequest{
		Name: name, Version: number(v.Version), AllVersions: v.All, RequestId: requestID(ctx),
	}))
}

// RevokeKeyVersion disables versions as leaked, with any others that have the
// same material. A primary or next version is replaced at once.
func (c *Client) RevokeKeyVersion(ctx context.Context, name string, v VersionSelector) (*Key, error) {
	return keyOf(c.rpc.RevokeKeyVersion(ctx, &pb.RevokeKeyVersionRequest{
		Name: name, Version: number(v.Version), AllVersions: v.All, RequestId: requestID(ctx),
	}))
}

// DestroyKeyVersion takes versions out of use now, and destroys their material
// when the server's waiting period is over.
func (c *Client) DestroyKeyVersion(ctx context.Context, name string, v VersionSelector) (*Key, error) {
	return keyOf(c.rpc.DestroyKeyVersion(ctx, &pb.DestroyKeyVersionRequest{
		Name: name, Version: number(v.Version), AllVersions: v.All, Force: v.Force, RequestId: requestID(ctx),
	}))
}

// RestoreKeyVersion calls off the destruction of versions, and leaves them
// disabled.
func (c *Client) RestoreKeyVersion(ctx context.Context, name string, v VersionSelector) (*Key, error) {
	return keyOf(c.rpc.RestoreKeyVersion(ctx, &pb.RestoreKeyVersionRequest{
		Name: name, Version: number(v.Version), AllVersions: v.All, RequestId: requestID(ctx),
	}))
}
