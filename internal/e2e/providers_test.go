//go:build cgo

package e2e

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/aws/aws-sdk-go-v2/service/kms"
	"github.com/aws/aws-sdk-go-v2/service/kms/types"
	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/jose/jwa"
	"github.com/signet-kms/signet/internal/keystore"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/hsmtest"
	"github.com/signet-kms/signet/internal/testkit/kmstest"
	"github.com/signet-kms/signet/server/provider/awskms"
)

// An estate is a data directory with all three providers.
type estate struct {
	t     *testing.T
	dir   string
	token hsmtest.Token
	aws   *kmstest.Service
}

func newEstate(t *testing.T) *estate {
	t.Parallel()
	e := &estate{t, t.TempDir(), hsmtest.New(t), kmstest.Start(t)}
	e.configure("")
	return e
}

func (e *estate) configure(more string) {
	expect.OK(e.t, os.WriteFile(filepath.Join(e.dir, "signet.yaml"), fmt.Appendf(nil, `
destroy_wait: 1s
providers:
  hsm: {type: pkcs11, module: %s, token_label: %s, pin_file: %s}
  aws: {type: awskms, region: %s, endpoint: %q}
%s`, e.token.Module, hsmtest.Label, e.token.PINFile, kmstest.Region, e.aws.URL, more), 0o600))
}

func (e *estate) command(args ...string) *exec.Cmd {
	cmd := exec.Command(binary, args...)
	cmd.Env = slices.Concat(environment(e.dir), kmstest.Environment, []string{"SOFTHSM2_CONF=" + e.token.Config, "SIGNET_CONFIG=" + filepath.Join(e.dir, "signet.yaml")})
	return cmd
}

func (e *estate) signet(args ...string) string {
	e.t.Helper()
	out, err := e.command(args...).CombinedOutput()
	if err != nil {
		e.t.Fatalf("signet %q: %v\n%s", args, err, out)
	}
	return string(out)
}

func (e *estate) serve() (*process, *client.Client) {
	p, err := launch(e.t, e.command("serve"), e.dir)
	expect.OK(e.t, err)
	return p, p.admin(e.t, client.WithAttempts(1))
}

// exchange passes an object between a key and go-jose, and returns a check that
// the object still holds. Where go-jose cannot have the key, Signet does both.
func exchange(t *testing.T, c *client.Client, k *client.Key) func(*client.Client) {
	ctx, a, text := t.Context(), jwa.Lookup(k.Spec.Algorithm), []byte(k.Name)
	shared := !a.Symmetric() && a.KeyType != jwa.MLDSA && k.Spec.Curve != "X25519" && a.Name != "Ed25519"
	published := func(c *client.Client) (set gojose.JSONWebKeySet) {
		expect.OK(t, json.Unmarshal(expect.Must(c.GetPublicKeys(ctx, k.Name)).JWKS, &set))
		return set
	}
	if a.SignsDigest() {
		streamed := expect.Must(c.SignDetached(ctx, k.Name, strings.NewReader(k.Name), nil))
		expect.OK(t, expect.Err(c.VerifyDetached(ctx, k.Name, streamed, strings.NewReader(k.Name), nil)))
		signed := expect.Must(gojose.ParseDetached(streamed, text, []gojose.SignatureAlgorithm{gojose.SignatureAlgorithm(a.Name)}))
		expect.OK(t, signed.DetachedVerify(text, published(c)))
	}
	var object string
	switch {
	case a.Signs():
		object = expect.Must(c.Sign(ctx, k.Name, text, nil))
	case shared:
		encrypter := expect.Must(gojose.NewEncrypter(gojose.A256GCM, gojose.Recipient{Algorithm: gojose.KeyAlgorithm(a.Name), Key: published(c).Keys[0]}, nil))
		object = expect.Must(expect.Must(encrypter.Encrypt(text)).CompactSerialize())
	default:
		object = expect.Must(c.Encrypt(ctx, k.Name, text, nil))
	}
	return func(c *client.Client) {
		got, err := open(ctx, c, k.Name, object)
		expect.Equal(t, k.Name, fmt.Sprint(got, err), fmt.Sprint(k.Name, nil))
		if shared && a.Signs() {
			signed := expect.Must(gojose.ParseSignedCompact(object, []gojose.SignatureAlgorithm{gojose.SignatureAlgorithm(a.Name)}))
			expect.Equal(t, k.Name, expect.Err(signed.Verify(published(c))), nil)
		}
	}
}

