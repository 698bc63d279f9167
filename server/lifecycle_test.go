package server_test

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

func TestUpdateKey(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	k := expect.Must(s.CreateKey(ctx, "k", es256, &client.KeyPolicy{Allow: []string{"padded"}, Profile: client.TokenProfile{Issuer: "me", Type: "a"}}))
	policy := client.KeyPolicy{RotationPeriod: time.Hour, HideFromHTTP: true, Allow: []string{"export"}, Trust: client.Trust{Issuer: "https://a.example"}}
	update := func(etag string, fields ...string) (*client.Key, error) {
		return s.UpdateKey(ctx, "k", client.KeyUpdate{Policy: policy, Fields: fields, ETag: etag})
	}
	updated := expect.Must(update(k.ETag, "rotation_period", "profile.type"))
	expect.Equal(t, "policy", string(expect.Must(json.Marshal(updated.Policy))), `{"allow":["padded"],"rotation_period_ns":3600000000000,"profile":{"issuer":"me"}}`)
	expect.Equal(t, "next rotation", updated.NextRotation.Sub(k.Created).Round(time.Minute), time.Hour)

	expect.Refused(t, expect.Err(update(k.ETag, "hide_from_http")), client.ErrConflict)
	expect.Refused(t, expect.Err(update("", "allow")), client.ErrNotAllowed, "export")
	expect.Refused(t, expect.Err(update("", "trust")), client.ErrNotAllowed, "for life")
	for _, fields := range [][]string{nil, {"*"}, {"algorithm"}, {"allow.x"}, {"retention.nanos"}} {
		expect.Refused(t, expect.Err(update("", fields...)), client.ErrInvalidRequest, "update_mask")
	}
}

func TestRewrap(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("from", "ECDH-ES+A256KW")
	secret := []byte(strings.Repeat("k", 32))
	expect.Must(s.ImportKey(ctx, "to", secret, &client.ImportOptions{Spec: client.KeySpec{Algorithm: "A256KW"}, Format: client.ImportRaw}))
	old := expect.Must(s.Encrypt(ctx, "from", []byte("text"), &client.EncryptOptions{AAD: []byte("row 7"), Compress: true, Headers: client.Headers{
		Protected: `{"cty":"x","id":9007199254740993,"crit":["id"]}`, Unprotected: `{"note":"n"}`, Embed: []string{"jwk"},
	}}))
	expect.Must(s.RotateKey(ctx, "from", nil))
	reading := &client.DecryptOptions{AAD: []byte("row 7"), UnderstoodCritical: []string{"id"}}
	expect.Equal(t, "version", expect.Must(s.Decrypt(ctx, "from", expect.Must(s.Rewrap(ctx, "from", old, nil)), reading)).Version, 2)

	moved := expect.Must(s.Rewrap(ctx, "from", old, &client.RewrapOptions{DestinationKey: "to"}))
	d := expect.Must(s.Decrypt(ctx, "to", moved, reading))
	expect.Equal(t, "result", string(d.Plaintext)+string(d.Protected)+string(d.Unprotected),
		`text{"alg":"A256KW","enc":"A256GCM","kid":"`+d.KeyID+`","cty":"x","id":9007199254740993,"crit":["id"],"zip":"DEF"}{"note":"n"}`)
	expect.Refused(t, expect.Err(s.Decrypt(ctx, "to", moved, nil)), client.ErrDecryptionFailed)
	expect.Refused(t, expect.Err(s.Rewrap(ctx, "from", old, &client.RewrapOptions{AAD: []byte("row 8")})), client.ErrDecryptionFailed)
	expect.Refused(t, expect.Err(s.Rewrap(ctx, "from", strings.Replace(old, b64("row 7"), b64("row 8"), 1), nil)), client.ErrDecryptionFailed)

	s.Create("draft", "A128KW", "jwe-04")
	shared := expect.Must(s.Encrypt(ctx, "draft", []byte("text"), &client.EncryptOptions{AdditionalKeys: []string{"from"}}))
	expect.Refused(t, expect.Err(s.Rewrap(ctx, "draft", shared, nil)), client.ErrNotAllowed, "2 recipients")
	for _, object := range []string{shared, expect.Must(s.Encrypt(ctx, "draft", []byte("text"), &client.EncryptOptions{Format: "jwe-04"}))} {
		moved := expect.Must(s.Rewrap(ctx, "draft", object, &client.RewrapOptions{DestinationKey: "to", DropOtherRecipients: true}))
		parse := gojose.ParseEncryptedCompact
		if object == shared {
			parse = gojose.ParseEncryptedJSON
		}
		peer := expect.Must(parse(moved, []gojose.KeyAlgorithm{gojose.A256KW}, []gojose.ContentEncryption{gojose.A256GCM}))
		expect.Equal(t, "plaintext", string(expect.Must(peer.Decrypt(secret))), "text")
	}
}

