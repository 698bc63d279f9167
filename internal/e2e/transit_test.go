package e2e

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os/exec"
	"strings"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/transittest"
)

func recordOf(id int, o transittest.Object) string {
	return fmt.Sprintf(`{"id":%d,"object":%q,"context":%q,"aad":%q}`+"\n", id, o.Ciphertext, o.Context, o.AAD)
}

// leaveVaultsFiles writes what the manual's walk-through begins with.
func leaveVaultsFiles(t *testing.T, dir string) {
	k, rows := transittest.Named("derived"), ""
	for i, o := range k.Objects {
		rows += recordOf(5+i, o)
	}
	writeFiles(t, dir, map[string]string{"cards.backup": k.Backup, "card.txt": k.Objects[0].Ciphertext, "rows.jsonl": rows})
}

func importTransit(t *testing.T, c *client.Client, name string, backup []byte, algorithm string) (*client.Imported, error) {
	return c.ImportKey(t.Context(), name, backup, &client.ImportOptions{Format: client.ImportTransit, Spec: client.KeySpec{Algorithm: algorithm}})
}

func TestEveryObjectThatOpenBaoMade(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	p := serve(t, dir)
	for _, k := range transittest.Keys() {
		imported := expect.Must(importTransit(t, p.admin(t), k.Name, []byte(k.Backup), map[string]string{"rsa-sign": "RS256", "rsa-encrypt": "RSA-OAEP-256"}[k.Name]))
		expect.Equal(t, k.Name+" warns", strings.Contains(fmt.Sprint(imported.Key.Warnings), "equal plaintexts"), k.Name == "convergent")
		expect.Equal(t, k.Name+"'s primary", imported.Key.Primary.Version, len(imported.Versions))
	}
	expect.Equal(t, "exit status", p.stop(), 0)
	c := serve(t, dir).admin(t)
	for _, k := range transittest.Keys() {
		for _, o := range k.Objects {
			if o.JWS != "" {
				expect.Equal(t, "payload", string(expect.Must(c.Verify(ctx, k.Name, o.JWS, nil)).Payload), o.Payload)
			} else {
				checkTransitObject(t, c, k.Name, o)
			}
		}
	}
}

func checkTransitObject(t *testing.T, c *client.Client, name string, o transittest.Object) {
	decrypt := func(object, context, aad string) (string, error) {
		d, err := c.Decrypt(t.Context(), name, object, &client.DecryptOptions{Context: []byte(context), AAD: []byte(aad)})
		return string(cmp.Or(d, new(client.Decrypted)).Plaintext), err
	}
	batch := c.NewBatch()
	rewrapped := batch.Rewrap(name, o.Ciphertext, &client.RewrapOptions{Context: []byte(o.Context), AAD: []byte(o.AAD)})
	expect.OK(t, batch.Run(t.Context()))
	if !o.Opens {
		expect.Refused(t, expect.Err(decrypt(o.Ciphertext, o.Context, o.AAD)), client.ErrKeyDisabled)
		expect.Refused(t, expect.Err(rewrapped.Get()), client.ErrKeyDisabled)
		return
	}
	jwe := expect.Must(rewrapped.Get())
	for _, object := range []string{o.Ciphertext, jwe} {
		expect.Equal(t, "plaintext", expect.Must(decrypt(object, o.Context, o.AAD)), o.Plaintext)
		expect.Fails(t, expect.Err(decrypt(object, o.Context, o.AAD+"x")))
		if o.Context != "" {
			expect.Fails(t, expect.Err(decrypt(object, o.Context+"x", o.AAD)))
			expect.Fails(t, expect.Err(decrypt(object, "", o.AAD)))
		}
		if o.AAD != "" {
			expect.Fails(t, expect.Err(decrypt(object, o.Context, "")))
			expect.Fails(t, expect.Err(decrypt(object, o.Context+o.AAD[:1], o.AAD[1:])))
		}
	}
	if o.Context != "" && o.AAD == "" {
		expect.Equal(t, "with the context as associated data", expect.Must(decrypt(jwe, "", o.Context)), o.Plaintext)
	}
}

