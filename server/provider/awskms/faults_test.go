package awskms_test

import (
	"crypto/ecdsa"
	"log/slog"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/kmstest"
	"github.com/signet-kms/signet/server/provider"
	"github.com/signet-kms/signet/server/provider/awskms"
)

var es256 = provider.Spec{Algorithm: "ES256", Curve: "P-256", Label: "test"}

func inRegion(aws *kmstest.Service, region string) awskms.Provider {
	return awskms.New(kms.New(aws.Options(), func(o *kms.Options) { o.Region = region }))
}

func stateOf(t *testing.T, aws *kmstest.Service, handle provider.Handle) types.KeyState {
	return expect.Must(aws.DescribeKey(t.Context(), &kms.DescribeKeyInput{KeyId: new(string(handle))})).KeyMetadata.KeyState
}

func TestAnyRequestMayMissANewKey(t *testing.T) {
	s, aws, p := start(t, "")
	aws.Lag.Store(2)
	for _, algorithm := range []string{"ES256", "HS256", "RSA-OAEP", "ECDH-ES"} {
		expect.Must(s.CreateKey(t.Context(), algorithm, inAWS(algorithm), nil))
	}
	expect.Must(s.Sign(t.Context(), "ES256", nil, nil))
	expect.Equal(t, "keys made", len(aws.Made()), 5)

	handle := expect.Must(p.Generate(t.Context(), es256))
	expect.OK(t, p.Destroy(t.Context(), handle))
	aws.Lag.Store(0)
	expect.Equal(t, "state", stateOf(t, aws, handle), types.KeyStatePendingDeletion)
}

func TestANewKeyThatStaysUnseenIsNotTakenForDestroyed(t *testing.T) {
	t.Parallel()
	_, aws, p := start(t, "")
	handle := expect.Must(p.Generate(t.Context(), es256))
	aws.FailWith("NotFoundException")
	expect.Refused(t, p.Destroy(t.Context(), handle), provider.ErrUnavailable, "it is new")
}

func TestAPolicyByTagsCostsNoMoreKeys(t *testing.T) {
	s, aws, _ := start(t, "")
	aws.UntaggedFrom.Store(new(0))
	for range 5 {
		expect.Refused(t, expect.Err(s.CreateKey(t.Context(), "k", inAWS("HS256"), nil)), client.ErrProviderUnavailable, "five minutes", "kept for a retry")
	}
	aws.UntaggedFrom.Store(nil)
	expect.Must(s.CreateKey(t.Context(), "k", inAWS("HS256"), nil))
	expect.Equal(t, "keys made", len(aws.Made()), 1)
}

func TestACreationInDoubtIsReportedAndNotRepeated(t *testing.T) {
	s, aws, p := start(t, "")
	aws.LoseAnswers.Store(1)
	err := expect.Err(s.CreateKey(t.Context(), "k", inAWS("HS256"), nil))
	expect.Equal(t, "keys made", len(aws.Made()), 1)
	label := expect.Must(p.List(t.Context(), "signet:"))[0].Label
	expect.Refused(t, err, client.ErrProviderUnavailable, "may have made a key", label)
	expect.Contains(t, s.Log.String(), label)

	aws.FailWith("AccessDeniedException")
	expect.Equal(t, "a refusal is in doubt", strings.Contains(expect.Err(p.Generate(t.Context(), es256)).Error(), "may have made"), false)
}

