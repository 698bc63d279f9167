package server_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/signet-kms/signet/client"
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
	"github.com/signet-kms/signet/internal/testkit/trusttest"
	"github.com/signet-kms/signet/server"
)

// A site is a folder with a config file.
type site struct {
	t   *testing.T
	dir string
}

func newSite(t *testing.T, config string) site {
	s := site{t, t.TempDir()}
	s.write("signet.yaml", config)
	return s
}

func (s site) write(name, text string) {
	expect.OK(s.t, os.WriteFile(filepath.Join(s.dir, name), []byte(text), 0o600))
}

func (s site) option() server.Option {
	return server.WithConfigFile(filepath.Join(s.dir, "signet.yaml"))
}

// tokens begins an access section, in which each name's token is "secret-NAME".
func tokens(names ...string) string {
	text := "access:\n  tokens:\n"
	for _, name := range names {
		text += fmt.Sprintf("    %s: {sha256: %x}\n", name, access.HashToken("secret-"+name))
	}
	return text
}

func holderOf(s *servertest.Server, name string) *client.Client {
	return s.Connect(client.WithToken("secret-"+name), client.WithAttempts(1))
}

// keyFields returns the fields of a request that name keys.
func keyFields(request protoreflect.MessageDescriptor) (fields []protoreflect.FieldDescriptor) {
	for i := range request.Fields().Len() {
		f := request.Fields().Get(i)
		if name := string(f.Name()); name == "name" || strings.HasSuffix(name, "key") || strings.HasSuffix(name, "keys") {
			fields = append(fields, f)
		}
	}
	return fields
}

// TestEveryKeyOfEveryRPCIsChecked walks the service's descriptor, so it fails for
// a new RPC that has no rule, and for a new field that its rule overlooks.
func TestEveryKeyOfEveryRPCIsChecked(t *testing.T) {
	s := servertest.Start(t, newSite(t, tokens("a")+`  grants: [{principals: ["token:a"], keys: [mine], actions: ["*"]}]`).option())
	s.Create("theirs", "ES256")
	_, conn := s.Conn()
	ctx := metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer secret-a")
	// These name no key, and have tests of their own.
	keyless := map[protoreflect.Name]bool{"ListKeys": true, "Batch": true, "Stream": true, "GetLimits": true}
	methods := pb.File_signet_v1_service_proto.Services().Get(0).Methods()
	for i := range methods.Len() {
		method := methods.Get(i)
		input, wrapper := method.Input(), method.Input().Fields().ByName("request")
		if method.Name() == "CheckKeyChange" {
			wrapper = input.Fields().ByName("create")
		}
		if wrapper != nil { // The message holds another RPC's request.
			input = wrapper.Message()
		}
		fields := keyFields(input)
		expect.Equal(t, string(method.Name())+" names no key", len(fields) == 0, keyless[method.Name()])
		call := func(odd protoreflect.FieldDescriptor, name string) *status.Status {
			req := dynamicpb.NewMessage(input)
			for _, f := range fields {
				value := protoreflect.ValueOfString(map[bool]string{true: name, false: "mine"}[f == odd])
				if f.IsList() {
					req.Mutable(f).List().Append(value)
				} else {
					req.Set(f, value)
				}
			}
			if inner := req; wrapper != nil {
				req = dynamicpb.NewMessage(method.Input())
				req.Set(wrapper, protoreflect.ValueOfMessage(inner))
			}
			return status.Convert(conn.Invoke(ctx, "/signet.v1.SignetService/"+string(method.Name()), req, new(emptypb.Empty)))
		}
		for _, f := range fields {
			exists, absent := call(f, "theirs"), call(f, "absent")
			expect.Equal(t, string(f.FullName()), exists.Code(), codes.PermissionDenied)
			expect.Equal(t, "denial", strings.Replace(exists.Message(), "theirs", "absent", 1), absent.Message())
			expect.Equal(t, string(f.FullName())+" is denied with a grant", call(f, "mine").Code() == codes.PermissionDenied, false)
		}
	}
}

