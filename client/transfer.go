package client

import (
	"context"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// An ImportFormat says how to read a file. The zero value detects any key file;
// a bare secret's encoding is never guessed.
type ImportFormat string

// The import formats.
const (
	ImportRaw     ImportFormat = "raw"     // a secret, byte for byte
	ImportText    ImportFormat = "text"    // a secret that is a line of text
	ImportHex     ImportFormat = "hex"     // a secret in hexadecimal
	ImportBase64  ImportFormat = "base64"  // a secret in base64 or base64url
	ImportJWK17   ImportFormat = "jwk-17"  // an encrypted JWK of that draft
	ImportTransit ImportFormat = "transit" // a backup of a key of Vault's or OpenBao's Transit

	ImportEd25519Seed   ImportFormat = "ed25519-seed"   // a private key of 32 or 64 bytes, in base64 or hexadecimal
	ImportEd25519Public ImportFormat = "ed25519-public" // a public key, in base64 or hexadecimal
)

var importFormats = map[ImportFormat]pb.ImportFormat{
	"":            pb.ImportFormat_IMPORT_FORMAT_UNSPECIFIED,
	ImportRaw:     pb.ImportFormat_IMPORT_FORMAT_RAW,
	ImportText:    pb.ImportFormat_IMPORT_FORMAT_TEXT,
	ImportHex:     pb.ImportFormat_IMPORT_FORMAT_HEX,
	ImportBase64:  pb.ImportFormat_IMPORT_FORMAT_BASE64,
	ImportTransit: pb.ImportFormat_IMPORT_FORMAT_TRANSIT,
	ImportJWK17:   pb.ImportFormat_IMPORT_FORMAT_JWK_17,

	ImportEd25519Seed:   pb.ImportFormat_IMPORT_FORMAT_ED25519_SEED,
	ImportEd25519Public: pb.ImportFormat_IMPORT_FORMAT_ED25519_PUBLIC,
}

// ImportOptions are the choices of [Client.ImportKey].
type ImportOptions struct {
	// Spec and Policy describe a new key. The algorithm may be left out if only
	// one fits. For a key that exists, whatever is set must match it.
	Spec   KeySpec
	Policy KeyPolicy
	Format ImportFormat
	// Passphrase, or the Signet key named by DecryptionKey, opens the file.
	Passphrase    []byte
	DecryptionKey string
	KeyID         string // the kid, for a file that holds one key
	// Primary picks among several keys: by the name that the file gives one, its
	// kid, or its position, as in "#2".
	Primary string
}

// Imported says what became of a key file.
type Imported struct {
	Key      *Key           `json:"key"`
	Versions []*KeyVersion  `json:"versions"`
	Skipped  []SkippedEntry `json:"skipped,omitempty"`
}

// A SkippedEntry is an entry of a set that could not be used.
type SkippedEntry struct {
	Entry   int    `json:"entry"` // its position, from 1
	KeyID   string `json:"kid,omitempty"`
	Message string `json:"message"`
}

// ImportKey makes a key of the material in a file: JWK, JWK Set, PEM, DER,
// PKCS#12, OpenSSH or a certificate. If the key exists, it gains new versions.
func (c *Client) ImportKey(ctx context.Context, name string, file []byte, options *ImportOptions) (*Imported, error) {
	o := orZero(options)
	format, ok := importFormats[o.Format]
	if !ok {
		return nil, invalid("the import format %q is unknown", string(o.Format))
	}
	resp, err := c.rpc.ImportKey(ctx, &pb.ImportKeyRequest{
		Name: name, Data: file, Format: format, Spec: o.Spec.message(), Policy: o.Policy.message(),
		Passphrase: o.Passphrase, DecryptionKey: o.DecryptionKey, Kid: o.KeyID, Primary: o.Primary, RequestId: requestID(ctx),
	})
	if err != nil {
		return nil, err
	}
	imported := &Imported{Key: answeredKey(resp)}
	for _, v := range resp.Versions {
		imported.Versions = append(imported.Versions, newVersion(v))
	}
	for _, s := range resp.Skipped {
		imported.Skipped = append(imported.Skipped, SkippedEntry{int(s.Entry), s.Kid, s.Message})
	}
	return imported, nil
}

// ExportOptions say what to export and to whom. Set Passphrase or Recipient.
type ExportOptions struct {
	Version    int // 0 exports every usable version, as a JWK Set
	Passphrase []byte
	Recipient  []byte // a key file with one public key
}

// ExportKey returns the material of a key that allows "export", as an encrypted
// JWK or JWK Set that [Client.ImportKey] reads.
func (c *Client) ExportKey(ctx context.Context, name string, options *ExportOptions) (string, error) {
	options = orZero(options)
	resp, err := c.rpc.ExportKey(ctx, &pb.ExportKeyRequest{
		Name: name, Version: number(options.Version), Passphrase: options.Passphrase, Recipient: options.Recipient,
	})
	return resp.GetJwe(), err
}

// AdoptOptions describe a key for [Client.AdoptKey].
type AdoptOptions struct {
	Spec   KeySpec // a new key needs Algorithm and Provider
	Policy KeyPolicy
	KeyID  string // the "kid" that existing tokens carry
}

// AdoptKey makes a key, or a new primary version of one, of material that its
// provider already has under the reference. Signet never destroys it there.
func (c *Client) AdoptKey(ctx context.Context, name, reference string, options *AdoptOptions) (*Key, error) {
	options = orZero(options)
	return keyOf(c.rpc.ImportKey(ctx, &pb.ImportKeyRequest{
		Name: name, ProviderReference: reference, Spec: options.Spec.message(), Policy: options.Policy.message(),
		Kid: options.KeyID, RequestId: requestID(ctx),
	}))
}
