package server_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	gojose "github.com/go-jose/go-jose/v4"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/durationpb"
	"google.golang.org/protobuf/types/known/fieldmaskpb"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/internal/testkit/trusttest"
	"github.com/signet-kms/signet/server"
)

func TestAKeyKeepsItsOtherIssuers(t *testing.T) {
	dir, ctx, issuer := t.TempDir(), t.Context(), trusttest.Start(t)
	s := servertest.StartIn(t, dir)
	policy := &client.KeyPolicy{Trust: client.Trust{Issuer: issuer.URL, OtherIssuers: []string{"short"}, CA: issuer.CA}}
	expect.Must(s.CreateKey(ctx, "k", es256, policy))
	authorized, conn := s.Conn()
	for range 2 { // The second answer is the stored one.
		updated := expect.Must(pb.NewSignetServiceClient(conn).UpdateKey(authorized, &pb.UpdateKeyRequest{
			Name: "k", RequestId: "once", Policy: &pb.KeyPolicy{Trust: &pb.Trust{MaxStale: durationpb.New(time.Minute)}},
			UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"trust.max_stale"}},
		}))
		expect.Equal(t, "other issuers", fmt.Sprint(updated.Key.Policy.Trust.OtherIssuers), "[short]")
	}
	verify := func(iss string) error {
		return expect.Err(s.VerifyJWT(ctx, "k", issuer.Sign(fmt.Sprintf(`{"iss":%q,"exp":9999999999}`, iss), nil), nil, nil))
	}
	s.Stop()
	s = servertest.StartIn(t, dir)
	expect.OK(t, verify(issuer.URL))
	expect.OK(t, verify("short"))
	expect.Refused(t, verify("other"), client.ErrClaimMismatch, "iss")

	// A program that knows of one issuer replaces them all.
	expect.Must(s.UpdateKey(ctx, "k", client.KeyUpdate{Policy: client.KeyPolicy{Trust: client.Trust{Issuer: issuer.URL}}, Fields: []string{"trust.issuer"}}))
	expect.Refused(t, verify("short"), client.ErrClaimMismatch, "iss")

	// Nor does a new key of the same name inherit them.
	expect.Must(s.UpdateKey(ctx, "k", client.KeyUpdate{Policy: *policy, Fields: []string{"trust.other_issuers"}}))
	expect.OK(t, verify("short"))
	expect.OK(t, s.DeleteKey(ctx, "k", nil))
	policy.Trust.OtherIssuers = nil
	expect.Must(s.CreateKey(ctx, "k", es256, policy))
	expect.Refused(t, verify("short"), client.ErrClaimMismatch, "iss")
}

func TestTheServerAndTheVerifierRequireTheSame(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("k", "ES256")
	options := &client.VerifyJWTOptions{Issuer: "a", OtherIssuers: []string{"b"}, RequiredClaims: []client.ClaimRequirement{
		{Name: "client_id", OneOf: []string{"app"}}, {Name: "scope", Contains: []string{"write"}},
	}}
	verifier := expect.Must(s.NewVerifier(ctx, "k", options))
	for claims, cause := range map[string]string{
		`{"iss":"a","client_id":"app","scope":"read write"}`: "",
		`{"iss":"b","client_id":"app","scope":["write"]}`:    "",
		`{"iss":"c","client_id":"app","scope":"write"}`:      "iss",
		`{"iss":"a","scope":"write"}`:                        `no "client_id"`,
		`{"iss":"a","client_id":"app","scope":"read"}`:       `does not contain "write"`,
	} {
		token, batch := expect.Must(s.SignJWT(ctx, "k", claims, nil)), s.NewBatch()
		item := batch.VerifyJWT("k", token, options)
		expect.OK(t, batch.Run(ctx))
		for _, err := range []error{expect.Err(s.VerifyJWT(ctx, "k", token, nil, options)), expect.Err(item.Get()), expect.Err(verifier.Verify(ctx, token, nil))} {
			if cause == "" {
				expect.OK(t, err)
			} else {
				expect.Refused(t, err, client.ErrClaimMismatch, cause)
			}
		}
	}
}

