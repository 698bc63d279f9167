package cluster

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

const signetConfig = `
access:
  tokens:
    control-plane: {sha256: %s}
  issuers:
    k8s: {issuer: %q, audience: signet, ca_file: tls.crt}
  grants:
    - {principals: ["token:control-plane"], keys: [cluster-tokens], actions: [read, sign]}
    - {principals: ["token:control-plane"], keys: [cluster-secrets], actions: [encrypt, decrypt]}
    - {principals: ["token:control-plane"], keys: [cards], actions: [encrypt]}
    - {principals: ["token:control-plane"], keys: [orders], actions: [read]}
    - {principals: ["jwt:k8s:system:serviceaccount:default:billing"], keys: [cards], actions: [encrypt]}
`

const openDiscovery = `{"metadata":{"name":"open-discovery"},
  "roleRef":{"kind":"ClusterRole","name":"system:service-account-issuer-discovery"},
  "subjects":[{"kind":"Group","name":"system:unauthenticated"}]}`

const secrets = "/api/v1/namespaces/default/secrets"

// A bridged cluster has a Signet, and a bridge to it.
type bridged struct {
	*cluster
	addr           string
	server, bridge *process
	// values has what each Secret should hold.
	values map[string]string
}

func (b *bridged) signet(t *testing.T, args ...string) *exec.Cmd {
	return command(t.Context(), b.dir, "signet", args...)
}

func (b *bridged) startSignet(t *testing.T) {
	b.server = start(t, b.signet(t, "serve", "--config=signet.yaml", "--listen="+b.addr, "--http-listen=off")).awaitLog(t, "serving")
}

func (b *bridged) startBridge(t *testing.T) {
	b.bridge = start(t, b.signet(t, "kubernetes", "--addr="+b.addr, "--token-file=bridge.token",
		"--signer-key=cluster-tokens", "--signer-socket=run/signer.sock", "--kms-key=cluster-secrets", "--kms-socket=run/kms.sock"))
}

func (b *bridged) kids(t *testing.T, key string) (k struct{ Primary, Next struct{ KID string } }) {
	ok(t, json.Unmarshal([]byte(output(t, b.signet(t, "key", "show", key, "--json"))), &k))
	equal(t, key+" has a primary", k.Primary.KID != "", true)
	return k
}

// token returns a token of a service account, for the API server unless audiences are named.
func (b *bridged) token(t *testing.T, account string, audiences ...string) string {
	t.Helper()
	var request struct{ Status struct{ Token string } }
	b.call(t, "POST", "/api/v1/namespaces/default/serviceaccounts/"+account+"/token",
		fmt.Sprintf(`{"spec":{"audiences":%s}}`, must(json.Marshal(audiences))), &request)
	return request.Status.Token
}

func kidOf(t *testing.T, token string) string {
	segment, _, _ := strings.Cut(token, ".")
	var header struct{ KID string }
	ok(t, json.Unmarshal(must(base64.RawURLEncoding.DecodeString(segment)), &header))
	return header.KID
}

func (b *bridged) statusFor(token string) int {
	status, _ := fetch("GET", b.url+"/api", token, "")
	return status
}

func (b *bridged) accepts(t *testing.T, tokens ...string) {
	t.Helper()
	for _, token := range tokens {
		equal(t, "status for a token of "+kidOf(t, token), b.statusFor(token), http.StatusOK)
	}
}

func (b *bridged) newSecret(t *testing.T) (name string) {
	t.Helper()
	name, value := fmt.Sprint("secret-", len(b.values)), rand.Text()
	b.call(t, "POST", secrets, fmt.Sprintf(`{"metadata":{"name":%q},"stringData":{"value":%q}}`, name, value), nil)
	b.values[name] = value
	return name
}

func (b *bridged) storedSecret(t *testing.T, name string) string {
	return b.stored(t, "/registry/secrets/default/"+name)
}

func (b *bridged) readsEverySecret(t *testing.T) {
	t.Helper()
	for name, value := range b.values {
		var secret struct{ Data map[string][]byte }
		b.call(t, "GET", secrets+"/"+name, "", &secret)
		equal(t, name, string(secret.Data["value"]), value)
	}
}

