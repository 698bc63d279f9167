package kubernetes

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	kmsapi "k8s.io/kms/apis/v2"

	"github.com/signet-kms/signet/client"
)

const (
	// maxCiphertext is the protocol's bound. It bounds the key ID too, which is in the ciphertext.
	maxCiphertext = 1023
	// seedSize is the size of what the API server has encrypted.
	seedSize = 32
)

type kms struct {
	kmsapi.UnimplementedKeyManagementServiceServer
	client *client.Client
	key    string
}

// NewKMS returns the KMS v2 service, which needs the grants "encrypt" and "decrypt" on
// the key. A ciphertext is a compact JWE. Its key ID is the version's kid, which unlike
// the version's number stays the same through a recovery.
func NewKMS(c *client.Client, key string) Service { return &kms{client: c, key: key} }

func (k *kms) register(server *grpc.Server) { kmsapi.RegisterKeyManagementServiceServer(server, k) }

func (k *kms) check(ctx context.Context) error {
	_, err := k.Status(ctx, nil)
	return err
}

// Status makes a round trip. It thus reports the key ID that Encrypt does, and is
// healthy only while what is written could be read again.
func (k *kms) Status(ctx context.Context, _ *kmsapi.StatusRequest) (*kmsapi.StatusResponse, error) {
	probe, err := k.Encrypt(ctx, &kmsapi.EncryptRequest{Plaintext: make([]byte, seedSize)})
	if err != nil {
		return nil, err
	}
	if _, err := k.Decrypt(ctx, &kmsapi.DecryptRequest{Ciphertext: probe.Ciphertext, KeyId: probe.KeyId}); err != nil {
		return nil, err
	}
	return &kmsapi.StatusResponse{Version: "v2", Healthz: "ok", KeyId: probe.KeyId}, nil
}

func (k *kms) Encrypt(ctx context.Context, req *kmsapi.EncryptRequest) (*kmsapi.EncryptResponse, error) {
	var used client.UsedVersion
	jwe, err := k.client.Encrypt(ctx, k.key, req.Plaintext, &client.EncryptOptions{Format: client.FormatCompact, Used: &used})
	if err != nil {
		return nil, err
	}
	if len(jwe) > maxCiphertext {
		return nil, unsuitablef("key %q makes a ciphertext of %d bytes from %d, and Kubernetes takes at most %d; A256KW makes short ones",
			k.key, len(jwe), len(req.Plaintext), maxCiphertext)
	}
	return &kmsapi.EncryptResponse{Ciphertext: []byte(jwe), KeyId: used.KeyID}, nil
}

func (k *kms) Decrypt(ctx context.Context, req *kmsapi.DecryptRequest) (*kmsapi.DecryptResponse, error) {
	opened, err := k.client.Decrypt(ctx, k.key, string(req.Ciphertext), nil)
	if err != nil {
		return nil, err
	}
	// The API server goes by the stored ID to tell which objects it must write again.
	if opened.KeyID != req.KeyId {
		return nil, status.Errorf(codes.InvalidArgument, "the ciphertext is under key ID %q, and came with %q", opened.KeyID, req.KeyId)
	}
	return &kmsapi.DecryptResponse{Plaintext: opened.Plaintext}, nil
}