func TestOnlyAKeyThatIsGoneCountsAsDestroyed(t *testing.T) {
	aws, ctx := kmstest.Start(t), t.Context()
	handle := expect.Must(awskms.New(aws.Client).Generate(ctx, es256))
	moved, restarted := inRegion(aws, "us-east-1"), awskms.New(aws.Client)
	expect.Refused(t, moved.Destroy(ctx, handle), provider.ErrUnavailable, kmstest.Region, "us-east-1")
	expect.Refused(t, expect.Err(moved.Open(ctx, es256, handle)), provider.ErrUnavailable, kmstest.Region)
	expect.Fails(t, expect.Err(moved.Adopt(ctx, es256, string(handle))), kmstest.Region)

	// The credentials are now those of another account.
	for _, described := range []string{"", "AccessDeniedException"} {
		aws.Fail.Store(new(func(operation string) string {
			return map[string]string{"ScheduleKeyDeletion": "NotFoundException", "DescribeKey": described}[operation]
		}))
		expect.Refused(t, restarted.Destroy(ctx, handle), provider.ErrUnavailable)
	}
	aws.FailWith("NotFoundException")
	expect.OK(t, restarted.Destroy(ctx, handle))
	aws.FailWith("")
	expect.Equal(t, "state", stateOf(t, aws, handle), types.KeyStateEnabled)
}

func TestAMultiRegionKeyIsFollowedToItsReplica(t *testing.T) {
	aws, ctx := kmstest.Start(t), t.Context()
	home, away := awskms.New(aws.Client), inRegion(aws, "us-east-1")
	arn := kmstest.Replica(string(expect.Must(home.Generate(ctx, es256))), kmstest.Region)
	handle := expect.Must(home.Adopt(ctx, es256, arn))
	expect.Equal(t, "handle", string(handle), arn)
	replica := expect.Must(away.Open(ctx, es256, handle))
	signature := expect.Must(replica.(provider.Signer).Sign(ctx, make([]byte, 32)))
	expect.Equal(t, "it verifies", ecdsa.VerifyASN1(expect.Must(home.Open(ctx, es256, handle)).Public().(*ecdsa.PublicKey), make([]byte, 32), signature), true)

	root := kmstest.Replica(*expect.Must(aws.CreateKey(ctx, new(kms.CreateKeyInput))).KeyMetadata.Arn, kmstest.Region)
	expect.Equal(t, "root key", string(expect.Must(away.Unprotect(ctx, root, expect.Must(home.Protect(ctx, root, []byte("secret")))))), "secret")
}

func TestARootKeyOpensAfterItsAliasHasMoved(t *testing.T) {
	aws, ctx, log := kmstest.Start(t), t.Context(), new(expect.Buffer)
	p := awskms.New(aws.Client).WithLogger(slog.New(slog.NewTextHandler(log, nil)))
	newKey := func() *string { return expect.Must(aws.CreateKey(ctx, new(kms.CreateKeyInput))).KeyMetadata.Arn }
	first, second, alias := newKey(), newKey(), "alias/root"
	expect.Must(aws.CreateAlias(ctx, &kms.CreateAliasInput{AliasName: &alias, TargetKeyId: first}))
	protected := expect.Must(p.Protect(ctx, alias, []byte("secret")))
	expect.Must(p.Unprotect(ctx, alias, protected))
	expect.Equal(t, "warnings", log.String(), "")

	expect.Must(aws.UpdateAlias(ctx, &kms.UpdateAliasInput{AliasName: &alias, TargetKeyId: second}))
	expect.Equal(t, "root key", string(expect.Must(p.Unprotect(ctx, alias, protected))), "secret")
	expect.Contains(t, log.String(), "root-key rotate", *first)
	expect.Fails(t, expect.Err(p.Unprotect(ctx, *second, protected)), "rejected")

	aws.Rewrite.Store(strings.NewReplacer(*first, strings.Replace(*first, "111122223333", "999999999999", 1)))
	expect.Fails(t, expect.Err(p.Unprotect(ctx, alias, protected)), "rejected")
}

func TestOnlyEd25519SendsTheMessage(t *testing.T) {
	s, _, _ := start(t, "")
	for _, algorithm := range []string{"Ed25519", "ML-DSA-65"} {
		expect.Must(s.CreateKey(t.Context(), algorithm, inAWS(algorithm), nil))
	}
	large := make([]byte, 1<<20)
	expect.Must(s.Verify(t.Context(), "ML-DSA-65", expect.Must(s.Sign(t.Context(), "ML-DSA-65", large, nil)), nil))
	expect.Refused(t, expect.Err(s.Sign(t.Context(), "Ed25519", large, nil)), client.ErrLimitExceeded, "4096")
}
