package cluster

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/sha256"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"syscall"
	"testing"
)

// A cluster is an etcd and an API server, with no controller or node.
type cluster struct {
	dir, port, url, etcdURL string
	// keyID is the kid of the service-account key in sa.key.
	keyID     string
	apiServer *process
}

var keysOnDisk = []string{"--service-account-signing-key-file=sa.key", "--service-account-key-file=sa.key"}

// All that the API server would send elsewhere goes to a socket that does not exist.
const noEgress = `
apiVersion: apiserver.k8s.io/v1beta1
kind: EgressSelectorConfiguration
egressSelections:
  - {name: cluster, connection: {proxyProtocol: HTTPConnect, transport: {uds: {udsName: absent.sock}}}}
  - {name: controlplane, connection: {proxyProtocol: HTTPConnect, transport: {uds: {udsName: absent.sock}}}}
`

func newCluster(t *testing.T) *cluster {
	c := &cluster{dir: shortDir(t), port: freePort(), etcdURL: "http://127.0.0.1:" + freePort()}
	c.url = "https://127.0.0.1:" + c.port
	key := must(rsa.GenerateKey(rand.Reader, 2048))
	hash := sha256.Sum256(must(x509.MarshalPKIXPublicKey(key.Public())))
	c.keyID = base64.RawURLEncoding.EncodeToString(hash[:])
	write(t, c.dir, "sa.key", pemOf("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(key)))
	write(t, c.dir, "tls.crt", certificate)
	write(t, c.dir, "tls.key", certificateKey)
	write(t, c.dir, "tokens.csv", adminToken+",admin,admin,system:masters\n")
	write(t, c.dir, "egress.yaml", noEgress)
	peer := "http://127.0.0.1:" + freePort()
	start(t, command(t.Context(), c.dir, "etcd", "--data-dir=etcd", "--unsafe-no-fsync",
		"--listen-client-urls="+c.etcdURL, "--advertise-client-urls="+c.etcdURL,
		"--listen-peer-urls="+peer, "--initial-advertise-peer-urls="+peer, "--initial-cluster=default="+peer,
	)).await(t, answers(c.etcdURL+"/health", ""))
	return c
}

// restart kills the API server, if there is one, and starts another.
func (c *cluster) restart(t *testing.T, flags ...string) {
	t.Helper()
	if c.apiServer != nil {
		c.apiServer.stop(syscall.SIGKILL)
	}
	c.apiServer = start(t, command(t.Context(), c.dir, "kube-apiserver", append([]string{
		"--bind-address=127.0.0.1", "--advertise-address=127.0.0.1", "--secure-port=" + c.port, "--endpoint-reconciler-type=none",
		"--egress-selector-config-file=egress.yaml", "--etcd-servers=" + c.etcdURL, "--service-cluster-ip-range=127.1.0.0/24",
		"--tls-cert-file=tls.crt", "--tls-private-key-file=tls.key", "--token-auth-file=tokens.csv", "--authorization-mode=RBAC",
		"--service-account-issuer=" + c.url, "--service-account-jwks-uri=" + c.url + "/openid/v1/jwks",
	}, flags...)...))
	c.apiServer.await(t, answers(c.url+"/readyz", adminToken)).await(t, answers(c.url+"/api/v1/namespaces/default", adminToken))
}

// call sends an admin's request, which must succeed, and decodes the answer into result unless that is nil.
func (c *cluster) call(t *testing.T, method, path, body string, result any) {
	t.Helper()
	status, answer := fetch(method, c.url+path, adminToken, body)
	if status/100 != 2 {
		t.Fatalf("%s %s: %d %s", method, path, status, answer)
	}
	if result != nil {
		ok(t, json.Unmarshal([]byte(answer), result))
	}
}

// stored returns what etcd holds under a key.
func (c *cluster) stored(t *testing.T, key string) string {
	t.Helper()
	_, answer := fetch("POST", c.etcdURL+"/v3/kv/range", "", fmt.Sprintf(`{"key":%q}`, base64.StdEncoding.EncodeToString([]byte(key))))
	var found struct{ KVs []struct{ Value []byte } }
	ok(t, json.Unmarshal([]byte(answer), &found))
	equal(t, "values of "+key, len(found.KVs), 1)
	return string(found.KVs[0].Value)
}
