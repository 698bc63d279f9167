// Package awskms is the key provider for AWS Key Management Service. Each
// version is one KMS key, and its handle is that key's ARN.
package awskms

import (
	"context"
	"fmt"
	"log/slog"
	"strings"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/server/provider"
)

// A Provider holds keys in one account and region.
type Provider struct {
	client *kms.Client
	region string
	young  *youngKeys
	log    *slog.Logger
}

var _ interface {
	provider.Provider
	provider.Adopter
	provider.Lister
	provider.Checker
	provider.Protector
	provider.AliasProtector
} = Provider{}

// New returns a provider that uses the client, with its credentials and its
// retries.
func New(client *kms.Client) Provider {
	return Provider{client, client.Options().Region, new(youngKeys), slog.Default()}
}

// WithLogger returns a provider that sends its warnings to l, and not to the default logger.
func (p Provider) WithLogger(l *slog.Logger) Provider {
	p.log = l
	return p
}

// Check implements [provider.Checker]. A refusal to list shows that the service
// is there and knows the credentials.
func (p Provider) Check(ctx context.Context) error {
	if _, err := call(ctx, p.client.ListKeys, &kms.ListKeysInput{Limit: new(int32(1))}); codeOf(err) != "AccessDeniedException" {
		return err
	}
	return nil
}

func (p Provider) describe(ctx context.Context, id string) (*types.KeyMetadata, error) {
	out, err := callOn(ctx, p, id, p.client.DescribeKey, &kms.DescribeKeyInput{KeyId: &id})
	if err != nil {
		return nil, err
	}
	return out.KeyMetadata, nil
}

// Open implements [provider.Provider].
func (p Provider) Open(ctx context.Context, spec provider.Spec, handle provider.Handle) (provider.Key, error) {
	primitive, ok := primitives[spec.Algorithm]
	if !ok {
		return nil, provider.ErrUnsupported
	}
	arn, err := p.here(string(handle))
	if err != nil {
		return nil, err
	}
	k := key{provider: p, arn: arn, algorithm: primitive.algorithm}
	if primitive.usage == macs {
		return macer{k}, ctx.Err()
	}
	out, err := callOn(ctx, p, arn, p.client.GetPublicKey, &kms.GetPublicKeyInput{KeyId: &arn})
	if err != nil {
		return nil, err
	}
	opened, err := k.withPublic(spec, out.PublicKey)
	if err != nil {
		return nil, fault.ProviderUnavailable.Because(err, "AWS KMS returned a public key that cannot be read")
	}
	return opened, nil
}

// Destroy implements [provider.Provider]. KMS stops using the key at once, and
// deletes it after its own shortest wait, of seven days.
func (p Provider) Destroy(ctx context.Context, handle provider.Handle) error {
	arn := string(handle)
	if err := p.checkRegion(arn); err != nil {
		return err
	}
	_, err := callOn(ctx, p, arn, p.client.ScheduleKeyDeletion, &kms.ScheduleKeyDeletionInput{KeyId: &arn, PendingWindowInDays: new(int32(7))})
	if code := codeOf(err); code == "NotFoundException" || code == "KMSInvalidStateException" {
		// Unlike a deletion, a description reaches into other accounts, so its word is final.
		switch key, unseen := p.describe(ctx, arn); {
		case codeOf(unseen) == "NotFoundException" && !p.young.has(arn), unseen == nil && leaving(key):
			err = nil
		case unseen == nil && code == "NotFoundException":
			return fault.ProviderUnavailable.Errorf("AWS KMS has the key, but did not find it to delete; it may be in another account")
		}
	}
	if err == nil {
		p.young.arns.Delete(arn)
	}
	return err
}

func leaving(key *types.KeyMetadata) bool {
	return key.KeyState == types.KeyStatePendingDeletion || key.KeyState == types.KeyStatePendingReplicaDeletion
}

// Adopt implements [provider.Adopter]. The reference is a key's ID, ARN or
// alias. The handle stays with the key if the alias moves.
func (p Provider) Adopt(ctx context.Context, spec provider.Spec, reference string) (provider.Handle, error) {
	primitive, ok := primitives[spec.Algorithm]
	if !ok {
		return nil, provider.ErrUnsupported
	}
	id, err := p.here(reference)
	if err != nil {
		return nil, fault.InvalidKey.Errorf("%v", err)
	}
	key, err := p.describe(ctx, id)
	switch code := codeOf(err); {
	case code == "NotFoundException" || code == "InvalidArnException" || code == "ValidationException":
		return nil, fault.InvalidKey.Errorf("AWS KMS has no key named %s", fault.Quote(reference))
	case err != nil:
		return nil, err
	case key.KeyUsage != primitive.usage || !primitive.takes(key.KeySpec):
		return nil, fault.InvalidKey.Errorf("the KMS key is %s for %s, which %s does not take", key.KeySpec, key.KeyUsage, spec.Algorithm)
	case key.KeyState != types.KeyStateEnabled:
		return nil, fault.InvalidKey.Errorf("the KMS key's state is %s", key.KeyState)
	}
	return provider.Handle(aws.ToString(key.Arn)), nil
}

// List implements [provider.Lister].
func (p Provider) List(ctx context.Context, labelPrefix string) (all []provider.Material, err error) {
	for page := new(kms.ListKeysOutput); ; {
		if page, err = call(ctx, p.client.ListKeys, &kms.ListKeysInput{Marker: page.NextMarker, Limit: new(int32(1000))}); err != nil {
			return nil, err
		}
		for _, entry := range page.Keys {
			arn := aws.ToString(entry.KeyArn)
			switch key, err := p.describe(ctx, arn); {
			case codeOf(err) == "AccessDeniedException" || codeOf(err) == "NotFoundException": // another's, or just deleted
			case err != nil:
				return nil, fmt.Errorf("describing %s: %w", arn, err)
			case strings.HasPrefix(aws.ToString(key.Description), labelPrefix) && !leaving(key):
				all = append(all, provider.Material{Label: aws.ToString(key.Description), Reference: arn, Handle: provider.Handle(arn)})
			}
		}
		if !page.Truncated {
			return all, nil
		}
	}
}
