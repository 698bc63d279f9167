package awskms_test

import (
	"encoding/json"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws/retry"
	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"
	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/kmstest"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/awskms"
	"github.com/signet-kms/signet/server/provider/providertest"
)

func TestContract(t *testing.T) {
	providertest.Run(t, awskms.New(kmstest.Start(t).Client), slices.DeleteFunc(providertest.Specs(), func(s provider.Spec) bool {
		return s.Curve == "X25519" || s.Algorithm == "RSA1_5" || !slices.Contains([]string{"HS", "RS", "PS", "ES", "EC", "Ed", "ML"}, s.Algorithm[:2])
	})...)
}

func inAWS(algorithm string) client.KeySpec {
	return client.KeySpec{Algorithm: algorithm, Provider: "aws"}
}

// start serves with a provider whose retries do not wait.
func start(t *testing.T, path string) (*servertest.Server, *kmstest.Service, awskms.Provider) {
	aws := kmstest.Start(t)
	p := awskms.New(kms.New(aws.Options(), func(o *kms.Options) {
		o.BaseEndpoint, o.Retryer = new(aws.URL+path), retry.AddWithMaxBackoffDelay(retry.NewStandard(), 1)
	}))
	s := servertest.Start(t, server.WithProvider("aws", p))
	s.Client = s.Connect(client.WithToken(s.Token), client.WithAttempts(1))
	return s, aws, p
}

func TestLimitsAndStates(t *testing.T) {
	s, aws, p := start(t, "")
	ctx := t.Context()
	expect.Refused(t, expect.Err(s.CreateKey(ctx, "k", client.KeySpec{Algorithm: "RS256", Provider: "aws", RSABits: 2560}, nil)), client.ErrUnsupported, "2560 bits")
	expect.Refused(t, expect.Err(s.CreateKey(ctx, "k", inAWS("ES256"), &client.KeyPolicy{Allow: []string{"export"}})), client.ErrUnsupported, "export")

	expect.Must(s.CreateKey(ctx, "mac", inAWS("HS256"), nil))
	arn := expect.Must(p.List(ctx, "signet:"))[0].Reference
	signed := expect.Must(gojose.ParseSignedCompact(expect.Must(s.Sign(ctx, "mac", make([]byte, 2900), nil)), []gojose.SignatureAlgorithm{gojose.HS256}))
	expect.Must(signed.Verify(aws.Secret(t, arn)))
	expect.Refused(t, expect.Err(s.Sign(ctx, "mac", make([]byte, 3100), nil)), client.ErrLimitExceeded, "4096")
	expect.Must(aws.DisableKey(ctx, &kms.DisableKeyInput{KeyId: &arn}))
	expect.Refused(t, expect.Err(s.Sign(ctx, "mac", nil, nil)), client.ErrProviderUnavailable, "disabled in AWS KMS")
	expect.OK(t, p.Destroy(ctx, provider.Handle(arn)))
	expect.Equal(t, "state", expect.Must(aws.DescribeKey(ctx, &kms.DescribeKeyInput{KeyId: &arn})).KeyMetadata.KeyState, types.KeyStatePendingDeletion)
	expect.Refused(t, expect.Err(s.AdoptKey(ctx, "k", arn, &client.AdoptOptions{Spec: inAWS("HS256")})), client.ErrInvalidKey, "PendingDeletion")
	expect.Refused(t, expect.Err(s.AdoptKey(ctx, "k", arn, &client.AdoptOptions{Spec: inAWS("ES256")})), client.ErrInvalidKey, "HMAC_256")
	expect.Refused(t, expect.Err(s.AdoptKey(ctx, "k", "alias/absent", &client.AdoptOptions{Spec: inAWS("ES256")})), client.ErrInvalidKey, "no key named")

	// A new key is not seen at once, and a short spell of throttling is ridden out.
	var calls atomic.Int64
	aws.Fail.Store(new(func(string) string {
		return map[int64]string{1: "ThrottlingException", 3: "NotFoundException", 4: "NotFoundException"}[calls.Add(1)]
	}))
	expect.Must(s.CreateKey(ctx, "sig", inAWS("ES256"), nil))
	expect.Must(s.Sign(ctx, "sig", make([]byte, 1<<20), nil))
	aws.FailWith("ThrottlingException")
	err := expect.Err(s.Sign(ctx, "sig", nil, nil))
	expect.Refused(t, err, client.ErrProviderUnavailable, "throttling")
	expect.Contains(t, string(expect.Must(json.Marshal(err))), `"RetryAfter":1000000000`)
	expect.Equal(t, "the service's text is passed on", strings.Contains(err.Error()+s.Log.String(), "the text of the error"), false)
}

// The emulator's own PSS has the longest salt, which JOSE forbids.
func TestTheSelfTestCatchesAFaultyService(t *testing.T) {
	s, _, p := start(t, "/unchanged")
	expect.Refused(t, expect.Err(s.CreateKey(t.Context(), "k", inAWS("PS256"), nil)), client.ErrInvalidKey, "self-test")
	expect.Equal(t, "keys left behind", len(expect.Must(p.List(t.Context(), "signet:"))), 0)
}
