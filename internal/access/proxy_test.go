package access

import (
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/access/quota"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

const (
	shop = "spiffe://cluster.local/ns/shop/sa/cart"
	// This is how Istio's sidecar writes its element.
	istio = `By=spiffe://cluster.local/ns/kms/sa/signet;Hash=468ed33b;Subject="";URI=` + shop
	boss  = "URI=spiffe://cluster.local/ns/ops/sa/boss"
)

func TestForwarded(t *testing.T) {
	guard, ca := NewGuard(quota.New(2, 0)), certtest.NewCA()
	leaf := ca.Issue(shop)
	expired := ca.Issue(shop, func(c *x509.Certificate) { c.NotAfter = time.Now().Add(-time.Minute) })
	sequence := func(c *certtest.Cert) string { return ":" + base64.StdEncoding.EncodeToString(c.Raw) + ":" }
	for _, c := range []struct {
		header      ProxyHeader
		values      []string
		name, cause string
	}{
		{header: EnvoyHeader, values: []string{istio}, name: shop},
		{header: EnvoyHeader, values: []string{boss + "," + istio}, name: shop},
		{header: EnvoyHeader, values: []string{boss, istio}, name: shop},
		{header: EnvoyHeader, values: []string{`Subject="CN=a\\,` + boss + `;O=\"b\",OU=c\\";uri=` + shop}, name: shop},
		{header: EnvoyHeader, values: []string{`URI="spiffe://a/b;c"`}, name: "spiffe://a/b;c"},
		{header: EnvoyHeader, values: []string{`Hash=1;URI=;DNS=Cart.example;DNS=b.example`}, name: "dns:cart.example"},
		{header: EnvoyHeader, values: []string{`Cert="` + url.PathEscape(leaf.PEM()) + `";` + boss}, name: shop},
		{header: EnvoyHeader, values: []string{boss + `;Subject=",` + istio}, cause: "Envoy's form"},
		{header: EnvoyHeader, values: []string{boss + `;Subject=",Hash=1;URI=` + shop}, cause: "Envoy's form"},
		{header: EnvoyHeader, values: []string{boss + `,Hash=1;Subject="CN=a";URI=`}, cause: "set_current_client_cert_details"},
		{header: EnvoyHeader, values: []string{istio + ","}, cause: "Envoy's form"},
		{header: EnvoyHeader, values: []string{istio + ";" + boss}, cause: "several URIs"},
		{header: EnvoyHeader, values: []string{"Hash=0;" + istio}, cause: "two certificates"},
		{header: EnvoyHeader, values: []string{"URI=token:deploy"}, cause: "no SPIFFE ID"},
		{header: EnvoyHeader, values: []string{"URI=spiffe://a/\xff"}, cause: "URI"},
		{header: EnvoyHeader, values: []string{`Cert="x"`}, cause: "PEM"},
		{header: EnvoyHeader, cause: "sent no x-forwarded-client-cert"},
		{header: LinkerdHeader, values: []string{"cart.shop.serviceaccount.identity.linkerd.cluster.local"}, name: "dns:cart.shop.serviceaccount.identity.linkerd.cluster.local"},
		{header: LinkerdHeader, values: []string{shop}, name: shop},
		{header: LinkerdHeader, values: []string{"a", "b"}, cause: "more than once"},
		{header: LinkerdHeader, values: []string{"a, b"}, cause: "DNS name"},
		{header: LinkerdHeader, values: []string{""}, cause: "sent no"},
		{header: StandardHeader, values: []string{sequence(leaf)}, name: shop},
		{header: StandardHeader, values: []string{sequence(expired)}, cause: "expired"},
		{header: StandardHeader, values: []string{sequence(leaf) + "," + sequence(leaf)}, cause: "between colons"},
		{header: StandardHeader, values: []string{strings.Trim(sequence(leaf), ":")}, cause: "between colons"},
		{header: StandardHeader, values: []string{"::"}, cause: "X.509"},
	} {
		identity, err := guard.Forwarded(c.header, c.values, time.Now())
		if c.cause != "" {
			expect.Refused(t, err, fault.Unauthenticated, c.cause)
			continue
		}
		expect.OK(t, err)
		expect.Equal(t, fmt.Sprint(c.values), identity.Name, c.name)
	}
}

func TestWhichConnectionIsAProxy(t *testing.T) {
	guard, ca := NewGuard(quota.New(2, 0)), certtest.NewCA()
	guard.SetPolicy(&Policy{Proxies: []Proxy{
		{From: []Network{"127.0.0.6/32", "::6/128", "unix"}, Header: EnvoyHeader},
		{From: []Network{"10.0.0.0/8"}, Principals: []PrincipalPattern{"dns:edge.*"}, Header: StandardHeader},
	}})
	tcp := func(ip string) net.Addr { return &net.TCPAddr{IP: net.ParseIP(ip), Port: 1} }
	edge, other := []*x509.Certificate{ca.Issue("edge.example").Certificate}, []*x509.Certificate{ca.Issue("other.example").Certificate}
	for _, c := range []struct {
		peer  net.Addr
		chain []*x509.Certificate
		want  string
	}{
		{tcp("127.0.0.6"), nil, "x-forwarded-client-cert 127.0.0.6"},
		{tcp("::6"), nil, "x-forwarded-client-cert ::6"},
		{&net.UnixAddr{Net: "unix"}, nil, "x-forwarded-client-cert unix"},
		{tcp("10.1.2.3"), edge, "client-cert dns:edge.example"},
		{tcp("127.0.0.1"), edge, " "}, {tcp("10.1.2.3"), other, " "}, {tcp("10.1.2.3"), nil, " "}, {nil, nil, " "},
	} {
		header, name := guard.ProxyAt(c.peer, c.chain, time.Now())
		expect.Equal(t, fmt.Sprint(c.peer), string(header)+" "+name, c.want)
	}
}

// FuzzXFCC checks that nothing a client sends, and no subject of its certificate, can
// make the proxy's element name another.
func FuzzXFCC(f *testing.F) {
	for _, sent := range []string{"", boss, boss + `;Subject="`, boss + `;Subject="\`, `a="\"`, boss + ";a="} {
		f.Add(sent, `";`+boss)
	}
	f.Fuzz(func(t *testing.T, sent, commonName string) {
		subject := "CN=" + strings.NewReplacer(`\`, `\\`, `"`, `\"`, ",", `\,`, ";", `\;`).Replace(commonName)
		for _, own := range []string{istio, "Hash=1;URI=" + shop, `Hash=1;Subject="` + subject + `";URI=` + shop} {
			if leaf, err := readXFCC(own); err != nil || fmt.Sprint(leaf.URIs) != "["+shop+"]" {
				t.Fatalf("%q gives %v", own, err)
			}
			if leaf, err := readXFCC(sent + "," + own); err == nil && (fmt.Sprint(leaf.URIs) != "["+shop+"]" || leaf.DNSNames != nil) {
				t.Fatalf("%q before %q gives %v %v", sent, own, leaf.URIs, leaf.DNSNames)
			}
		}
	})
}
