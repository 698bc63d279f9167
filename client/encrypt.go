package client

import (
	"context"
	"encoding/json"

	pb "github.com/signet-kms/signet/gen/signet/v1"
)

// EncryptOptions are the less common choices of [Client.Encrypt].
type EncryptOptions struct {
	Format         Format
	AdditionalKeys []string // each can decrypt by itself
	Headers        Headers
	// AAD binds the result to its context. It is readable in the result, which
	// is then flattened JSON, and Decrypt must be given the same bytes.
	AAD []byte
	// Context is what Vault's Transit calls that, not in base64. It binds as AAD does.
	Context []byte
	// Compress deflates the plaintext, whose content then shows in its length.
	Compress bool
	Used     *UsedVersion // is told the version that encrypted
}

// Encrypt returns a JWE of plaintext, compact unless the options need more.
func (c *Client) Encrypt(ctx context.Context, key string, plaintext []byte, options *EncryptOptions) (string, error) {
	req, err := encryptRequest(key, plaintext, orZero(options))
	if err != nil {
		return "", err
	}
	resp, err := c.rpc.Encrypt(ctx, req)
	return noting(orZero(options).Used, (*pb.EncryptResponse).GetJwe)(resp), err
}

func encryptRequest(key string, plaintext []byte, o *EncryptOptions) (req *pb.EncryptRequest, err error) {
	req = &pb.EncryptRequest{
		Key: key, Plaintext: plaintext, AdditionalKeys: o.AdditionalKeys,
		Embed: o.Headers.Embed, OmitKid: o.Headers.OmitKeyID, Aad: o.AAD, Context: o.Context, Compress: o.Compress,
	}
	if req.Format, err = o.Format.message(); err == nil {
		req.ProtectedHeader, req.UnprotectedHeader, err = o.Headers.texts()
	}
	return req, err
}

// DecryptOptions are the less common choices of [Client.Decrypt].
type DecryptOptions struct {
	AAD     []byte // the associated data that the object must be bound to
	Context []byte // as in [EncryptOptions]
	// UnderstoodCritical lists the "crit" extensions that the caller acts on.
	UnderstoodCritical []string
	// Version, if set, is the only one to try, whatever the object's "kid".
	Version int
}

// Decrypted is an authenticated plaintext.
type Decrypted struct {
	Plaintext []byte          `json:"plaintext"`
	Version   int             `json:"version"`
	KeyID     string          `json:"kid"`
	Protected json.RawMessage `json:"protected,omitempty"`
	// Unprotected is not authenticated: anyone may have changed it.
	Unprotected json.RawMessage `json:"unprotected,omitempty"`
}

// Decrypt returns the plaintext of a JWE in any format, or of a ciphertext of
// Vault's Transit if the key was imported from there.
func (c *Client) Decrypt(ctx context.Context, key, jwe string, options *DecryptOptions) (*Decrypted, error) {
	resp, err := c.rpc.Decrypt(ctx, decryptRequest(key, jwe, orZero(options)))
	if err != nil {
		return nil, err
	}
	return decrypted(resp), nil
}

func decryptRequest(key, jwe string, o *DecryptOptions) *pb.DecryptRequest {
	return &pb.DecryptRequest{Key: key, Jwe: jwe, Aad: o.AAD, Context: o.Context, UnderstoodCritical: o.UnderstoodCritical, Version: number(o.Version)}
}

func decrypted(resp *pb.DecryptResponse) *Decrypted {
	return &Decrypted{resp.Plaintext, int(resp.Version), resp.Kid, rawJSON(resp.ProtectedHeader), rawJSON(resp.UnprotectedHeader)}
}

// RewrapOptions are the less common choices of [Client.Rewrap].
type RewrapOptions struct {
	DestinationKey string // the key to encrypt with, if it is another
	AAD            []byte // if set, the associated data that the object must have
	Context        []byte // as in [EncryptOptions]; the result is bound to it
	// DropOtherRecipients accepts an object with several. The result has one.
	DropOtherRecipients bool
	// Version, if set, is the only one to try, whatever the object's "kid".
	Version int
	// AllowRevoked accepts an object under a revoked version. It needs the grant
	// "rewrap-revoked".
	AllowRevoked bool
	Used         *UsedVersion // is told the version that encrypted the result
}

// Rewrap returns a JWE of the same plaintext under the key's primary version,
// with the same associated data and header parameters.
func (c *Client) Rewrap(ctx context.Context, key, jwe string, options *RewrapOptions) (string, error) {
	resp, err := c.rpc.Rewrap(ctx, rewrapRequest(key, jwe, orZero(options)))
	return noting(orZero(options).Used, (*pb.RewrapResponse).GetJwe)(resp), err
}

func rewrapRequest(key, jwe string, o *RewrapOptions) *pb.RewrapRequest {
	return &pb.RewrapRequest{
		Key: key, Jwe: jwe, DestinationKey: o.DestinationKey, Aad: o.AAD, Context: o.Context, DropOtherRecipients: o.DropOtherRecipients,
		Version: number(o.Version), AllowRevoked: o.AllowRevoked,
	}
}

// DataKeyOptions are the less common choices of [Client.GenerateDataKey].
type DataKeyOptions struct {
	Size         int    // in bytes; 32 by default
	AAD, Context []byte // as in [EncryptOptions]
}

// A DataKey is a secret to use and forget, and its JWE to keep with the data.
type DataKey struct {
	Plaintext []byte `json:"plaintext"`
	JWE       string `json:"jwe"`
}

// GenerateDataKey returns a fresh secret. [Client.Decrypt] gets it back from its JWE.
func (c *Client) GenerateDataKey(ctx context.Context, key string, options *DataKeyOptions) (*DataKey, error) {
	resp, err := c.rpc.GenerateDataKey(ctx, dataKeyRequest(key, orZero(options)))
	if err != nil {
		return nil, err
	}
	return dataKey(resp), nil
}

func dataKeyRequest(key string, o *DataKeyOptions) *pb.GenerateDataKeyRequest {
	return &pb.GenerateDataKeyRequest{Key: key, Size: number(o.Size), Aad: o.AAD, Context: o.Context}
}

func dataKey(resp *pb.GenerateDataKeyResponse) *DataKey { return &DataKey{resp.Plaintext, resp.Jwe} }