func TestEachActionGrantsOnlyItself(t *testing.T) {
	ctx, one := t.Context(), client.VersionSelector{Version: 1}
	calls := map[string]func(*client.Client) error{
		"sign":    func(c *client.Client) error { return expect.Err(c.SignJWT(ctx, "k", "{}", nil)) },
		"verify":  func(c *client.Client) error { return expect.Err(c.Verify(ctx, "k", "", nil)) },
		"encrypt": func(c *client.Client) error { return expect.Err(c.GenerateDataKey(ctx, "k", nil)) },
		"decrypt": func(c *client.Client) error { return expect.Err(c.Decrypt(ctx, "k", "", nil)) },
		"rewrap":  func(c *client.Client) error { return expect.Err(c.Rewrap(ctx, "k", "", nil)) },
		"read":    func(c *client.Client) error { return expect.Err(c.GetKey(ctx, "k")) },
		"create":  func(c *client.Client) error { return expect.Err(c.CreateKey(ctx, "k", client.KeySpec{}, nil)) },
		"import":  func(c *client.Client) error { return expect.Err(c.ImportKey(ctx, "k", nil, nil)) },
		"export":  func(c *client.Client) error { return expect.Err(c.ExportKey(ctx, "k", &client.ExportOptions{})) },
		"rotate":  func(c *client.Client) error { return expect.Err(c.RotateKey(ctx, "k", nil)) },
		"update":  func(c *client.Client) error { return expect.Err(c.UpdateKey(ctx, "k", client.KeyUpdate{})) },
		"disable": func(c *client.Client) error { return expect.Err(c.DisableKeyVersion(ctx, "k", one)) },
		"enable":  func(c *client.Client) error { return expect.Err(c.RestoreKeyVersion(ctx, "k", one)) },
		"destroy": func(c *client.Client) error { return expect.Err(c.DestroyKeyVersion(ctx, "k", one)) },
		"delete":  func(c *client.Client) error { return c.DeleteKey(ctx, "k", nil) },
		"audit":   func(c *client.Client) error { return expect.Err(all(c.ListAuditEvents(ctx, ""))) },
	}
	names, grants := []string{"nothing"}, "  grants:\n"
	for action := range calls {
		names, grants = append(names, action), grants+fmt.Sprintf("  - {principals: [\"token:%s\"], keys: [k], actions: [%[1]s]}\n", action)
	}
	s := servertest.Start(t, newSite(t, tokens(names...)+grants).option())
	for _, holder := range names {
		c := holderOf(s, holder)
		for action, call := range calls {
			expect.Equal(t, holder+" is denied "+action, errors.Is(call(c), client.ErrPermissionDenied), action != holder)
		}
	}
	trust := client.KeyPolicy{Trust: client.Trust{Issuer: "https://127.0.0.1:1"}}
	expect.Refused(t, expect.Err(holderOf(s, "create").CreateKey(ctx, "k", es256, &trust)), client.ErrPermissionDenied, `"trust"`)
	expect.Refused(t, expect.Err(holderOf(s, "update").UpdateKey(ctx, "k", client.KeyUpdate{Fields: []string{"trust.ca"}})), client.ErrPermissionDenied, `"trust"`)
	expect.Refused(t, expect.Err(holderOf(s, "import").AdoptKey(ctx, "k", "theirs", &client.AdoptOptions{})), client.ErrPermissionDenied, `"adopt"`)
	expect.Refused(t, expect.Err(holderOf(s, "rotate").RotateKey(ctx, "k", &client.RotateOptions{Revoke: true})), client.ErrPermissionDenied, `"disable"`)
	expect.Refused(t, expect.Err(holderOf(s, "rotate").RevokeKeyVersion(ctx, "k", one)), client.ErrPermissionDenied, `"disable"`)
	expect.Refused(t, expect.Err(holderOf(s, "disable").RevokeKeyVersion(ctx, "k", one)), client.ErrPermissionDenied, `"rotate"`)
}

func all[T any](items func(func(T, error) bool)) (list []T, err error) {
	for item, err := range items {
		if err != nil {
			return nil, err
		}
		list = append(list, item)
	}
	return list, nil
}