func TestGenerateDataKey(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("k", "A256KW")
	first, second := expect.Must(s.GenerateDataKey(ctx, "k", nil)), expect.Must(s.GenerateDataKey(ctx, "k", &client.DataKeyOptions{Size: 64, AAD: []byte("a")}))
	expect.Equal(t, "sizes", [2]int{len(first.Plaintext), len(second.Plaintext)}, [2]int{32, 64})
	expect.Equal(t, "the same", bytes.HasPrefix(second.Plaintext, first.Plaintext), false)
	expect.Equal(t, "secret", string(expect.Must(s.Decrypt(ctx, "k", second.JWE, &client.DecryptOptions{AAD: []byte("a")})).Plaintext), string(second.Plaintext))
	for _, size := range []int{-1, 15, 1025} {
		expect.Refused(t, expect.Err(s.GenerateDataKey(ctx, "k", &client.DataKeyOptions{Size: size})), client.ErrInvalidRequest, "16 to 1024")
	}
}

func TestASignerIssuesCertificates(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	for algorithm, scheme := range map[string]x509.SignatureAlgorithm{"ES256": 0, "ES512": 0, "EdDSA": 0, "RS256": 0, "PS384": x509.SHA384WithRSAPSS} {
		s.Create(algorithm, algorithm, "digest")
		using := func(c *x509.Certificate) { c.SignatureAlgorithm = scheme }
		ca := (*certtest.Cert)(nil).IssueFor(expect.Must(s.NewSigner(ctx, algorithm)), "CA", certtest.AsCA, using)
		expect.Must(ca.Issue("leaf.example", using).Verify(x509.VerifyOptions{Roots: ca.Pool(), DNSName: "leaf.example"}))
	}
	digest, signer := make([]byte, 32), expect.Must(s.NewSigner(ctx, "RS256"))
	expect.Refused(t, expect.Err(signer.Sign(nil, digest, &rsa.PSSOptions{Hash: crypto.SHA256})), client.ErrInvalidRequest, "only as RS256")
	expect.Refused(t, expect.Err(signer.Sign(nil, digest, crypto.SHA3_256)), client.ErrInvalidRequest, "only as RS256")
	expect.Refused(t, expect.Err(signer.Sign(nil, digest[1:], crypto.SHA256)), client.ErrInvalidRequest, "32 bytes")
	expect.Must(s.RotateKey(ctx, "RS256", nil))
	expect.Refused(t, expect.Err(signer.Sign(nil, digest, crypto.SHA256)), client.ErrNotAllowed, "not the primary")

	s.Create("plain", "ES256")
	s.Create("mac", "HS256", "digest")
	expect.Must(s.CreateKey(ctx, "tokens", es256, &client.KeyPolicy{Allow: []string{"digest"}, Profile: client.TokenProfile{Issuer: "me"}}))
	ctx, conn := s.Conn()
	for key, cause := range map[string]string{"plain": "allow list", "mac": "asymmetric", "tokens": "only through SignJWT"} {
		expect.Fails(t, expect.Err(pb.NewSignetServiceClient(conn).SignDigest(ctx, &pb.SignDigestRequest{Key: key, Digest: digest})), cause)
	}
}