// rewriteSecrets does what `kubectl get secrets -o json | kubectl replace -f -` does.
func (b *bridged) rewriteSecrets(t *testing.T) {
	for name := range b.values {
		var secret json.RawMessage
		b.call(t, "GET", secrets+"/"+name, "", &secret)
		b.call(t, "PUT", secrets+"/"+name, string(secret), nil)
	}
}

func (b *bridged) etcdFiles(t *testing.T) string {
	var all strings.Builder
	ok(t, filepath.WalkDir(filepath.Join(b.dir, "etcd"), func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			all.Write(must(os.ReadFile(path)))
		}
		return err
	}))
	return all.String()
}

// TestTheLifeOfACluster follows one cluster, since each start of an API server is slow.
func TestTheLifeOfACluster(t *testing.T) {
	b := &bridged{cluster: newCluster(t), addr: "127.0.0.1:" + freePort(), values: map[string]string{}}
	bridgeToken := rand.Text()
	write(t, b.dir, "bridge.token", bridgeToken)
	write(t, b.dir, "signet.yaml", fmt.Sprintf(signetConfig, hashOf(bridgeToken), b.url))
	write(t, b.dir, "encryption.yaml", strings.ReplaceAll(shown(t, "encryption.yaml"), "/run/signet", b.dir+"/run"))
	keysInSignet := []string{"--service-account-signing-endpoint=run/signer.sock", "--encryption-provider-config=encryption.yaml"}

	t.Log("The cluster begins with its key on disk and its Secrets in plaintext.")
	b.restart(t, keysOnDisk...)
	b.call(t, "POST", "/api/v1/namespaces/default/serviceaccounts", `{"metadata":{"name":"billing"}}`, nil)
	b.call(t, "POST", "/api/v1/namespaces/default/serviceaccounts", `{"metadata":{"name":"other"}}`, nil)
	fromDisk, plain := b.token(t, "billing"), b.newSecret(t)
	contains(t, b.storedSecret(t, plain), b.values[plain])

	t.Log("It moves to Signet, and keeps its tokens and Secrets.")
	b.startSignet(t)
	output(t, b.signet(t, "key", "import", "cluster-tokens", "sa.key", "--alg=RS256", "--kid="+b.keyID))
	ok(t, os.Remove(filepath.Join(b.dir, "sa.key")))
	output(t, b.signet(t, "key", "create", "cluster-secrets", "--alg=A256KW"))
	b.startBridge(t)
	b.restart(t, keysInSignet...)
	first := b.token(t, "billing")
	b.accepts(t, fromDisk, first)
	contains(t, b.storedSecret(t, b.newSecret(t)), b.kids(t, "cluster-secrets").Primary.KID)
	b.readsEverySecret(t)

	t.Log("Both keys rotate under the running API server.")
	output(t, b.signet(t, "key", "rotate", "cluster-tokens", "--immediate"))
	output(t, b.signet(t, "key", "rotate", "cluster-secrets"))
	second, rotated := b.token(t, "billing"), b.kids(t, "cluster-secrets").Primary.KID
	equal(t, "the kid changed", kidOf(t, second) != kidOf(t, first), true)
	b.accepts(t, fromDisk, first, second)
	next := b.kids(t, "cluster-tokens").Next.KID
	eventually(t, "the next version to be published", func() bool {
		_, published := fetch("GET", b.url+"/openid/v1/jwks", adminToken, "")
		return strings.Contains(published, next)
	})
	output(t, b.signet(t, "key", "rotate", "cluster-tokens", "--immediate"))
	third := b.token(t, "billing")
	equal(t, "the kid after the rotation", kidOf(t, third), next)
	eventually(t, "the new key ID", func() bool {
		return answers(b.url+"/healthz", adminToken)() && strings.Contains(b.storedSecret(t, b.newSecret(t)), rotated)
	})

	t.Log("Signet takes the cluster's tokens as identities.")
	b.call(t, "POST", "/apis/rbac.authorization.k8s.io/v1/clusterrolebindings", openDiscovery, nil)
	eventually(t, "open discovery", answers(b.url+"/openid/v1/jwks", ""))
	output(t, b.signet(t, "key", "create", "cards", "--alg=A256KW"))
	encryptAs := func(token string) *exec.Cmd {
		return b.signet(t, "encrypt", "--key=cards", "--token="+token, "tls.crt")
	}
	equal(t, "dots of the JWE", strings.Count(output(t, encryptAs(b.token(t, "billing", "signet"))), "."), 4)
	refused(t, encryptAs(b.token(t, "other", "signet")), "PERMISSION_DENIED")
	refused(t, encryptAs(b.token(t, "billing", "elsewhere")), "UNAUTHENTICATED")

	t.Log("A bridge that lacks a grant does not start.")
	output(t, b.signet(t, "key", "create", "orders", "--alg=ES256"))
	refused(t, b.signet(t, "kubernetes", "--token-file=bridge.token", "--kms-key=cards", "--kms-socket=other.sock"), "decrypt")
	refused(t, b.signet(t, "kubernetes", "--token-file=bridge.token", "--signer-key=orders", "--signer-socket=other.sock"), "PERMISSION_DENIED")

	t.Log("While Signet is down, only new tokens fail.")
	unused := b.token(t, "billing")
	b.server.stop(syscall.SIGKILL)
	status, _ := fetch("POST", b.url+"/api/v1/namespaces/default/serviceaccounts/billing/token", adminToken, "{}")
	equal(t, "status of a token request", status, http.StatusInternalServerError)
	b.accepts(t, unused)
	b.newSecret(t)
	b.readsEverySecret(t)

	t.Log("The bridge is killed, and comes back before Signet does.")
	b.bridge.stop(syscall.SIGKILL)
	b.startBridge(t)
	b.bridge.awaitLog(t, "waiting for Signet")
	b.startSignet(t)
	b.bridge.awaitLog(t, "kms.sock")
	b.accepts(t, b.token(t, "billing"))

	t.Log("A new API server reads what each version encrypted, and etcd has no plaintext.")
	b.restart(t, keysInSignet...)
	b.accepts(t, fromDisk, first, second, third)
	b.readsEverySecret(t)
	files := b.etcdFiles(t)
	for name, value := range b.values {
		equal(t, name+" is readable in etcd's files", strings.Contains(files, value), name == plain)
	}

	t.Log("Once the Secrets are written again, the first version can go. A revoked one's tokens end.")
	b.rewriteSecrets(t)
	for name := range b.values {
		contains(t, b.storedSecret(t, name), rotated)
	}
	output(t, b.signet(t, "key", "disable", "cluster-secrets", "1"))
	output(t, b.signet(t, "key", "revoke", "cluster-tokens", "1"))
	b.restart(t, keysInSignet...)
	b.readsEverySecret(t)
	b.accepts(t, second, third)
	equal(t, "status for a revoked version", b.statusFor(fromDisk), http.StatusUnauthorized)

	t.Log("The running API server drops every token when every version is disabled.")
	output(t, b.signet(t, "key", "disable", "cluster-tokens", "--all", "--force"))
	eventually(t, "the token's refusal", func() bool { return b.statusFor(third) == http.StatusUnauthorized })

	b.bridge.stop(syscall.SIGTERM)
	equal(t, "the bridge's exit status", b.bridge.cmd.ProcessState.ExitCode(), 0)
	equal(t, "sockets left", len(must(os.ReadDir(filepath.Join(b.dir, "run")))), 0)
}

func TestBadUsage(t *testing.T) {
	for flags, phrase := range map[string]string{
		"":               "[signer-key kms-key] is required",
		"--kms-key=a":    "missing [kms-socket]",
		"--signer-key=a": "missing [signer-socket]",
		"--signer-key=a --signer-socket=s --kms-key=b --kms-socket=./s": "must differ",
		"--signer-key=a --signer-socket=s --max-token-lifetime=5m":      "at least 10m",
	} {
		dir := shortDir(t)
		cmd := command(t.Context(), dir, "signet", strings.Fields("kubernetes --addr=unix:"+dir+"/absent.sock "+flags)...)
		refused(t, cmd, phrase)
		equal(t, "exit status", cmd.ProcessState.ExitCode(), 2)
	}
}

// shown returns the YAML block of the manual whose first line names a file.
func shown(t *testing.T, file string) string {
	_, rest, found := strings.Cut(string(must(os.ReadFile("../../../docs/kubernetes.md"))), "```yaml\n# "+file+"\n")
	equal(t, "the manual shows "+file, found, true)
	block, _, _ := strings.Cut(rest, "```")
	return block
}