func TestAServerThatIgnoresRequiredClaimsIsNotBelieved(t *testing.T) {
	s := servertest.Start(t, server.WithUnaryInterceptors(func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		if verify, ok := req.(*pb.VerifyJWTRequest); ok {
			verify.RequiredClaims = nil
		}
		return next(ctx, req)
	}))
	s.Create("k", "ES256")
	token, batch := expect.Must(s.SignJWT(t.Context(), "k", "{}", nil)), s.NewBatch()
	options := &client.VerifyJWTOptions{RequiredClaims: []client.ClaimRequirement{{Name: "role", OneOf: []string{"admin"}}}}
	item := batch.VerifyJWT("k", token, options)
	expect.OK(t, batch.Run(t.Context()))
	expect.Refused(t, expect.Err(item.Get()), client.ErrUnsupported, "too old")
	expect.Refused(t, expect.Err(s.VerifyJWT(t.Context(), "k", token, nil, options)), client.ErrUnsupported, "too old")
}

func TestObjectsWithNoKidOutliveRotations(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("acme", "ES256")
	s.Create("box", "ECDH-ES+A256KW")
	s.Create("other", "ES256")
	headers := client.Headers{Embed: []string{"jwk"}, OmitKeyID: true}
	signed := expect.Must(s.Sign(ctx, "acme", []byte("{}"), &client.SignOptions{Headers: headers}))
	token := expect.Must(s.SignJWT(ctx, "acme", "{}", &client.SignJWTOptions{Embed: headers.Embed, OmitKeyID: true}))
	encrypted := expect.Must(s.Encrypt(ctx, "box", []byte("x"), &client.EncryptOptions{Headers: headers}))

	// This is what an ACME server does.
	parsed := expect.Must(gojose.ParseSignedCompact(signed, []gojose.SignatureAlgorithm{gojose.ES256}))
	expect.Equal(t, "kid", parsed.Signatures[0].Header.KeyID, "")
	expect.Must(parsed.Verify(parsed.Signatures[0].Header.JSONWebKey))

	for range 80 {
		expect.Must(s.RotateKey(ctx, "acme", &client.RotateOptions{Immediate: true}))
		expect.Must(s.RotateKey(ctx, "box", &client.RotateOptions{Immediate: true}))
	}
	expect.Must(s.Verify(ctx, "acme", signed, nil))
	expect.Equal(t, "version", expect.Must(s.VerifyJWT(ctx, "acme", token, nil, nil)).Version, 1)
	expect.Equal(t, "plaintext", string(expect.Must(s.Decrypt(ctx, "box", encrypted, nil)).Plaintext), "x")

	// The embedded key only picks among the named key's own versions.
	expect.Refused(t, expect.Err(s.Verify(ctx, "other", signed, nil)), client.ErrSignatureInvalid)
	expect.Must(s.DisableKeyVersion(ctx, "acme", client.VersionSelector{Version: 1}))
	expect.Refused(t, expect.Err(s.Verify(ctx, "acme", signed, nil)), client.ErrKeyDisabled)
}

func TestKidIsLeftOutOnlyIfSomethingElseFindsTheVersion(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("pair", "ES256")
	s.Create("mac", "HS256", "jws-10")
	s.Create("wrap", "A256KW")
	bare := client.Headers{OmitKeyID: true}
	for _, err := range []error{
		expect.Err(s.Sign(ctx, "pair", nil, &client.SignOptions{Headers: bare})),
		expect.Err(s.Sign(ctx, "mac", nil, &client.SignOptions{Headers: bare, Format: "jws-10-json"})),
		expect.Err(s.SignJWT(ctx, "mac", "{}", &client.SignJWTOptions{OmitKeyID: true})),
		expect.Err(s.Encrypt(ctx, "wrap", nil, &client.EncryptOptions{Headers: bare})),
	} {
		expect.Refused(t, err, client.ErrNotAllowed, "after rotations")
	}
	bare.Embed = []string{"jwk"}
	err := expect.Err(s.Sign(ctx, "mac", nil, &client.SignOptions{Headers: bare}))
	expect.Equal(t, "a secret is not embedded", err != nil && strings.Contains(err.Error(), "jwk"), true)
}