func TestNoKeyMaterialIsOnDisk(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	secret, ca := []byte(rand.Text()+rand.Text()), certtest.NewCA()
	expect.Must(s.ImportKey(ctx, "findable-name", secret, &client.ImportOptions{Spec: client.KeySpec{Algorithm: "HS256"}, Format: client.ImportRaw}))
	expect.Must(s.ImportKey(ctx, "ec", []byte(ca.KeyPEM()), nil))
	var disk []byte
	for _, path := range expect.Must(filepath.Glob(s.Dir.Database() + "*")) {
		disk = append(disk, expect.Must(os.ReadFile(path))...)
	}
	expect.Equal(t, "the name is there", bytes.Contains(disk, []byte("findable-name")), true)
	scalar := expect.Must(ca.Key.(interface{ Bytes() ([]byte, error) }).Bytes())
	for _, material := range [][]byte{secret[:30], scalar[:30], []byte(`{"kty"`)} {
		for _, form := range []string{string(material), b64(string(material)), base64.StdEncoding.EncodeToString(material), hex.EncodeToString(material)} {
			expect.Equal(t, "material is there", bytes.Contains(disk, []byte(form)), false)
		}
	}
}

func TestAChangeCanBeCheckedWithoutBeingMade(t *testing.T) {
	s, ctx := servertest.Start(t, newSite(t, tokens("a")+`  grants: [{principals: ["token:a"], keys: [orders], actions: [update]}]`).option()), t.Context()
	etag := s.Create("orders", "ES256", "export").ETag
	would := expect.Must(s.CheckCreateKey(ctx, "cards", client.KeySpec{Algorithm: "A256KW"}, nil))
	expect.Equal(t, "the new key", would.Spec.Encryption+would.ETag, "A256GCM")
	expect.Refused(t, expect.Err(s.GetKey(ctx, "cards")), client.ErrKeyNotFound)
	expect.Refused(t, expect.Err(s.CheckCreateKey(ctx, "orders", client.KeySpec{Algorithm: "ES256"}, nil)), client.ErrKeyExists)

	update := client.KeyUpdate{Fields: []string{"allow"}}
	would = expect.Must(s.CheckUpdateKey(ctx, "orders", update))
	expect.Equal(t, "entries and warnings", [2]int{len(would.Policy.Allow), len(would.Warnings)}, [2]int{0, 1})
	expect.Equal(t, "etag", expect.Must(s.GetKey(ctx, "orders")).ETag, etag)
	expect.Refused(t, expect.Err(s.CheckUpdateKey(ctx, "orders", client.KeyUpdate{})), client.ErrInvalidRequest, "update_mask")
	expect.Refused(t, expect.Err(holderOf(s, "a").CheckUpdateKey(ctx, "orders", update)), client.ErrPermissionDenied, `"read"`)
	expect.Refused(t, expect.Err(holderOf(s, "a").CheckUpdateKey(ctx, "orders", client.KeyUpdate{Fields: []string{"trust.ca"}})), client.ErrPermissionDenied, `"trust"`)
	ctx, conn := s.Conn()
	expect.Fails(t, expect.Err(pb.NewSignetServiceClient(conn).CheckKeyChange(ctx, new(pb.CheckKeyChangeRequest))), "no change to check")
}

func TestEventsCanBeListedNewestFirst(t *testing.T) {
	s := servertest.Start(t)
	for _, name := range []string{"a", "b", "c"} {
		s.Create(name, "HS256")
	}
	ctx, conn := s.Conn()
	names, req := "", &pb.ListAuditEventsRequest{PageSize: 2, NewestFirst: true}
	for first := true; first || req.PageToken != ""; first = false {
		page := expect.Must(pb.NewSignetServiceClient(conn).ListAuditEvents(ctx, req))
		for _, e := range page.Events {
			names += e.Key
		}
		req.PageToken = page.NextPageToken
	}
	expect.Equal(t, "keys", names, "cba")
}
