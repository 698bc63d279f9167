package awskms

import (
	"context"
	"errors"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/kms"
)

// rootContext shows in CloudTrail, and lets a key policy name this one use.
var rootContext = map[string]string{"signet": "root-key"}

// Protect implements [provider.Protector]. The reference names a symmetric
// encryption key that exists.
func (p Provider) Protect(ctx context.Context, reference string, secret []byte) ([]byte, error) {
	id, err := p.here(reference)
	if err != nil {
		return nil, err
	}
	out, err := call(ctx, p.client.Encrypt, &kms.EncryptInput{KeyId: &id, Plaintext: secret, EncryptionContext: rootContext})
	if err != nil {
		return nil, err
	}
	return out.CiphertextBlob, nil
}

// Unprotect implements [provider.Protector]. An alias may have been pointed at
// another key since, so it admits any key of the account that it now leads to.
func (p Provider) Unprotect(ctx context.Context, reference string, protected []byte) ([]byte, error) {
	out, err := p.unprotectWith(ctx, reference, protected)
	if errors.Is(err, errRejected) && isAlias(reference) {
		out, err = p.unprotectWithEarlierKey(ctx, reference, protected)
	}
	if err != nil {
		return nil, err
	}
	return out.Plaintext, nil
}

// UsesCurrentKey implements [provider.AliasProtector].
func (p Provider) UsesCurrentKey(ctx context.Context, reference string, protected []byte) (bool, error) {
	_, err := p.unprotectWith(ctx, reference, protected)
	if errors.Is(err, errRejected) {
		return false, nil
	}
	return err == nil, err
}

func (p Provider) unprotectWith(ctx context.Context, reference string, protected []byte) (*kms.DecryptOutput, error) {
	id, err := p.here(reference)
	if err != nil {
		return nil, err
	}
	return p.decrypt(ctx, &kms.DecryptInput{KeyId: &id, CiphertextBlob: protected, EncryptionContext: rootContext})
}

// unprotectWithEarlierKey lets KMS take the key from the ciphertext. Any account can
// offer its keys to everyone, so whoever can write the store must not pick one of those.
func (p Provider) unprotectWithEarlierKey(ctx context.Context, alias string, protected []byte) (*kms.DecryptOutput, error) {
	out, err := p.decrypt(ctx, &kms.DecryptInput{CiphertextBlob: protected, EncryptionContext: rootContext})
	if err != nil {
		return nil, err
	}
	current, err := p.describe(ctx, alias)
	if err != nil {
		return nil, err
	}
	earlier := aws.ToString(out.KeyId)
	if !sameAccount(earlier, aws.ToString(current.Arn)) {
		return nil, errRejected
	}
	p.log.Warn("the root key's alias now names another KMS key; move to it with `signet root-key rotate --new-provider NAME --new-reference ALIAS`, "+
		"and keep the earlier key while a copy of the database needs it",
		"alias", alias, "earlier", earlier)
	return out, nil
}
