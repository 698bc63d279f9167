package operation

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"slices"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/transit"
	"github.com/signet-kms/signet/internal/usage"
)

const bothPrefix = "transit:"

// associatedData returns what a JWE is bound to, given a caller's associated data and
// Transit context: whichever there is, or else both, so that neither can pass for the other.
func associatedData(aad, context []byte) []byte {
	switch encode := base64.RawURLEncoding.EncodeToString; {
	case len(context) == 0:
		return aad
	case len(aad) > 0 || bytes.HasPrefix(context, []byte(bothPrefix)):
		return slices.Concat([]byte(bothPrefix), []byte(encode(context)), []byte("."), []byte(encode(aad)))
	}
	return context
}

func (p *Performer) decryptTransit(ctx context.Context, req DecryptRequest, revoked bool) (d Decryption, err error) {
	k, err := p.keys.Get(ctx, req.Key)
	if err == nil {
		err = k.CheckEncrypts()
	}
	if err != nil {
		return d, err
	}
	c, err := transit.Parse(req.Object)
	if err != nil {
		return d, err
	}
	opened, use, err := k.TransitKey(c.Version, req.Version, revoked)
	if err != nil {
		return d, err
	}
	d.Use = use
	if d.Plaintext, err = opened.Decrypt(c, req.Context, req.AAD); len(d.Plaintext) > p.limits.Payload {
		return Decryption{}, fault.LimitExceeded.Errorf("the plaintext is over the payload limit of %d bytes", p.limits.Payload)
	}
	if err == nil {
		p.keys.Count(k, use.Version, usage.Read)
	}
	return d, err
}

func (p *Performer) rewrapTransit(ctx context.Context, req RewrapRequest) (Rewrapping, error) {
	d, err := p.decryptTransit(ctx, DecryptRequest{Key: req.Key, Version: req.Version, Object: req.Object, AAD: req.AAD, Context: req.Context}, req.Revoked)
	if err != nil {
		return Rewrapping{}, err
	}
	defer clear(d.Plaintext)
	out, err := p.Encrypt(ctx, EncryptRequest{Key: cmp.Or(req.Destination, req.Key), Plaintext: d.Plaintext, AAD: req.AAD, Context: req.Context})
	return Rewrapping{out, d.Use}, err
}

func (p *Performer) importTransit(ctx context.Context, req ImportRequest) (key.Change, error) {
	if len(req.Passphrase) > 0 || req.DecryptionKey+req.ID+req.Primary+req.Reference != "" {
		return key.Change{}, fault.InvalidRequest.Errorf("a Transit backup takes no passphrase, decryption key, kid, primary or reference")
	}
	return key.ImportTransit(req.Spec, req.Policy, func() (*transit.Backup, error) {
		if len(req.Data) > p.limits.KeyFile {
			return nil, fault.LimitExceeded.Errorf("the backup is over limits.key_file, which is %d bytes", p.limits.KeyFile)
		}
		return quota.RunSlow(ctx, p.slowWork, func() (*transit.Backup, error) { return transit.ReadBackup(req.Data) })
	}), nil
}
