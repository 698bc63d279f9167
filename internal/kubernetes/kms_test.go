package kubernetes

import (
	"strings"
	"testing"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	kmsapi "k8s.io/kms/apis/v2"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

var seed = &kmsapi.EncryptRequest{Plaintext: []byte(strings.Repeat("s", seedSize))}

func decryption(of *kmsapi.EncryptResponse) *kmsapi.DecryptRequest {
	return &kmsapi.DecryptRequest{Ciphertext: of.Ciphertext, KeyId: of.KeyId}
}

func TestTheKeyIDFollowsRotation(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	for name, algorithm := range map[string]string{"kw": "A256KW", "dir": "dir", "ecdh": "ECDH-ES", "rsa": "RSA-OAEP-256"} {
		s.Create(name, algorithm)
		k := kmsapi.NewKeyManagementServiceClient(start(t, NewKMS(s.Client, name)))
		old := expect.Must(k.Encrypt(ctx, seed))
		expect.Equal(t, "first ID", expect.Must(k.Status(ctx, nil)).KeyId, old.KeyId)
		primary := expect.Must(s.RotateKey(ctx, name, nil)).Key.Primary.KeyID
		expect.Equal(t, "the ID changed", primary != old.KeyId, true)
		expect.Equal(t, "ID of Status", expect.Must(k.Status(ctx, nil)).KeyId, primary)
		expect.Equal(t, "ID of Encrypt", expect.Must(k.Encrypt(ctx, seed)).KeyId, primary)
		expect.Equal(t, "plaintext", string(expect.Must(k.Decrypt(ctx, decryption(old))).Plaintext), string(seed.Plaintext))
	}
}

func TestKMSRefusals(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("secrets", "A256KW")
	b := start(t, NewKMS(s.Client, "secrets"))
	k := kmsapi.NewKeyManagementServiceClient(b)
	old := expect.Must(k.Encrypt(ctx, seed))
	expect.Fails(t, expect.Err(k.Encrypt(ctx, &kmsapi.EncryptRequest{Plaintext: make([]byte, 800)})), "FailedPrecondition", "at most 1023")
	expect.Fails(t, expect.Err(k.Decrypt(ctx, &kmsapi.DecryptRequest{Ciphertext: old.Ciphertext, KeyId: "other"})), `came with "other"`)
	expect.Fails(t, expect.Err(k.Decrypt(ctx, &kmsapi.DecryptRequest{Ciphertext: []byte{0xff}})), "InvalidArgument", "UTF-8")
	expect.Must(s.RevokeKeyVersion(ctx, "secrets", client.VersionSelector{Version: 1}))
	expect.Fails(t, expect.Err(k.Decrypt(ctx, decryption(old))), "revoked")
	expect.Contains(t, b.log.String(), "call failed", "revoked")
	expect.Equal(t, "health", expect.Must(k.Status(ctx, nil)).Healthz, "ok")
	s.Stop()
	expect.Equal(t, "code in an outage", status.Code(expect.Err(k.Status(ctx, nil))), codes.Unavailable)
}

func TestKMSStartsAndDecryptsWithoutAPrimary(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("secrets", "A256KW")
	old := expect.Must(kmsapi.NewKeyManagementServiceClient(start(t, NewKMS(s.Client, "secrets"))).Encrypt(ctx, seed))
	expect.Must(s.RotateKey(ctx, "secrets", nil))
	expect.Must(s.DisableKeyVersion(ctx, "secrets", client.VersionSelector{Version: 2, Force: true}))
	k := kmsapi.NewKeyManagementServiceClient(start(t, NewKMS(s.Client, "secrets")))
	expect.Fails(t, expect.Err(k.Status(ctx, nil)), "primary")
	expect.OK(t, expect.Err(k.Decrypt(ctx, decryption(old))))
}

func TestKeysThatKMSCannotTake(t *testing.T) {
	s := servertest.Start(t)
	s.Create("signing", "ES256")
	expect.Refused(t, refusal(t, Endpoint{socketPath(t), NewKMS(s.Client, "absent")}), client.ErrKeyNotFound, "absent")
	expect.Fails(t, refusal(t, Endpoint{socketPath(t), NewKMS(s.Client, "signing")}), "signing", "ES256")
	expect.Refused(t, refusal(t, Endpoint{socketPath(t), NewKMS(s.Connect(), "signing")}), client.ErrUnauthenticated)
}
