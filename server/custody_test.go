package server_test

import (
	"bytes"
	"context"
	"crypto"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"
	"time"

	gojose "github.com/go-jose/go-jose/v4"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/server"
)

func TestEachDirectionOfARewrapIsGranted(t *testing.T) {
	s, ctx := servertest.Start(t, auditOperations, newSite(t, tokens("mover", "rescuer", "both")+`  grants:
    - {principals: ["token:mover", "token:rescuer"], keys: [old], actions: [rewrap-from]}
    - {principals: ["token:mover", "token:rescuer"], keys: [new], actions: [rewrap-to]}
    - {principals: ["token:rescuer"], keys: [old], actions: [rewrap-revoked]}
    - {principals: ["token:both"], keys: [old, new], actions: [rewrap]}`).option()), t.Context()
	s.Create("old", "A256KW")
	s.Create("new", "A256KW")
	expect.Must(s.RotateKey(ctx, "new", nil))
	object := expect.Must(s.Encrypt(ctx, "old", []byte("card"), nil))
	rewrap := func(who, from, object string, o client.RewrapOptions) (string, error) {
		return holderOf(s, who).Rewrap(ctx, from, object, &o)
	}
	moved := expect.Must(rewrap("mover", "old", object, client.RewrapOptions{DestinationKey: "new"}))
	var line audit.Call
	log := strings.Split(strings.TrimSpace(string(expect.Must(os.ReadFile(s.Dir.AuditLog())))), "\n")
	expect.OK(t, json.Unmarshal([]byte(log[len(log)-1]), &line))
	expect.Equal(t, "line", fmt.Sprintln(line.Key, line.Version, line.DestinationKey, line.DestinationVersion), "old 1 new 2\n")

	back := client.RewrapOptions{DestinationKey: "old"}
	expect.Refused(t, expect.Err(rewrap("mover", "new", moved, back)), client.ErrPermissionDenied, "rewrap-from")
	expect.Refused(t, expect.Err(rewrap("mover", "old", object, client.RewrapOptions{})), client.ErrPermissionDenied, "rewrap-to")
	expect.Must(rewrap("both", "new", moved, back))

	expect.Must(s.RotateKey(ctx, "old", &client.RotateOptions{Revoke: true}))
	rescue := client.RewrapOptions{DestinationKey: "new", AllowRevoked: true}
	expect.Refused(t, expect.Err(rewrap("both", "old", object, rescue)), client.ErrPermissionDenied, "rewrap-revoked")
	moved = expect.Must(rewrap("rescuer", "old", object, rescue))
	expect.Equal(t, "plaintext", string(expect.Must(s.Decrypt(ctx, "new", moved, nil)).Plaintext), "card")
	expect.Refused(t, expect.Err(s.Decrypt(ctx, "old", object, nil)), client.ErrKeyDisabled, "revoked")
}

func TestImportingThroughAnInboxNeedsNoDecrypt(t *testing.T) {
	s, ctx := servertest.Start(t, newSite(t, tokens("a")+`  grants:
    - {principals: ["token:a"], keys: [inbox], actions: [import-with]}
    - {principals: ["token:a"], keys: ["copy*"], actions: [import]}`).option()), t.Context()
	s.Create("inbox", "ECDH-ES+A256KW")
	s.Create("ledger", "HS256", "export")
	public := expect.Must(s.GetPublicKeys(ctx, "inbox"))
	file := expect.Must(s.ExportKey(ctx, "ledger", &client.ExportOptions{Recipient: public.JWKS}))
	a := holderOf(s, "a")
	expect.Must(a.ImportKey(ctx, "copy", []byte(file), &client.ImportOptions{DecryptionKey: "inbox"}))
	expect.Refused(t, expect.Err(a.Decrypt(ctx, "inbox", file, nil)), client.ErrPermissionDenied)

	data := expect.Must(s.Encrypt(ctx, "inbox", []byte(strings.Repeat("4111", 8)), nil))
	asSecret := &client.ImportOptions{DecryptionKey: "inbox", Format: client.ImportRaw, Spec: client.KeySpec{Algorithm: "HS256"}}
	expect.Refused(t, expect.Err(a.ImportKey(ctx, "copy2", []byte(data), asSecret)), client.ErrPermissionDenied, "only a JWK")
	expect.Must(s.ImportKey(ctx, "copy2", []byte(data), asSecret))

	var recipient gojose.JSONWebKey
	expect.OK(t, recipient.UnmarshalJSON(public.Keys[0].JWK))
	thumbprint := base64.RawURLEncoding.EncodeToString(expect.Must(recipient.Thumbprint(crypto.SHA256)))
	expect.Must(s.ExportKey(ctx, "ledger", &client.ExportOptions{Passphrase: []byte("a long passphrase")}))
	events := expect.Must(all(s.ListAuditEvents(ctx, "ledger")))
	expect.Equal(t, "recipients", events[1].Recipient+" "+events[2].Recipient, "urn:ietf:params:oauth:jwk-thumbprint:sha-256:"+thumbprint+" passphrase")
}

