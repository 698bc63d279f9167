package keyring

import (
	"context"
	"errors"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/jose/jwe"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/keyfile"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/server/provider"
)

// An ExportRequest asks for a key's material, encrypted to a passphrase or to
// a recipient.
type ExportRequest struct {
	Version    uint32 // 0 means every usable version, as a JWK Set
	Passphrase []byte
	Recipient  []byte // a key file that holds one public key
}

// Export returns an encrypted JWK or JWK Set (RFC 7517 §7), as a compact JWE.
func (r *Ring) Export(ctx context.Context, c Change, req ExportRequest) ([]byte, error) {
	for {
		// Nothing leaves on the strength of a policy that another replica has changed.
		if err := r.Sync(ctx); err != nil {
			return nil, err
		}
		if object, err := r.tryExport(ctx, c, req); !errors.Is(err, errRaced) {
			return object, err
		}
	}
}

func (r *Ring) tryExport(ctx context.Context, c Change, req ExportRequest) ([]byte, error) {
	k, err := r.Get(ctx, c.Key)
	if err != nil {
		return nil, err
	}
	var recipient *jwa.Key
	object, err := heavily(ctx, r, func() (_ []byte, err error) {
		if err := k.require(AllowExport); err != nil {
			return nil, err
		}
		if recipient, err = r.recipient(ctx, req); err != nil {
			return nil, err
		}
		return r.export(ctx, k, recipient, req)
	})
	if err != nil {
		return nil, err
	}
	exported := k.usable()
	if req.Version != 0 {
		exported = []*Version{k.Version(req.Version)}
	}
	event := c.as("export").event(r.Now(), k, exported)
	if event.Recipient, err = nameRecipient(recipient); err != nil {
		return nil, err
	}
	// Nothing leaves without a record.
	err = r.write(ctx, k.Name, k, func(tx store.Writer, s state) (head headRecord, err error) {
		head = s.head
		head.Audit, err = head.Audit.Append(tx, event)
		return head, err
	})
	if err != nil {
		return nil, err
	}
	return object, nil
}

// nameRecipient goes by the key itself (RFC 9278), since anyone can choose a kid.
func nameRecipient(recipient *jwa.Key) (string, error) {
	if recipient.Public == nil {
		return "passphrase", nil
	}
	thumbprint, err := jwk.Thumbprint(recipient.Public)
	return "urn:ietf:params:oauth:jwk-thumbprint:sha-256:" + thumbprint, err
}

func (r *Ring) export(ctx context.Context, k *Key, recipient *jwa.Key, req ExportRequest) ([]byte, error) {
	plaintext, contentType, err := r.exportJWKs(ctx, k, req.Version)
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
	if len(object) >= r.Limits.KeyFile {
		return nil, fault.LimitExceeded.Errorf("the export would be over the key file limit of %d bytes; export one version at a time", r.Limits.KeyFile)
	}
	return object, err
}

func (r *Ring) recipient(ctx context.Context, req ExportRequest) (*jwa.Key, error) {
	if (len(req.Passphrase) == 0) == (len(req.Recipient) == 0) {
		return nil, fault.InvalidRequest.Errorf("an export is encrypted to either a passphrase or a recipient's public key")
	}
	if len(req.Passphrase) > 0 {
		a := jwa.Lookup("PBES2-HS512+A256KW")
		return &jwa.Key{Algorithm: a, Private: jwa.Held(jwa.NewPBKDF2(a, req.Passphrase))}, nil
	}
	entries, err := keyfile.Read(ctx, req.Recipient, keyfile.Options{Limits: r.Limits.Limits, MaxSize: r.Limits.KeyFile})
	switch {
	case err != nil:
		return nil, fault.Prefix(err, "the recipient")
	case len(entries) != 1 || entries[0].Public == nil:
		return nil, fault.InvalidKey.Errorf("the recipient must be exactly one public key")
	}
	k := entries[0].Key
	if shape := jwa.ShapeOfJWK(k); shape.Type == jwa.RSA {
		if err := r.Limits.checkRSA(shape.Bits); err != nil {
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

func (r *Ring) exportJWKs(ctx context.Context, k *Key, number uint32) (text []byte, contentType string, err error) {
	if number != 0 {
		v, err := k.numbered(number)
		if err != nil {
			return nil, "", err
		}
		if err := k.checkUsable(v); err != nil {
			return nil, "", err
		}
		o, err := r.exportJWK(ctx, k, v)
		return o.JSON(), "jwk+json", err
	}
	var set []jose.Object
	for _, v := range k.usable() {
		o, err := r.exportJWK(ctx, k, v)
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

func (r *Ring) exportJWK(ctx context.Context, k *Key, v *Version) (jose.Object, error) {
	key := k.describeJWK(v)
	if key.Operations = v.Operations; k.alg == jwa.Direct && k.enc != nil {
		key.Algorithm = k.Encryption
	}
	if v.AnyID {
		key.ID = "" // It goes out as it came in, and so still answers to any kid.
	}
	if v.HasPrivate() {
		exporter, err := r.exporter(k.Provider)
		if err != nil {
			return nil, err
		}
		if key.Private, err = exporter.Export(ctx, v.providerSpec(k.primitive()), v.Handle); err != nil {
			return nil, err
		}
	}
	return key.Object()
}

func (r *Ring) exporter(name string) (provider.Exporter, error) {
	p, err := r.provider(name)
	if exporter, ok := p.(provider.Exporter); ok || err != nil {
		return exporter, err
	}
	return nil, fault.Unsupported.Errorf("provider %q does not export keys", name)
}