func TestTheLifeOfTransitVersions(t *testing.T) {
	ctx, k := t.Context(), transittest.Named("aes256")
	c := serve(t, t.TempDir(), "--set", "destroy_wait=1s").admin(t)
	decrypt := func(i int) error { return expect.Err(c.Decrypt(ctx, "k", k.Objects[i].Ciphertext, nil)) }
	for cause, try := range map[string][2]string{"say which": {"rsa-sign", ""}, "does not suit": {"aes256", "HS256"}, "ecdsa-p256": {"p256", "ECDH-ES"}, "ES384": {"p256", "ES384"}} {
		expect.Fails(t, expect.Err(importTransit(t, c, "k", []byte(transittest.Named(try[0]).Backup), try[1])), cause)
	}
	expect.Refused(t, expect.Err(c.ImportKey(ctx, "k", []byte(k.Backup), nil)), client.ErrInvalidKey, "--format transit")
	expect.Refused(t, expect.Err(c.GetKey(ctx, "k")), client.ErrKeyNotFound)

	// Vault rotates after the first backup.
	expect.Must(c.ImportKey(ctx, "k", k.Edited(`"latest_version":3`, `"latest_version":2`), &client.ImportOptions{Format: client.ImportTransit, Policy: client.KeyPolicy{Allow: []string{"export"}}}))
	expect.Refused(t, decrypt(4), client.ErrUnknownKeyID, "import a new backup")
	expect.Equal(t, "primary", expect.Must(importTransit(t, c, "k", []byte(k.Backup), "")).Key.Primary.Version, 3)
	expect.OK(t, decrypt(4))
	expect.Refused(t, expect.Err(importTransit(t, c, "k", []byte(k.Backup), "")), client.ErrKeyExists, "already")
	expect.Refused(t, expect.Err(importTransit(t, c, "k", []byte(transittest.Named("chacha").Backup), "")), client.ErrKeyExists, "another Transit key")

	// They serve nothing of JOSE.
	jwe := expect.Must(c.Encrypt(ctx, "k", nil, nil))
	expect.Refused(t, expect.Err(c.Decrypt(ctx, "k", jwe, &client.DecryptOptions{Version: 1})), client.ErrNotAllowed, "only decrypts Transit")
	expect.Refused(t, expect.Err(c.Decrypt(ctx, "k", k.Objects[0].Ciphertext, &client.DecryptOptions{Version: 3})), client.ErrUnknownKeyID, "version 1")
	expect.Refused(t, expect.Err(c.ExportKey(ctx, "k", &client.ExportOptions{Version: 1, Passphrase: []byte("a passphrase")})), client.ErrNotAllowed, "only decrypts Transit")
	expect.Must(c.ExportKey(ctx, "k", &client.ExportOptions{Passphrase: []byte("a passphrase")}))
	expect.Must(c.CreateKey(ctx, "plain", client.KeySpec{Algorithm: "A256KW"}, nil))
	expect.Refused(t, expect.Err(c.Decrypt(ctx, "plain", k.Objects[0].Ciphertext, nil)), client.ErrUnknownKeyID, "--format transit")

	expect.Must(c.RevokeKeyVersion(ctx, "k", client.VersionSelector{Version: 1}))
	expect.Refused(t, decrypt(0), client.ErrKeyDisabled)
	expect.OK(t, decrypt(2))
	expect.Must(c.Rewrap(ctx, "k", k.Objects[0].Ciphertext, &client.RewrapOptions{AllowRevoked: true, DestinationKey: "plain"}))
	expect.Must(c.DestroyKeyVersion(ctx, "k", client.VersionSelector{All: true, Force: true}))
	expect.Eventually(t, "the destruction", func() bool { return c.DeleteKey(ctx, "k", nil) == nil })
	expect.Refused(t, expect.Err(importTransit(t, c, "k", []byte(k.Backup), "")), client.ErrNotAllowed, "revoked")
}

func TestALaterBackup(t *testing.T) {
	c, ctx := serve(t, t.TempDir()).admin(t), t.Context()
	for name, primary := range map[string]int{"aes256": 4, "p256": 3} {
		k := transittest.Named(name)
		expect.Must(importTransit(t, c, name, k.Edited(`"latest_version":3`, `"latest_version":2`), ""))
		expect.Must(c.RotateKey(ctx, name, nil))
		later := expect.Must(importTransit(t, c, name, k.Edited(`"min_decryption_version":1`, `"min_decryption_version":2`), ""))
		expect.Equal(t, "primary", later.Key.Primary.Version, primary)
		expect.Equal(t, "the first version", later.Versions[0].State, client.StateDisabled)
		expect.Contains(t, fmt.Sprint(later.Key.Warnings), "Version 1 is now disabled", "are not Transit's")
	}

	k := transittest.Named("derived")
	raw := &client.ImportOptions{Format: client.ImportBase64, Spec: client.KeySpec{Algorithm: "A256KW"}}
	expect.Must(importTransit(t, c, "leaked", []byte(k.Backup), ""))
	expect.Must(c.RevokeKeyVersion(ctx, "leaked", client.VersionSelector{Version: 1}))
	expect.Refused(t, expect.Err(c.ImportKey(ctx, "leaked", []byte(firstDerivedSecret), raw)), client.ErrNotAllowed, "revoked")
}

// firstDerivedSecret is version 1 of the key "derived".
const firstDerivedSecret = "SeRakzRUqRomd6OabS6I2yDGou+152pLz56h3MSydX4="

