package operation

import (
	"cmp"
	"context"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/keyfile"
)

// An ExportRequest asks for a key's material, encrypted to a passphrase or to
// a recipient.
type ExportRequest struct {
	Version    uint32 // 0 means every usable version, as a JWK Set
	Passphrase []byte
	Recipient  []byte // a key file that holds one public key
}

// An Exported key is an encrypted JWK or JWK Set (RFC 7517 §7), as a compact JWE.
type Exported struct {
	Object    []byte
	Versions  []*key.Version
	Recipient string
}

// Export encrypts k's material. The caller must record that before it lets the result out.
func (p *Performer) Export(ctx context.Context, k *key.Key, req ExportRequest) (Exported, error) {
	return quota.RunSlow(ctx, p.slowWork, func() (out Exported, err error) {
		if err := k.Require(key.AllowExport); err != nil {
			return out, err
		}
		recipient, err := p.recipient(ctx, req)
		if err != nil {
			return out, err
		}
		if out.Object, err = p.export(ctx, k, recipient, req); err != nil {
			return out, err
		}
		out.Versions = k.UsableVersions()
		if req.Version != 0 {
			out.Versions = []*key.Version{k.Version(req.Version)}
		}
		out.Recipient, err = nameRecipient(recipient)
		return out, err
	})
}

// nameRecipient goes by the key itself (RFC 9278), since anyone can choose a kid.
func nameRecipient(recipient *jwa.Key) (string, error) {
	if recipient.Public == nil {
		return "passphrase", nil
	}
	thumbprint, err := jwk.Thumbprint(recipient.Public)
	return "urn:ietf:params:oauth:jwk-thumbprint:sha-256:" + thumbprint, err
}

func (p *Performer) export(ctx context.Context, k *key.Key, recipient *jwa.Key, req ExportRequest) ([]byte, error) {
	plaintext, contentType, err := p.exportJWKs(ctx, k, req.Version)
	if err != nil {
		return nil, err
	}
	header := jose.Object{}.With("alg", jose.String(recipient.Algorithm.Name)).
		With("enc", jose.String("A256GCM")).With("cty", jose.String(contentType))
	if recipient.ID != "" {
		header = header.With("kid", jose.String(recipient.ID))
	}
	m, err := jwe.Encrypt(ctx, plaintext, jwe.Options{Header: jose.Header{Protected: header}}, jwe.Addressee{Key: recipient})
	if err != nil {
		return nil, err
	}
	object, err := m.Compact()
	if len(object) >= p.limits.KeyFile {
		return nil, fault.LimitExceeded.Errorf("the export would be over the key file limit of %d bytes; export one version at a time", p.limits.KeyFile)
	}
	return object, err
}

func (p *Performer) recipient(ctx context.Context, req ExportRequest) (*jwa.Key, error) {
	if (len(req.Passphrase) == 0) == (len(req.Recipient) == 0) {
		return nil, fault.InvalidRequest.Errorf("an export is encrypted to either a passphrase or a recipient's public key")
	}
	if len(req.Passphrase) > 0 {
		a := jwa.Lookup("PBES2-HS512+A256KW")
		return &jwa.Key{Algorithm: a, Private: jwa.Held(jwa.NewPBKDF2(a, req.Passphrase))}, nil
	}
	entries, err := keyfile.Read(ctx, req.Recipient, keyfile.Options{Limits: p.limits.Limits, MaxSize: p.limits.KeyFile})
	switch {
	case err != nil:
		return nil, fault.Prefix(err, "the recipient")
	case len(entries) != 1 || entries[0].Public == nil:
		return nil, fault.InvalidKey.Errorf("the recipient must be exactly one public key")
	}
	k := entries[0].Key
	if shape := jwa.ShapeOfJWK(k); shape.Type == jwa.RSA {
		if err := p.limits.CheckRSA(shape.Bits); err != nil {
			return nil, fault.Prefix(err, "the recipient")
		}
	}
	for _, name := range []string{"ECDH-ES+A256KW", "RSA-OAEP-256", k.Algorithm} {
		if a := jwa.Lookup(name); a != nil && !a.Signs() && name != "RSA1_5" && a.Fit(k) == nil {
			return &jwa.Key{ID: k.ID, Algorithm: a, Public: k.Public}, nil
		}
	}
	return nil, fault.InvalidKey.Errorf("the recipient's key is not one for RSA-OAEP or ECDH-ES")
}

func (p *Performer) exportJWKs(ctx context.Context, k *key.Key, number uint32) (text []byte, contentType string, err error) {
	if number != 0 {
		v, err := k.Numbered(number)
		if err != nil {
			return nil, "", err
		}
		if err := cmp.Or(k.CheckJOSE(v), k.CheckUsable(v)); err != nil {
			return nil, "", err
		}
		o, err := p.exportJWK(ctx, k, v)
		return o.JSON(), "jwk+json", err
	}
	var set []jose.Object
	for _, v := range k.UsableVersions() {
		o, err := p.exportJWK(ctx, k, v)
		if err != nil {
			return nil, "", err
		}
		set = append(set, o)
	}
	if len(set) == 0 {
		return nil, "", fault.KeyDisabled.Errorf("key %q has no usable version", k.Name)
	}
	return jwk.Set(set), "jwk-set+json", nil
}

func (p *Performer) exportJWK(ctx context.Context, k *key.Key, v *key.Version) (jose.Object, error) {
	exported := k.JWK(v)
	exported.Operations = v.Operations
	if k.Alg == jwa.Direct && k.Enc != nil {
		exported.Algorithm = k.Encryption
	}
	if v.AnyID {
		exported.ID = "" // It goes out as it came in, and so still answers to any kid.
	}
	if v.HasPrivate() {
		var err error
		if exported.Private, err = p.keys.PrivateKey(ctx, k, v); err != nil {
			return nil, err
		}
	}
	return exported.Object()
}
