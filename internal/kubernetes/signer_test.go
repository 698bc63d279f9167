package kubernetes

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"google.golang.org/protobuf/types/known/timestamppb"
	externaljwt "k8s.io/externaljwt/apis/v1"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

const claims = `{ "sub":"a<b",  "exp": 1e3 }`

var signing = &externaljwt.SignJWTRequest{Claims: base64.RawURLEncoding.EncodeToString([]byte(claims))}

func startSigner(t *testing.T, c *client.Client, key string) externaljwt.ExternalJWTSignerClient {
	return externaljwt.NewExternalJWTSignerClient(start(t, expect.Must(NewSigner(c, key, time.Hour))))
}

func published(t *testing.T, c externaljwt.ExternalJWTSignerClient) map[string]any {
	keys := map[string]any{}
	for _, k := range expect.Must(c.FetchKeys(t.Context(), nil)).Keys {
		keys[k.KeyId] = expect.Must(x509.ParsePKIXPublicKey(k.Key))
	}
	return keys
}

func TestKeysFetchedBeforeARotationVerifyAfterIt(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	for i, algorithm := range signingAlgorithms {
		name := fmt.Sprint("tokens-", i)
		s.Create(name, algorithm)
		c := startSigner(t, s.Client, name)
		before := published(t, c)
		kid := expect.Must(s.RotateKey(ctx, name, &client.RotateOptions{Immediate: true})).Key.Primary.KeyID
		signed := expect.Must(c.Sign(ctx, signing))
		var header map[string]any
		expect.OK(t, json.Unmarshal(expect.Must(base64.RawURLEncoding.DecodeString(signed.Header)), &header))
		expect.Equal(t, "header", fmt.Sprint(header), fmt.Sprintf("map[alg:%s kid:%s typ:JWT]", algorithm, kid))
		token := expect.Must(jose.ParseSignedCompact(signed.Header+"."+signing.Claims+"."+signed.Signature, []jose.SignatureAlgorithm{jose.SignatureAlgorithm(algorithm)}))
		expect.Equal(t, "claims", string(expect.Must(token.Verify(before[kid]))), claims)
		expect.Equal(t, "lifetime", expect.Must(c.Metadata(ctx, nil)).MaxTokenExpirationSeconds, 3600)
		expect.Equal(t, "refresh", expect.Must(c.FetchKeys(ctx, nil)).RefreshHintSeconds, 60)
	}
}

func TestVersionsOutOfUseAreNotPublished(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	leaked := s.Create("tokens", "ES256").Primary.KeyID
	c := startSigner(t, s.Client, "tokens")
	expect.Must(s.RotateKey(ctx, "tokens", &client.RotateOptions{Revoke: true}))
	expect.Equal(t, "the revoked key", published(t, c)[leaked], nil)
	expect.Must(s.DisableKeyVersion(ctx, "tokens", client.VersionSelector{All: true, Force: true}))
	c = startSigner(t, s.Client, "tokens")
	keys := published(t, c)
	expect.Equal(t, "only the placeholder is left", len(keys) == 1 && keys[placeholderKeyID] != nil, true)
	expect.Fails(t, expect.Err(c.Sign(ctx, signing)), "tokens")
}

func TestTheLastKeysOutlastAShortOutage(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("tokens", "ES256")
	service := expect.Must(NewSigner(s.Connect(client.WithToken(s.Token), client.WithAttempts(1)), "tokens", time.Hour))
	c := externaljwt.NewExternalJWTSignerClient(start(t, service))
	before := expect.Must(c.FetchKeys(ctx, nil))
	s.Stop()
	expect.Equal(t, "keys and timestamp", expect.Must(c.FetchKeys(ctx, nil)).String(), before.String())
	expect.Fails(t, expect.Err(c.Sign(ctx, signing)), "Unavailable")
	before.DataTimestamp = timestamppb.New(time.Now().Add(-maxStaleKeys))
	service.(*signer).lastKeys.Store(before)
	expect.Fails(t, expect.Err(c.FetchKeys(ctx, nil)), "Unavailable")
}

func TestARefusalEndsTheLastKeys(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("tokens", "ES256")
	tokenFile := filepath.Join(t.TempDir(), "token")
	expect.OK(t, os.WriteFile(tokenFile, []byte(s.Token), 0o600))
	c := startSigner(t, s.Connect(client.WithTokenFile(tokenFile), client.WithAttempts(1)), "tokens")
	expect.OK(t, os.WriteFile(tokenFile, []byte("withdrawn"), 0o600))
	expect.Fails(t, expect.Err(c.FetchKeys(ctx, nil)), "Unauthenticated")
	s.Stop()
	expect.Fails(t, expect.Err(c.FetchKeys(ctx, nil)), "Unavailable")
}

func TestSignerRefusals(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("tokens", "ES256")
	c := startSigner(t, s.Client, "tokens")
	for _, bad := range []string{"", "e30=", "e31", "e3\n0", "{}"} {
		expect.Fails(t, expect.Err(c.Sign(ctx, &externaljwt.SignJWTRequest{Claims: bad})), "InvalidArgument", "base64url")
	}
	expect.Must(s.UpdateKey(ctx, "tokens", client.KeyUpdate{Policy: client.KeyPolicy{Retention: time.Minute * 30}, Fields: []string{"retention"}}))
	expect.Fails(t, expect.Err(c.Sign(ctx, signing)), "FailedPrecondition", "retention of 30m")
	expect.Fails(t, expect.Err(NewSigner(s.Client, "tokens", time.Minute)), "at least 10m")
}

func TestKeysThatTheSignerCannotTake(t *testing.T) {
	s, es256 := servertest.Start(t), client.KeySpec{Algorithm: "ES256"}
	s.Create("edwards", "EdDSA")
	s.Create("secret", "HS256")
	expect.Must(s.CreateKey(t.Context(), "brief", es256, &client.KeyPolicy{Retention: time.Minute * 30}))
	expect.Must(s.CreateKey(t.Context(), "strict", es256, &client.KeyPolicy{Profile: client.TokenProfile{Issuer: "https://issuer.example"}}))
	for key, phrase := range map[string]string{"edwards": "takes only RS256", "secret": "HS256", "brief": "would outlive", "strict": "profile", "absent": "KEY_NOT_FOUND"} {
		expect.Fails(t, refusal(t, Endpoint{socketPath(t), expect.Must(NewSigner(s.Client, key, time.Hour))}), key, phrase)
	}
}
