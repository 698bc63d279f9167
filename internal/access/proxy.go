package access

import (
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"net"
	"net/netip"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// A Proxy ends its callers' mutual TLS, and says in a header who they are. A connection
// is the proxy's if it has one of the addresses, and a certificate of one of the
// principals; an empty list asks nothing.
type Proxy struct {
	From       []Network          `yaml:"from"`
	Principals []PrincipalPattern `yaml:"principals"`
	Header     ProxyHeader        `yaml:"header"`
}

// A Network is a range of addresses, or "unix" for the peers of a Unix socket.
type Network string

// UnmarshalText takes a single address too.
func (n *Network) UnmarshalText(text []byte) error {
	*n = Network(text)
	if one, err := netip.ParseAddr(string(text)); err == nil {
		*n = Network(netip.PrefixFrom(one.Unmap(), one.Unmap().BitLen()).String())
	}
	switch prefix, err := netip.ParsePrefix(string(*n)); {
	case *n == "unix":
	case err != nil:
		return errors.New(`must be an IP address, a range such as 127.0.0.6/32, or "unix"`)
	case prefix.Bits() == 0:
		return errors.New("is every address, so anyone could claim any identity")
	case prefix != prefix.Masked():
		return errors.New("has bits beyond its prefix length, so it is wider than it looks")
	}
	return nil
}

func (n Network) contains(peer net.Addr) bool {
	if peer.Network() == "unix" {
		return n == "unix"
	}
	prefix, _ := netip.ParsePrefix(string(n))
	address, _ := netip.ParseAddrPort(peer.String())
	return prefix.Contains(address.Addr().Unmap().WithZone(""))
}

// A ProxyHeader is the name of a header that gives an identity, in lower case.
type ProxyHeader string

// The headers of Envoy, Linkerd and RFC 9440.
const (
	EnvoyHeader    ProxyHeader = "x-forwarded-client-cert"
	LinkerdHeader  ProxyHeader = "l5d-client-id"
	StandardHeader ProxyHeader = "client-cert"
)

// ProxyHeaders lists them.
var ProxyHeaders = []ProxyHeader{EnvoyHeader, LinkerdHeader, StandardHeader}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *ProxyHeader) UnmarshalText(text []byte) error {
	if *h = ProxyHeader(strings.ToLower(string(text))); !slices.Contains(ProxyHeaders, *h) {
		return errors.New("must be x-forwarded-client-cert, l5d-client-id or client-cert")
	}
	return nil
}

// HasProxies reports whether any proxy is trusted.
func (g *Guard) HasProxies() bool { return len(g.policy.Load().Proxies) > 0 }

// ProxyAt returns the header of the first trusted proxy that a connection is from, and
// that proxy's name, or "". The chain is nil if the peer has no good certificate.
func (g *Guard) ProxyAt(peer net.Addr, chain []*x509.Certificate, now time.Time) (header ProxyHeader, name string) {
	var names []string
	if chain != nil {
		names, _, _ = namesOfChain(chain, now) // A certificate that is refused has none.
	}
	for _, p := range g.policy.Load().Proxies {
		switch {
		case len(p.From) > 0 && (peer == nil || !slices.ContainsFunc(p.From, func(n Network) bool { return n.contains(peer) })):
		case len(p.Principals) > 0 && !matchAny(p.Principals, names...):
		case len(names) > 0:
			return p.Header, names[0]
		case peer.Network() == "unix":
			return p.Header, "unix"
		default:
			return p.Header, Source{peer}.host()
		}
	}
	return "", ""
}

// Forwarded identifies the caller that a trusted proxy names in its header. Without one
// the caller is a stranger, and never the proxy itself.
func (g *Guard) Forwarded(header ProxyHeader, values []string, now time.Time) (Identity, error) {
	if len(values) == 0 || values[len(values)-1] == "" {
		return Identity{}, fault.Unauthenticated.Errorf("the call has no token, and its proxy sent no %s; the caller may have come without mutual TLS", header)
	}
	leaf, err := header.read(values)
	if err != nil {
		return Identity{}, fault.Unauthenticated.Errorf("the proxy's header %s cannot be used: %v", header, err)
	}
	return g.Certificate([]*x509.Certificate{leaf}, now)
}

// read returns the caller's certificate, or one with the names that are known of it.
func (h ProxyHeader) read(values []string) (*x509.Certificate, error) {
	text := values[len(values)-1]
	switch {
	case h == EnvoyHeader:
		return readXFCC(text)
	case len(values) > 1:
		return nil, errors.New("it came more than once, so the proxy did not remove the caller's own")
	case h == LinkerdHeader && strings.HasPrefix(text, "spiffe://"):
		return withNames([]string{text}, nil)
	case h == LinkerdHeader:
		return withNames(nil, []string{text})
	}
	encoded, opened := strings.CutPrefix(text, ":")
	encoded, closed := strings.CutSuffix(encoded, ":")
	der, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
	if !opened || !closed || err != nil {
		return nil, errors.New("it is not base64 between colons (RFC 9440 §2.2)")
	}
	return parseForwarded(der)
}

func readXFCC(text string) (*x509.Certificate, error) {
	element, err := lastXFCC(text)
	switch {
	case err != nil:
		return nil, err
	case len(element["cert"]) > 1 || len(element["hash"]) > 1 || len(element["subject"]) > 1:
		return nil, errors.New("its last element speaks of two certificates")
	case len(element["cert"]) == 0:
		return withNames(slices.DeleteFunc(element["uri"], func(uri string) bool { return uri == "" }), element["dns"])
	}
	text, _ = url.PathUnescape(element["cert"][0])
	block, _ := pem.Decode([]byte(text))
	if block == nil {
		return nil, errors.New("its Cert is not URL-encoded PEM")
	}
	return parseForwarded(block.Bytes)
}

func parseForwarded(der []byte) (*x509.Certificate, error) {
	leaf, err := jwk.ParseCertificate(der)
	if err != nil {
		return nil, errors.New("it does not hold an X.509 certificate")
	}
	return leaf, nil
}

var (
	plainURI = regexp.MustCompile(`^[!-~]+$`)
	plainDNS = regexp.MustCompile(`^[A-Za-z0-9*._-]+$`)
)

// withNames stands in for a certificate that the proxy has checked, its expiry too.
func withNames(uris, dnsNames []string) (*x509.Certificate, error) {
	leaf := &x509.Certificate{DNSNames: dnsNames, NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}
	for _, text := range uris {
		uri, err := url.Parse(text)
		if err != nil || !plainURI.MatchString(text) {
			return nil, errors.New("it has a URI that is none")
		}
		leaf.URIs = append(leaf.URIs, uri)
	}
	switch {
	case slices.ContainsFunc(dnsNames, func(name string) bool { return !plainDNS.MatchString(name) }):
		return nil, errors.New("it has a DNS name that is none")
	case len(uris)+len(dnsNames) == 0:
		return nil, errors.New("it has no URI, DNS or Cert; see Envoy's set_current_client_cert_details")
	}
	return leaf, nil
}