// TestCiphersWithNoVector has Python's cryptography, and libsodium's XChaCha20, encrypt as
// Transit's source says that it does.
func TestCiphersWithNoVector(t *testing.T) {
	needPeers(t)
	c, k := serve(t, t.TempDir()).admin(t), transittest.Named("derived")
	const secret, short = firstDerivedSecret, "SeRakzRUqRomd6OabS6I2w=="
	for name, try := range map[string]struct {
		edits  []string
		sealed string
	}{
		"xchacha": {[]string{`"type":0`, `"type":11`}, `n(24) + nacl.bindings.crypto_aead_xchacha20poly1305_ietf_encrypt(b"hello", b"a", n(24), derive(key))`},
		"counter": {[]string{`"kdf":1`, `"kdf":0`}, `n(12) + AESGCM(hmac.digest(key, bytes(4) + b"c" + (256).to_bytes(4, "big"), "sha256")).encrypt(n(12), b"hello", b"a")`},
		"aes128":  {[]string{`"type":0`, `"type":8`, secret, short}, `n(12) + AESGCM(derive(key[:16])).encrypt(n(12), b"hello", b"a")`},
	} {
		object := run(t, "", "", python, "-c", `
import base64, hmac, nacl.bindings
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
key, n, derive = base64.b64decode("`+secret+`"), lambda size: bytes(range(size)), lambda k: HKDF(hashes.SHA256(), len(k), None, b"c").derive(k)
print("vault:v0:" + base64.b64encode(`+try.sealed+`).decode())`)
		expect.Must(importTransit(t, c, name, k.Edited(append(try.edits, `"latest_version":3`, `"latest_version":1`)...), ""))
		expect.Equal(t, name, string(expect.Must(c.Decrypt(t.Context(), name, object, &client.DecryptOptions{Context: []byte("c"), AAD: []byte("a")})).Plaintext), "hello")
	}
}

func TestRewrappingLines(t *testing.T) {
	dir, k := t.TempDir(), transittest.Named("aes256")
	writeFiles(t, dir, map[string]string{"signet.yaml": fmt.Sprintf(`{limits: {batch: 64}, access: {tokens: {a: {sha256: %x}},
  grants: [{principals: ["token:a"], keys: [k], actions: [rewrap]}], rate_limits: [{principals: ["token:a"], per_second: 500, burst: 100}]}}`, access.HashToken("secret"))})
	c := serve(t, dir, "--config", dir+"/signet.yaml").admin(t)
	expect.Must(importTransit(t, c, "k", []byte(k.Backup), ""))
	rewrap := func(key, input string) (lines []string, stderr string, status int) {
		cmd, errors := exec.Command(binary, "rewrap", "--key", key, "--lines", "--token", "secret"), new(strings.Builder)
		cmd.Env, cmd.Stdin, cmd.Stderr = environment(dir), strings.NewReader(input), errors
		out, _ := cmd.Output()
		return strings.Split(string(out), "\n"), errors.String(), cmd.ProcessState.ExitCode()
	}
	var rows strings.Builder
	for i := range 600 {
		rows.WriteString(recordOf(i, k.Objects[i%len(k.Objects)]))
	}
	lines, stderr, status := rewrap("k", rows.String())
	expect.Equal(t, "the end", fmt.Sprint(len(lines), stderr, status), "601Rewrapped 600; 0 failed.\n0")
	for i, text := range lines[:600] {
		var r struct {
			ID          int
			Object, AAD string
		}
		expect.OK(t, json.Unmarshal([]byte(text), &r))
		d := expect.Must(c.Decrypt(t.Context(), "k", r.Object, &client.DecryptOptions{AAD: []byte(r.AAD)}))
		expect.Equal(t, "the line", fmt.Sprint(r.ID, d.Version, string(d.Plaintext)), fmt.Sprint(i, 4, k.Objects[i%len(k.Objects)].Plaintext))
	}

	bound := expect.Must(c.Encrypt(t.Context(), "k", nil, &client.EncryptOptions{AAD: []byte("a")}))
	bad := []string{"\tjunk \xff\x1b[2J", `{"ciphertext":"` + k.Objects[0].Ciphertext + `"}`, `{"id":18446744073709551615,"object":"` + k.Objects[1].Ciphertext + `"}`}
	lines, stderr, status = rewrap("k", "\ufeff"+k.Objects[0].Ciphertext+"\r\n\n"+strings.Join(bad, "\n")+"\n"+bound+"\n"+`{"object":"`+k.Objects[1].Ciphertext+`","aad_base64":"cm93LTc="}`)
	expect.Equal(t, "status", status, 1)
	expect.Contains(t, stderr, "line 3: ", `line 4: a record has`, "line 5: the Transit ciphertext does not decrypt", "Rewrapped 3; 3 failed.")
	expect.Equal(t, "what was kept", fmt.Sprintf("%.3s %q", lines[0], lines[1:4]), fmt.Sprintf("eyJ %q", []string{"", bad[0], bad[1]}))
	expect.Contains(t, lines[4], strings.TrimSuffix(bad[2], "}"), `"error":`)
	expect.Must(c.Decrypt(t.Context(), "k", lines[5], &client.DecryptOptions{AAD: []byte("a")}))

	_, stderr, status = rewrap("other", rows.String())
	expect.Equal(t, "status", status, 1)
	expect.Contains(t, stderr, "stopped before line 1", "PERMISSION_DENIED")
}
