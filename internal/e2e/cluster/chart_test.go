package cluster

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"sigs.k8s.io/yaml"
)

var chart = must(filepath.Abs("../../../deploy/chart"))

const (
	rootKey          = "6f1d3c5a7e9b2d4f6a8c0e1b3d5f7a9c2e4b6d8f0a1c3e5b7d9f2a4c6e8b0d1f"
	postgresPassword = "a password"
	leastValues      = "--set=rootKeySecret=signet-root-key,sidecar=true"
)

const kubeconfig = `
apiVersion: v1
kind: Config
current-context: test
clusters: [{name: test, cluster: {server: %q, certificate-authority: tls.crt}}]
users: [{name: test, user: {token: %q}}]
contexts: [{name: test, context: {cluster: test, user: test}}]
`

const adminValues = `
config:
  access:
    tokens: {admin: {sha256: %q}}
    grants: [{principals: ["token:admin"], keys: ["*"], actions: ["*"]}]
`

// A release is the chart in a namespace of its own, which admits only restricted pods.
type release struct {
	*cluster
	namespace string
}

func newRelease(t *testing.T, c *cluster) *release {
	r := &release{c, strings.ToLower(filepath.Base(t.Name()))}
	r.call(t, "POST", "/api/v1/namespaces", fmt.Sprintf(`{"metadata":{"name":%q,"labels":{"pod-security.kubernetes.io/enforce":"restricted"}}}`, r.namespace), nil)
	for name, entries := range map[string]map[string]string{
		"signet-root-key":   {"root.key": rootKey},
		"signet-tls":        {"tls.crt": certificate, "tls.key": certificateKey, "ca.crt": certificate},
		"signet-postgres":   {"password": postgresPassword, "ca.crt": certificate},
		"signet-token":      {"token": adminToken},
		"signet-passphrase": {"passphrase": "a long passphrase for backups"},
	} {
		r.call(t, "POST", r.path("secrets"), fmt.Sprintf(`{"metadata":{"name":%q},"stringData":%s}`, name, must(json.Marshal(entries))), nil)
	}
	return r
}

func (r *release) path(resource string) string { return r.pathIn("/api/v1", resource) }

func (r *release) pathIn(group, resource string) string {
	return group + "/namespaces/" + r.namespace + "/" + resource
}

func (r *release) helm(t *testing.T, args ...string) *exec.Cmd {
	return command(t.Context(), r.dir, "helm", append(args, "--kubeconfig=kubeconfig", "--namespace="+r.namespace)...)
}

func (r *release) upgrade(t *testing.T, values ...string) *exec.Cmd {
	return r.helm(t, append([]string{"upgrade", "--install", "signet", chart}, values...)...)
}

func (r *release) install(t *testing.T, values ...string) {
	t.Helper()
	output(t, r.helm(t, append([]string{"lint", "--strict", chart}, values...)...))
	output(t, r.upgrade(t, values...))
}

type deploymentSpec struct {
	Replicas int
	Strategy struct{ Type string }
	Template map[string]any
}

func (r *release) deployment(t *testing.T) deploymentSpec {
	var deployment struct{ Spec deploymentSpec }
	r.call(t, "GET", r.pathIn("/apis/apps/v1", "deployments/signet"), "", &deployment)
	return deployment.Spec
}

func (r *release) backUp(t *testing.T) {
	t.Helper()
	var job struct {
		Spec struct {
			JobTemplate struct {
				Spec struct{ Template map[string]any }
			}
		}
	}
	r.call(t, "GET", r.pathIn("/apis/batch/v1", "cronjobs/signet-backup"), "", &job)
	contains(t, output(t, r.container(t, r.admitted(t, job.Spec.JobTemplate.Spec.Template))), "backed up: 1 keys")
}

func (r *release) has(group, resource string) bool {
	return answers(r.url+r.pathIn(group, resource), adminToken)()
}

func TestTheChart(t *testing.T) {
	c := newCluster(t)
	c.restart(t, keysOnDisk...)
	write(t, c.dir, "kubeconfig", fmt.Sprintf(kubeconfig, c.url, adminToken))
	write(t, c.dir, "admin.yaml", fmt.Sprintf(adminValues, hashOf(adminToken)))
	t.Run("volume", func(t *testing.T) { testOneOnAVolume(t, newRelease(t, c)) })
	t.Run("postgres", func(t *testing.T) { testReplicasOnPostgres(t, newRelease(t, c)) })
	t.Run("keys", func(t *testing.T) { testDeclaredKeys(t, newRelease(t, c)) })
	t.Run("choices", func(t *testing.T) { testEveryChoice(t, newRelease(t, c)) })
}

