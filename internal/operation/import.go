package operation

import (
	"bytes"
	"context"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keyfile"
	"github.com/signet-kms/signet/internal/textfile"
)

// An ImportRequest brings in material that was made elsewhere.
type ImportRequest struct {
	Spec   key.Spec // what is left empty is inferred
	Policy key.Policy
	Data   []byte

	Passphrase     []byte
	DecryptionKey  string // the key that Data is encrypted to, if any
	OnlyJWK        bool   // what it decrypts to must be a JWK or a JWK Set
	Encoding       string // of a bare secret or Ed25519 key
	JWK17, Transit bool
	Reference      string // in place of Data: what to adopt from the provider
	ID             string // the kid of a single key
	Primary        string // the name, kid or position of the entry to make the primary
}

const mostImported = 1000

// Import returns the change that req asks for.
func (p *Performer) Import(ctx context.Context, req ImportRequest) (key.Change, error) {
	if req.Transit {
		return p.importTransit(ctx, req)
	}
	if req.Reference == "" {
		return key.Import(req.Spec, req.Policy, req.Primary, func() ([]jwk.Entry, error) { return p.readKeyFile(ctx, req) }), nil
	}
	if len(req.Data)+len(req.Passphrase) > 0 || req.DecryptionKey+req.Encoding+req.Primary != "" || req.JWK17 || !req.Policy.Trust.IsZero() {
		return key.Change{}, fault.InvalidRequest.Errorf("a key that is adopted takes no key file or trust")
	}
	return key.Adopt(req.Spec, req.Policy, req.Reference, req.ID), nil
}

func (p *Performer) readKeyFile(ctx context.Context, req ImportRequest) ([]jwk.Entry, error) {
	if req.DecryptionKey != "" && len(req.Data) <= p.limits.KeyFile {
		d, err := p.Decrypt(ctx, DecryptRequest{Key: req.DecryptionKey, Object: bytes.TrimSpace(textfile.Decode(req.Data))})
		if err != nil {
			return nil, err
		}
		// As a bare secret, any data under that key could be guessed at through
		// the new key's MACs.
		if kind, _ := jose.Identify(d.Plaintext, p.limits.Limits); req.OnlyJWK && (req.Encoding != "" || kind != jose.JWK && kind != jose.JWKSet) {
			return nil, fault.PermissionDenied.Errorf(`without a grant of "decrypt" on key %q, only a JWK or a JWK Set can be imported through it`, req.DecryptionKey)
		}
		req.Data = d.Plaintext
	}
	entries, err := quota.RunSlow(ctx, p.slowWork, func() ([]jwk.Entry, error) {
		return keyfile.Read(ctx, req.Data, keyfile.Options{
			Passphrase: req.Passphrase, Encoding: req.Encoding, JWK17: req.JWK17, Limits: p.limits.Limits, MaxSize: p.limits.KeyFile,
			Decrypted: req.DecryptionKey != "",
		})
	})
	if err != nil && req.DecryptionKey == "" && bytes.Contains(req.Data, []byte("eyJwb2xpY3ki")) { // {"policy" in base64
		return nil, fault.InvalidKey.Errorf("the file is a backup of Vault's Transit; import it with --format transit")
	}
	switch {
	case err != nil:
		return nil, err
	case len(entries) == 0:
		return nil, fault.InvalidKey.Errorf("the file holds no key")
	case len(entries) > mostImported:
		return nil, fault.LimitExceeded.Errorf("the file holds more keys than the limit of %d", mostImported)
	case req.ID != "" && len(entries) > 1:
		return nil, fault.InvalidRequest.Errorf("a kid was given, but the file holds %d keys", len(entries))
	case req.ID != "":
		entries[0].ID, entries[0].AnyID = req.ID, false
	}
	return entries, nil
}