func TestSingleEntriesOfTheAllowList(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("k", "ES256", "export", "padded")
	update := func(u client.KeyUpdate) (*client.Key, error) { return s.UpdateKey(ctx, "k", u) }
	k := expect.Must(update(client.KeyUpdate{
		AddAllow: []string{"digest"}, RemoveAllow: []string{"padded"}, Fields: []string{"profile.issuer", "retention"},
		Policy: client.KeyPolicy{Profile: client.TokenProfile{Issuer: "https://issuer.example"}, Retention: 48 * time.Hour},
	}))
	expect.Equal(t, "list", fmt.Sprint(k.Policy.Allow, k.Warnings), "[digest export] []")
	expect.Equal(t, "changes", fmt.Sprint(expect.Must(all(s.ListAuditEvents(ctx, "k")))[1].Changes),
		`[{allow ["export","padded"] ["digest","export"]} {profile.issuer  https://issuer.example} {retention  2d}]`)
	expect.Equal(t, "the policy shows in the database", strings.Contains(string(expect.Must(os.ReadFile(s.Dir.Database()))), "issuer.example"), false)

	for says, bad := range map[string]client.KeyUpdate{
		"not an entry":           {RemoveAllow: []string{"exports"}},
		"both added and removed": {AddAllow: []string{"padded"}, RemoveAllow: []string{"padded"}},
		"either replace":         {AddAllow: []string{"padded"}, Fields: []string{"allow"}},
	} {
		expect.Refused(t, expect.Err(update(bad)), client.ErrInvalidRequest, says)
	}
	expect.Contains(t, fmt.Sprint(expect.Must(update(client.KeyUpdate{RemoveAllow: []string{"export"}})).Warnings), "never be added again")
	expect.Refused(t, expect.Err(update(client.KeyUpdate{AddAllow: []string{"export"}})), client.ErrNotAllowed)
}

func TestARequestThatIsSentAgainGetsItsFirstAnswer(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("inbox", "A256KW")
	set := `{"keys":[` + jwkOf(p256, false, `"kid":"good"`) + `,{"kty":"EC","kid":"bad"}]}`
	file := []byte(expect.Must(s.Encrypt(ctx, "inbox", []byte(set), nil)))
	id := func(text string) context.Context { return client.ContextWithRequestID(ctx, text) }
	answers := func() []any {
		return []any{
			expect.Must(s.ImportKey(id("import"), "k", file, &client.ImportOptions{DecryptionKey: "inbox"})),
			expect.Must(s.RotateKey(id("rotate"), "k", nil)),
			expect.Must(s.RotateKey(id("schedule"), "k", nil)),
			expect.Must(s.RotateKey(id("revoke"), "k", &client.RotateOptions{Revoke: true})),
			expect.Must(s.UpdateKey(id("update"), "k", client.KeyUpdate{AddAllow: []string{"digest"}})),
		}
	}
	first := answers()
	expect.Equal(t, "skipped", first[0].(*client.Imported).Skipped[0].KeyID, "bad")
	expect.Must(s.DisableKeyVersion(ctx, "inbox", client.VersionSelector{All: true, Force: true}))
	etag := expect.Must(s.RevokeKeyVersion(ctx, "k", client.VersionSelector{All: true})).ETag
	s.Stop()
	s = servertest.StartIn(t, string(s.Dir))
	for i, again := range answers() {
		if !reflect.DeepEqual(again, first[i]) {
			t.Errorf("got %+v, and at first %+v", again, first[i])
		}
	}
	expect.Equal(t, "etag", expect.Must(s.GetKey(ctx, "k")).ETag, etag)
}

func TestNamingTheVersionToReadWith(t *testing.T) {
	s, ctx := servertest.Start(t), t.Context()
	s.Create("enc", "A256KW")
	s.Create("sig", "ES256")
	jwe, token := expect.Must(s.Encrypt(ctx, "enc", nil, nil)), expect.Must(s.SignJWT(ctx, "sig", nil, nil))
	expect.Must(s.RotateKey(ctx, "enc", nil))
	for version, want := range map[int][2]error{1: {}, 2: {client.ErrDecryptionFailed, client.ErrSignatureInvalid}, 3: {client.ErrKeyNotFound, client.ErrKeyNotFound}} {
		expect.Equal(t, "Decrypt", errors.Is(expect.Err(s.Decrypt(ctx, "enc", jwe, &client.DecryptOptions{Version: version})), want[0]), true)
		expect.Equal(t, "Rewrap", errors.Is(expect.Err(s.Rewrap(ctx, "enc", jwe, &client.RewrapOptions{Version: version})), want[0]), true)
		expect.Equal(t, "VerifyJWT", errors.Is(expect.Err(s.VerifyJWT(ctx, "sig", token, nil, &client.VerifyJWTOptions{Version: version})), want[1]), true)
	}
	expect.Must(s.DisableKeyVersion(ctx, "enc", client.VersionSelector{Version: 1}))
	expect.Refused(t, expect.Err(s.Decrypt(ctx, "enc", jwe, &client.DecryptOptions{Version: 1})), client.ErrKeyDisabled)
}

func TestEveryRecipientThatIsWrittenCanDecrypt(t *testing.T) {
	s, ctx := servertest.Start(t, server.WithSetting("limits.payload", "64KiB")), t.Context()
	var names []string
	for i := range 5 {
		names = append(names, fmt.Sprint("k", i))
		expect.Must(s.ImportKey(ctx, names[i], bytes.Repeat([]byte{byte(i)}, 32),
			&client.ImportOptions{Format: client.ImportRaw, KeyID: "1", Spec: client.KeySpec{Algorithm: "A256KW"}}))
	}
	large := make([]byte, 64<<10)
	expect.Refused(t, expect.Err(s.Encrypt(ctx, "k0", large, &client.EncryptOptions{AdditionalKeys: names[1:]})), client.ErrLimitExceeded, "5 recipients")
	expect.Must(s.Decrypt(ctx, "k3", expect.Must(s.Encrypt(ctx, "k0", large, &client.EncryptOptions{AdditionalKeys: names[1:4]})), nil))
	expect.Refused(t, expect.Err(s.NewVerifier(ctx, "k0", &client.VerifyJWTOptions{Version: 1})), client.ErrInvalidRequest, "version numbers")
}