func testOneOnAVolume(t *testing.T, r *release) {
	values := []string{leastValues, "--values=admin.yaml", "--set=backup.schedule=@daily,backup.keep=2,config.shutdown_delay=0s"}
	r.install(t, values...)
	equal(t, "strategy", r.deployment(t).Strategy.Type, "Recreate")
	equal(t, "a disruption budget", r.has("/apis/policy/v1", "poddisruptionbudgets/signet"), false)
	server := r.serve(t)
	server.signet(t, "key", "create", "orders", "--alg=ES256")

	backups := r.claim(t, "signet-backups")
	for _, name := range []string{"signet.20200101T000000Z.backup", "signet.20210101T000000Z.backup", "other.20190101T000000Z.backup"} {
		write(t, backups, name, "")
	}
	r.backUp(t)
	kept := must(filepath.Glob(backups + "/*"))
	equal(t, "files kept", len(kept), 3)
	contains(t, kept[1], "signet.2021")
	restore := command(t.Context(), t.TempDir(), "signet", "restore", kept[2], "--root-key-file="+write(t, t.TempDir(), "root.key", rootKey))
	contains(t, output(t, restore), "restored: 1 keys")
	server.stop(syscall.SIGTERM)

	template := func() string { return fmt.Sprint(r.deployment(t).Template) }
	before := template()
	output(t, r.upgrade(t, append(values, "--set=config.access.grants[0].keys[0]=orders")...))
	equal(t, "a new grant restarts the pods", template() != before, false)
	output(t, r.upgrade(t, append(values, "--set=config.log.level=debug")...))
	equal(t, "another setting restarts the pods", template() != before, true)

	output(t, r.helm(t, "uninstall", "signet"))
	equal(t, "a deployment", r.has("/apis/apps/v1", "deployments/signet"), false)
	r.install(t, values...)
	contains(t, r.serve(t).signet(t, "key", "list"), "orders")
	equal(t, "the volume of backups", r.claim(t, "signet-backups"), backups)

	data, toPostgres := r.claim(t, "signet-data"), "--set=postgres.url=postgres://signet@127.0.0.1/signet"
	refused(t, r.upgrade(t, leastValues, toPostgres), "the keys are in the claim signet-data")
	refused(t, r.upgrade(t, leastValues, "--set=volume.existingClaim=other"), "would serve from the claim other")
	output(t, r.upgrade(t, leastValues, toPostgres, "--set=storeMoved=true"))
	refused(t, r.upgrade(t, leastValues), "the keys are in PostgreSQL")
	refused(t, r.upgrade(t, leastValues, toPostgres+"2"), "would serve from PostgreSQL at 127.0.0.1/signet2")
	output(t, r.upgrade(t, leastValues, "--set=storeMoved=true"))
	equal(t, "the volume of keys", r.claim(t, "signet-data"), data)
}

func testReplicasOnPostgres(t *testing.T, r *release) {
	r.install(t, "--values="+write(t, t.TempDir(), "values.yaml", shown(t, "values.yaml")), "--values=admin.yaml",
		"--set-literal=postgres.url="+startPostgres(t, postgresPassword))
	equal(t, "replicas", r.deployment(t).Replicas, 3)
	equal(t, "a disruption budget", r.has("/apis/policy/v1", "poddisruptionbudgets/signet"), true)
	equal(t, "a volume of keys", r.has("/api/v1", "persistentvolumeclaims/signet-data"), false)
	var headless struct{ Spec struct{ ClusterIP string } }
	r.call(t, "GET", r.path("services/signet-headless"), "", &headless)
	equal(t, "the headless service's address", headless.Spec.ClusterIP, "None")
	one, other := r.serve(t), r.serve(t)
	one.signet(t, "key", "create", "orders", "--alg=ES256")
	contains(t, other.signet(t, "key", "show", "orders"), "ES256")
	r.backUp(t)
}

// testDeclaredKeys runs the hook's job itself, since no controller would.
func testDeclaredKeys(t *testing.T, r *release) {
	keys := write(t, t.TempDir(), "keys.yaml", "keys: {orders: {alg: RS256, rsa_bits: 3072, rotation_period: 30d}, cards: {alg: A256KW}}")
	values := []string{"--values=admin.yaml", "--values=" + keys, "--set=rootKeySecret=signet-root-key,tls.secret=signet-tls,keysJob.tokenSecret=signet-token"}
	output(t, r.upgrade(t, append(values, "--no-hooks")...))
	var job struct {
		Spec struct{ Template map[string]any }
	}
	hook := must(yaml.YAMLToJSON([]byte(output(t, r.helm(t, "get", "hooks", "signet")))))
	r.call(t, "POST", r.pathIn("/apis/batch/v1", "jobs")+"?dryRun=All&fieldValidation=Strict", string(hook), &job)
	p, server := r.admitted(t, job.Spec.Template), r.serve(t)
	equal(t, "the job's volumes, which lack the root key and the store", len(p.Volumes), 3)
	for _, summary := range []string{"2 created", "2 unchanged"} {
		cmd := r.container(t, p)
		contains(t, fmt.Sprint(cmd.Args), "--addr=signet.keys.svc:7600")
		cmd.Args = append(cmd.Args, server.connection[0])
		contains(t, output(t, cmd), summary)
	}
	contains(t, server.signet(t, "key", "show", "orders"), "3072")
}