func TestListsShowOnlyWhatIsGranted(t *testing.T) {
	s := servertest.Start(t, newSite(t, tokens("a")+`  grants: [{principals: ["token:*"], keys: ["a-*"], actions: [read, audit, rotate]}]`).option())
	for _, name := range []string{"a-1", "b-1", "a-2", "xa-3"} {
		s.Create(name, "HS256")
	}
	c, got := holderOf(s, "a"), ""
	expect.Must(c.RotateKey(t.Context(), "a-1", nil))
	for _, k := range expect.Must(all(c.ListKeys(t.Context()))) {
		got += k.Name + " "
	}
	for _, e := range expect.Must(all(c.ListAuditEvents(t.Context(), ""))) {
		got += fmt.Sprintln(e.Number, e.Principal, e.Action, e.Key, e.Versions)
	}
	expect.Equal(t, "lists", got, "a-1 a-2 1 admin create a-1 [{1 primary}]\n3 admin create a-2 [{1 primary}]\n5 token:a rotate a-1 [{2 primary} {1 retired}]\n")
}

// works signs with a key that does not exist, which a caller with a grant is told.
func works(t *testing.T, c *client.Client) error {
	if err := expect.Err(c.Sign(t.Context(), "k", nil, nil)); !errors.Is(err, client.ErrKeyNotFound) {
		return err
	}
	return nil
}

func TestCertificateIdentities(t *testing.T) {
	const config = `
tls: {cert_file: server.pem, key_file: server.key, client_ca_file: clients.pem}
access:
  grants: [{principals: ["spiffe://example.org/ns/shop/*", "dns:Billing.Internal"], keys: [k], actions: [sign]}]`
	files, ca := newSite(t, config), certtest.NewCA()
	install := func(ca *certtest.Cert) {
		own := ca.Issue("127.0.0.1")
		files.write("server.pem", own.PEM())
		files.write("server.key", own.KeyPEM())
		files.write("clients.pem", ca.PEM())
	}
	install(ca)
	s := servertest.Start(t, files.option())
	connect := func(roots *certtest.Cert, c *certtest.Cert, options ...client.Option) *client.Client {
		config := &tls.Config{RootCAs: roots.Pool()}
		if c != nil {
			config.GetClientCertificate = func(*tls.CertificateRequestInfo) (*tls.Certificate, error) { return &c.TLS()[0], nil }
		}
		return s.Connect(append(options, client.WithTLS(config), client.WithAttempts(1))...)
	}
	const cart = "spiffe://example.org/ns/shop/sa/cart"
	named := func(names ...string) func(*x509.Certificate) { return func(c *x509.Certificate) { c.DNSNames = names } }
	brief := connect(ca, ca.Issue(cart, func(c *x509.Certificate) { c.NotAfter = time.Now().Add(6 * time.Second) }))
	expect.OK(t, works(t, brief))
	for name, c := range map[string]struct {
		client *client.Client
		want   error
	}{
		"SPIFFE ID":           {connect(ca, ca.Issue("middle", certtest.AsCA).Issue(cart)), nil},
		"second DNS name":     {connect(ca, ca.Issue("x", named("x", "BILLING.internal"))), nil},
		"token over TLS":      {connect(ca, nil, client.WithToken(s.Token)), nil},
		"other namespace":     {connect(ca, ca.Issue("spiffe://example.org/ns/shopx/sa/cart")), client.ErrPermissionDenied},
		"other DNS name":      {connect(ca, ca.Issue("web.internal")), client.ErrPermissionDenied},
		"DNS beside SPIFFE":   {connect(ca, ca.Issue("spiffe://example.org/x", named("billing.internal"))), client.ErrPermissionDenied},
		"common name":         {connect(ca, ca.Issue("billing.internal", named())), client.ErrUnauthenticated},
		"two URIs":            {connect(ca, ca.Issue(cart, func(c *x509.Certificate) { c.URIs = append(c.URIs, c.URIs[0]) })), client.ErrUnauthenticated},
		"no certificate":      {connect(ca, nil), client.ErrUnauthenticated},
		"bad token beside it": {connect(ca, ca.Issue(cart), client.WithToken("wrong")), client.ErrUnauthenticated},
		"other CA":            {connect(ca, certtest.NewCA().Issue(cart)), client.ErrUnavailable},
		"plaintext":           {s.Connect(client.WithToken(s.Token), client.WithAttempts(1)), client.ErrUnavailable},
	} {
		if err := works(t, c.client); !errors.Is(err, c.want) {
			t.Errorf("%s: got %v, want %v", name, err, c.want)
		}
	}
	expect.Eventually(t, "the certificate to expire", func() bool { return errors.Is(works(t, brief), client.ErrUnauthenticated) })

	old, renewed := connect(ca, ca.Issue(cart)), certtest.NewCA()
	files.write("server.key", "half of a renewal")
	expect.Eventually(t, "the complaint", func() bool { return strings.Contains(s.Log.String(), "reload failed") })
	expect.OK(t, works(t, old))
	install(renewed)
	expect.Eventually(t, "the renewal", func() bool { return works(t, connect(renewed, renewed.Issue(cart))) == nil })
	expect.Refused(t, works(t, old), client.ErrUnauthenticated, "no longer trusted")
	https := http.Client{Transport: &http.Transport{TLSClientConfig: &tls.Config{RootCAs: renewed.Pool()}}}
	resp, err := https.Get("https://" + s.HTTPAddr + "/healthz")
	expect.OK(t, err)
	expect.OK(t, resp.Body.Close())

	s = servertest.Start(t, files.option(), server.WithSetting("tls.require_client_cert", "true"))
	expect.Refused(t, works(t, connect(renewed, nil, client.WithToken(s.Token))), client.ErrUnavailable)
}