// TestTheTableOfProviders creates every key that the manual promises, and is
// refused every other.
func TestTheTableOfProviders(t *testing.T) {
	e, ctx := newEstate(t), t.Context()
	p, c := e.serve()
	var keys []*client.Key
	var checks []func(*client.Client)
	listed := map[string]bool{}
	for _, row := range tableOf("providers.md", "## Algorithms") {
		algorithms, curve, _ := strings.Cut(row[0], " on ")
		for algorithm := range strings.SplitSeq(algorithms, ", ") {
			listed[algorithm] = true
			for i, provider := range []string{"software", "hsm", "aws"} {
				spec := client.KeySpec{Algorithm: algorithm, Provider: provider, Curve: strings.Split(curve, ",")[0]}
				k, err := c.CreateKey(ctx, strings.ReplaceAll(provider+algorithm+spec.Curve, "+", "-"), spec, &client.KeyPolicy{Allow: []string{"rsa1_5"}})
				if !strings.HasPrefix(row[1+i], "yes") {
					expect.Refused(t, err, client.ErrUnsupported, provider, algorithm)
					continue
				}
				expect.OK(t, err)
				keys, checks = append(keys, k), append(checks, exchange(t, c, k))
				expect.Must(c.RotateKey(ctx, k.Name, nil))
				checks = append(checks, exchange(t, c, k))
			}
		}
	}
	expect.Equal(t, "algorithms in the table", len(listed), len(jwa.Algorithms()))
	expect.Equal(t, "exit status", p.stop(), 0)
	_, c = e.serve()
	for _, k := range keys {
		checks = append(checks, exchange(t, c, k))
	}
	for _, check := range checks {
		check(c)
	}
	expect.Equal(t, "orphans", e.signet("key", "orphans", "--json"), "[]\n")
}

func TestAProvidersOutageStopsOnlyItsPrivateHalves(t *testing.T) {
	e, ctx := newEstate(t), t.Context()
	p, c := e.serve()
	objects := map[string]string{}
	for _, name := range []string{"software", "hsm", "aws"} {
		expect.Must(c.CreateKey(ctx, name, client.KeySpec{Algorithm: "ES256", Provider: name}, nil))
		objects[name] = expect.Must(c.Sign(ctx, name, nil, nil))
	}
	expect.Must(c.CreateKey(ctx, "inbox", client.KeySpec{Algorithm: "RSA-OAEP", Provider: "aws"}, nil))
	p.kill()
	e.aws.FailWith("KMSInternalException")
	expect.OK(t, os.Rename(e.token.Dir, e.token.Dir+".away"))

	_, c = e.serve()
	for name, object := range objects {
		expect.Must(c.Verify(ctx, name, object, nil))
		expect.Must(c.GetPublicKeys(ctx, name))
		expect.Equal(t, name+" is down", errors.Is(expect.Err(c.Sign(ctx, name, nil, nil)), client.ErrProviderUnavailable), name != "software")
	}
	expect.Refused(t, expect.Err(c.Decrypt(ctx, "inbox", expect.Must(c.Encrypt(ctx, "inbox", nil, nil)), nil)), client.ErrProviderUnavailable)
	e.aws.FailWith("")
	expect.OK(t, os.Rename(e.token.Dir+".away", e.token.Dir))
	for name := range objects {
		expect.Eventually(t, name+" to recover", func() bool { return expect.Err(c.Sign(ctx, name, nil, nil)) == nil })
	}
}