const otherValues = `
image: signet:1
imagePullSecrets: [{name: pull}]
config:
  root_key: {provider: hsm, reference: root}
  limits: {pbes2_iterations: 2000000}
  libcrypto: false
  log: {level: warn}
volume: {storageClass: fast, size: 2Gi}
backup: {schedule: "@hourly", volume: {existingClaim: mine}, podLabels: {a: b}, podAnnotations: {a: b}}
networkPolicy: {grpcFrom: [], httpFrom: [], extraIngress: [{ports: [{port: 4143}]}]}
serviceAccountAnnotations: {a: b}
podLabels: {a: b, app.kubernetes.io/name: other}
podAnnotations: {a: b}
nodeSelector: {a: b}
tolerations: [{operator: Exists}]
extraEnv: [{name: A, value: b}]
extraVolumes: [{name: extra, emptyDir: {}}]
extraVolumeMounts: [{name: extra, mountPath: /extra}]
sidecar: true
`

func testEveryChoice(t *testing.T, r *release) {
	r.install(t, "--values="+write(t, t.TempDir(), "values.yaml", otherValues))
	r.admitted(t, r.deployment(t).Template)
	var config struct{ Data map[string]string }
	r.call(t, "GET", r.path("configmaps/signet"), "", &config)
	for _, merged := range []string{"pbes2_iterations: 2000000", "libcrypto: false", "format: json\n  level: warn", "root_key:\n  provider: hsm"} {
		contains(t, config.Data["signet.yaml"], merged)
	}
	var policy struct{ Spec struct{ Ingress []any } }
	r.call(t, "GET", r.pathIn("/apis/networking.k8s.io/v1", "networkpolicies/signet"), "", &policy)
	equal(t, "ingress rules", fmt.Sprint(policy.Spec.Ingress), "[map[ports:[map[port:4143 protocol:TCP]]]]")

	// Each switch is tried with each other one, under the longest name that Helm takes.
	switches := [][2]string{
		{"sidecar=true", "tls.secret=signet-tls"},
		{"replicas=1", "replicas=2,postgres.url=postgres://signet@127.0.0.1/signet"},
		{"networkPolicy.enabled=false", "backup.schedule=@daily"},
	}
	for i := range 1 << len(switches) {
		args := []string{"install", fmt.Sprintf("r%d%s", i, strings.Repeat("x", 51)), chart, "--set=rootKeySecret=signet-root-key"}
		for bit, positions := range switches {
			args = append(args, "--set="+positions[i>>bit&1])
		}
		contains(t, output(t, r.helm(t, args...)), "STATUS: deployed")
	}
	status, _ := fetch("POST", r.url+r.path("pods")+"?dryRun=All", adminToken,
		`{"metadata":{"name":"lax"},"spec":{"serviceAccountName":"signet","containers":[{"name":"lax","image":"signet"}]}}`)
	equal(t, "status for a pod that is not restricted", status, http.StatusForbidden)
}

func TestTheChartRefuses(t *testing.T) {
	for values, phrase := range map[string]string{
		"rootKeySecret=":                                     "never makes a root key",
		"config.root_key.provider=hsm":                       "exactly one of rootKeySecret",
		"config.root_key.file=root.key":                      "set rootKeySecret",
		"sidecar=false":                                      "exactly one of tls.secret and sidecar",
		"tls.secret=tls":                                     "exactly one of tls.secret and sidecar",
		"tls.clientCertificates=true":                        "needs tls.secret",
		"config.tls.require_client_cert=true":                "config.tls needs tls.secret",
		"config.data_dir=/data":                              "config.data_dir is set by the chart",
		"replicas=2":                                         "needs postgres.url",
		"postgres.passwordSecret=postgres":                   "need postgres.url",
		"postgres.url=db":                                    "must start with postgres://",
		"postgres.url=postgres://signet:secret@db/x":         "has a password",
		"postgres.url=postgres://db/x?password=a":            "has a password",
		"keys.orders.rotation_period=30d":                    "alg",
		"sidecar=false,tls.secret=tls,keys.orders.alg=ES256": "needs keysJob.tokenSecret",
		"sidecar=false,tls.secret=tls,keys.a.alg=ES256,keysJob.tokenSecret=t,config.tls.require_client_cert=true": "has no client certificate",
		"backup.keep=0":  "/backup/keep",
		"replicaCount=3": "replicaCount",
	} {
		refused(t, command(t.Context(), t.TempDir(), "helm", "template", chart, leastValues, "--set="+values), phrase)
	}
}