func TestJWTIdentities(t *testing.T) {
	cluster, offline, down := trusttest.Start(t), trusttest.Start(t), trusttest.Start(t)
	files := newSite(t, fmt.Sprintf(`
access:
  issuers:
    k8s: {issuer: %q, audience: signet, algorithm: ES256, ca_file: ca.pem}
    file: {issuer: offline, audience: signet, algorithm: ES256, jwks_file: keys.json}
    down: {issuer: %q, audience: signet, algorithm: ES256, ca_file: ca.pem}
  grants: [{principals: ["jwt:k8s:system:serviceaccount:shop:*", "jwt:file:job"], keys: [k], actions: [sign]}]`, cluster.URL, down.URL))
	files.write("ca.pem", cluster.CA+down.CA)
	files.write("keys.json", strings.Replace(string(offline.Set()), "[", `[{"kty":"ec","kid":"mistyped"},`, 1))
	down.Down.Store(true)
	s := servertest.Start(t, files.option())
	expect.Equal(t, "warnings", strings.Count(s.Log.String(), "a key in a JWK Set is left out"), 1)
	expect.Contains(t, s.Log.String(), "entry=1 kid=mistyped")
	const cart = "system:serviceaccount:shop:cart"
	holder := func(signer *trusttest.Issuer, iss, sub, rest string) *client.Client {
		return s.Connect(client.WithAttempts(1), client.WithToken(signer.Sign(fmt.Sprintf(`{"iss":%q,"sub":%q,%s}`, iss, sub, rest), nil)))
	}
	const good = `"aud":["signet"],"exp":9999999999`
	known, forger := holder(cluster, cluster.URL, cart, good), holder(offline, cluster.URL, cart, good)
	expect.OK(t, works(t, known))
	expect.OK(t, works(t, holder(offline, "offline", "job", good)))
	expect.Refused(t, works(t, holder(cluster, cluster.URL, "system:serviceaccount:web:cart", good)), client.ErrPermissionDenied)
	expect.Refused(t, works(t, holder(offline, "offline", cart, good)), client.ErrPermissionDenied)
	expect.Refused(t, works(t, holder(down, down.URL, cart, good)), client.ErrIssuerUnavailable)
	for cause, c := range map[string]*client.Client{
		"not valid":    forger,
		"is not valid": holder(cluster, "unknown", cart, good),
		`"aud"`:        holder(cluster, cluster.URL, cart, `"aud":"api","exp":9999999999`),
		"audience":     holder(cluster, cluster.URL, cart, `"exp":9999999999`),
		"expired":      holder(cluster, cluster.URL, cart, `"aud":"signet","exp":1`),
		`no "exp"`:     holder(cluster, cluster.URL, cart, `"aud":"signet"`),
		`no "sub"`:     holder(cluster, cluster.URL, "", good),
	} {
		expect.Refused(t, works(t, c), client.ErrUnauthenticated, cause)
	}

	_, conn := s.Conn()
	rpc := pb.NewSignetServiceClient(conn)
	// A stream of forgeries stops being checked, and shuts out no known caller.
	for i := 0; ; i++ {
		forgery := cluster.Forge(fmt.Sprintf(`{"iss":%q,"sub":"stranger","jti":"%d",%s}`, cluster.URL, i, good))
		_, err := rpc.Sign(metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer "+forgery), new(pb.SignRequest))
		if status.Code(err) == codes.ResourceExhausted {
			break
		}
		if i == 20_000 {
			t.Fatal("forgeries are not limited")
		}
	}
	expect.OK(t, works(t, known))
}

func TestReloading(t *testing.T) {
	const grant = "  grants: [{principals: [\"token:a\"], keys: [k], actions: [sign]}]\n"
	files := newSite(t, tokens("a"))
	s := servertest.Start(t, files.option())
	a := holderOf(s, "a")
	expect.Refused(t, works(t, a), client.ErrPermissionDenied)

	files.write("signet.yaml", tokens("a")+grant+"  admin_token: false\n")
	expect.Eventually(t, "the grant", func() bool { return works(t, a) == nil })
	for cause, bad := range map[string]string{"line 4: access.grants[0].actions[0] must be": tokens("a") + strings.Replace(grant, "sign", "sing", 1), "is empty": "", "admin_token: true": "# half saved"} {
		files.write("signet.yaml", bad)
		expect.Eventually(t, cause, func() bool { return strings.Contains(s.Log.String(), cause) })
		expect.OK(t, works(t, a))
		expect.Refused(t, works(t, s.Client), client.ErrUnauthenticated)
		expect.Contains(t, s.Get("/metrics").Body, "signet_config_ok 0")
	}
	files.write("signet.yaml", strings.Replace(tokens("a"), "}", ", expires: 2020-01-01}", 1)+grant+"  admin_token: false\njwks_max_age: 1s\n")
	expect.Eventually(t, "the warning", func() bool { return strings.Contains(s.Log.String(), "at the next start") })
	expect.Refused(t, works(t, a), client.ErrUnauthenticated, "expired")
}

func TestUnixSocketAndNoAdminToken(t *testing.T) {
	s := servertest.Start(t, server.WithListen("unix:"+filepath.Join(t.TempDir(), "s")),
		newSite(t, tokens("a")+"  admin_token: false\n"+`  grants: [{principals: ["token:a"], keys: ["*"], actions: [sign]}]`).option())
	expect.OK(t, works(t, holderOf(s, "a")))
	expect.Refused(t, expect.Err(os.Stat(s.Dir.AdminToken())), os.ErrNotExist)
}

func TestAFailedReloadLeavesNothingAlive(t *testing.T) {
	files := newSite(t, tokens("a")+grantAll)
	s := servertest.Start(t, files.option())
	_, conn := s.Conn()
	parked := expect.Must(conn.NewStream(metadata.AppendToOutgoingContext(t.Context(), "authorization", "Bearer secret-a"),
		new(grpc.StreamDesc), pb.SignetService_ListKeys_FullMethodName))
	expect.Eventually(t, "the call", func() bool { return strings.Contains(s.Get("/metrics").Body, "signet_calls_in_flight 1") })

	files.write("signet.yaml", "access: {issuers: {i: {issuer: i, audience: a, algorithm: ES256, jwks_file: late.json}}}")
	expect.OK(t, os.Remove(s.Dir.AdminToken()))
	expect.Eventually(t, "the admin token to go", func() bool { return errors.Is(works(t, s.Client), client.ErrUnauthenticated) })
	expect.OK(t, works(t, holderOf(s, "a")))
	files.write("late.json", string(trusttest.Start(t).Set()))
	expect.Eventually(t, "the token to go", func() bool { return errors.Is(works(t, holderOf(s, "a")), client.ErrUnauthenticated) })

	files.write("late.json", `{"keys":[]}`)
	expect.Eventually(t, "advice on an empty set", func() bool { return strings.Contains(s.Log.String(), "remove the issuer") })

	expect.OK(t, parked.SendMsg(new(pb.ListKeysRequest)))
	expect.Equal(t, "a call that was opened before", status.Code(parked.RecvMsg(new(pb.ListKeysResponse))), codes.Unauthenticated)
}