func TestAdoptionAndOrphans(t *testing.T) {
	e, ctx := newEstate(t), t.Context()
	file := filepath.Join(t.TempDir(), "key.pem")
	put := func(key *certtest.Cert) {
		expect.OK(t, os.WriteFile(file, []byte(key.KeyPEM()), 0o600))
		e.token.Util(t, "--import", file, "--token", hsmtest.Label, "--label", "theirs", "--id", "0a")
	}
	theirs := certtest.NewCA()
	put(theirs)
	arn := expect.Must(e.aws.CreateKey(ctx, &kms.CreateKeyInput{KeySpec: types.KeySpecEccNistP256, KeyUsage: types.KeyUsageTypeSignVerify})).KeyMetadata.Arn
	expect.Must(e.aws.CreateAlias(ctx, &kms.CreateAliasInput{AliasName: new("alias/theirs"), TargetKeyId: arn}))
	p, c := e.serve()
	for provider, reference := range map[string]string{"hsm": "theirs", "aws": "alias/theirs"} {
		e.signet("key", "adopt", provider, reference, "--provider", provider, "--alg", "ES256")
		expect.Must(c.RotateKey(ctx, provider, nil))
		expect.Must(c.DestroyKeyVersion(ctx, provider, client.VersionSelector{All: true, Force: true}))
		expect.Eventually(t, "the destruction", func() bool { return c.DeleteKey(ctx, provider, nil) == nil })
		expect.Contains(t, e.signet("key", "adopt", provider, reference, "--provider", provider, "--alg", "ES256"), "version 1")
	}
	signed := expect.Must(gojose.ParseSignedCompact(expect.Must(c.Sign(ctx, "hsm", nil, nil)), []gojose.SignatureAlgorithm{gojose.ES256}))
	expect.Must(signed.Verify(theirs.PublicKey))
	expect.Refused(t, expect.Err(c.AdoptKey(ctx, "k", "id:0a", &client.AdoptOptions{Spec: client.KeySpec{Algorithm: "ES384", Provider: "hsm"}})), client.ErrInvalidKey, "wrong type")
	expect.Refused(t, expect.Err(c.AdoptKey(ctx, "k", "x", &client.AdoptOptions{Spec: client.KeySpec{Algorithm: "ES256"}})), client.ErrUnsupported, "adopt")
	expect.Equal(t, "orphans", e.signet("key", "orphans", "--json"), "[]\n")

	expect.Must(c.CreateKey(ctx, "own", client.KeySpec{Algorithm: "HS256", Provider: "aws"}, nil))
	for _, m := range expect.Must(awskms.New(e.aws.Client).List(ctx, "signet:")) {
		expect.Refused(t, expect.Err(c.AdoptKey(ctx, "twin", m.Reference, &client.AdoptOptions{Spec: client.KeySpec{Algorithm: "HS256", Provider: "aws"}})),
			client.ErrNotAllowed, "still has it")
	}

	// The server dies after KMS has made a key, and before the store has it.
	e.aws.Fail.Store(new(func(operation string) string {
		if operation == "GetPublicKey" {
			p.kill()
		}
		return ""
	}))
	expect.Refused(t, expect.Err(c.CreateKey(ctx, "lost", client.KeySpec{Algorithm: "ES256", Provider: "aws"}, nil)), client.ErrUnavailable)
	e.aws.FailWith("")
	var orphans []keystore.Orphan
	expect.OK(t, json.Unmarshal([]byte(e.signet("key", "orphans", "--json")), &orphans))
	expect.Equal(t, "orphans", len(orphans), 1)
	expect.Contains(t, orphans[0].Label, ":lost:")

	// Meanwhile another key takes the adopted one's place in the token.
	e.token.Util(t, "--init-token", "--token", hsmtest.Label, "--label", hsmtest.Label, "--so-pin", "the officer pin")
	put(certtest.NewCA())
	_, c = e.serve()
	expect.Refused(t, expect.Err(c.Sign(ctx, "hsm", nil, nil)), client.ErrProviderUnavailable, "another public key")
	e.signet("key", "adopt", "found", orphans[0].Reference[strings.LastIndex(orphans[0].Reference, "/")+1:], "--provider", "aws", "--alg", "ES256")
	expect.Equal(t, "orphans", e.signet("key", "orphans", "--json"), "[]\n")
}

func TestARootKeyInAProvider(t *testing.T) {
	e, ctx := newEstate(t), t.Context()
	e.configure("root_key: {provider: hsm, reference: root}")
	p, c := e.serve()
	expect.Must(c.CreateKey(ctx, "k", client.KeySpec{Algorithm: "HS256"}, nil))
	object := expect.Must(c.Sign(ctx, "k", nil, nil))
	p.kill()

	newKey := func() string { return *expect.Must(e.aws.CreateKey(ctx, new(kms.CreateKeyInput))).KeyMetadata.Arn }
	arn := newKey()
	e.signet("root-key", "rotate", "--new-provider", "aws", "--new-reference", arn)
	for _, wrong := range []string{"{provider: hsm, reference: root}", "{provider: aws, reference: '" + newKey() + "'}"} {
		e.configure("root_key: " + wrong)
		expect.Fails(t, expect.Err(launch(t, e.command("serve"), e.dir)), "wrong root key")
	}
	e.configure("root_key: {provider: aws, reference: '" + arn + "'}")
	e.aws.FailWith("KMSInternalException")
	expect.Fails(t, expect.Err(launch(t, e.command("serve"), e.dir)), "AWS KMS is unavailable")
	e.aws.FailWith("")
	p, c = e.serve()
	expect.Must(c.Verify(ctx, "k", object, nil))
	expect.Refused(t, expect.Err(os.Stat(p.dir.RootKey())), os.ErrNotExist)
	p.kill()

	// The key is replaced as AWS advises: by pointing its alias at a new one.
	alias := new("alias/root")
	expect.Must(e.aws.CreateAlias(ctx, &kms.CreateAliasInput{AliasName: alias, TargetKeyId: new(newKey())}))
	e.configure("root_key: {provider: aws, reference: alias/root}")
	p, _ = e.serve()
	expect.Contains(t, p.log.String(), "now names another KMS key")
	p.kill()
	e.signet("root-key", "rotate", "--new-provider", "aws", "--new-reference", *alias)
	expect.Contains(t, e.fails(1, "root-key", "rotate", "--new-provider", "aws", "--new-reference", *alias), "same as the one in use")
	last := newKey()
	e.signet("root-key", "rotate", "--new-provider", "aws", "--new-reference", last)
	e.configure("root_key: {provider: aws, reference: '" + last + "'}")
	expect.Must(e.aws.DisableKey(ctx, &kms.DisableKeyInput{KeyId: &arn}))
	_, c = e.serve()
	expect.Must(c.Verify(ctx, "k", object, nil))
}
