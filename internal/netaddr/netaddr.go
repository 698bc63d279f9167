// Package netaddr reads the addresses that Signet listens on and dials.
//
// It goes by the text alone, and resolves no name.
package netaddr

import (
	"net"
	"net/url"
	"strings"
)

// Split returns the network and address of HOST:PORT or unix:PATH, and whether
// it is either.
func Split(address string) (network, rest string, ok bool) {
	if path, ok := strings.CutPrefix(address, "unix:"); ok {
		path = strings.TrimPrefix(path, "//")
		return "unix", path, path != ""
	}
	_, _, err := net.SplitHostPort(address)
	return "tcp", address, err == nil
}

// IsLocal reports whether traffic to an address stays on this machine.
func IsLocal(address string) bool {
	if network, _, ok := Split(address); !ok || network == "unix" {
		return ok
	}
	host, _, _ := net.SplitHostPort(address)
	return host == "localhost" || net.ParseIP(host).IsLoopback()
}

// Dialable returns the address at which this machine reaches its own listener.
func Dialable(listening string) string {
	host, port, err := net.SplitHostPort(listening)
	if err == nil && net.ParseIP(host).IsUnspecified() {
		return net.JoinHostPort("127.0.0.1", port)
	}
	return listening
}

// Same reports whether two addresses name one listener.
func Same(a, b string) bool {
	canonical := func(address string) string {
		network, rest, _ := Split(address)
		if port, ok := strings.CutPrefix(rest, "localhost:"); ok {
			rest = "127.0.0.1:" + port
		}
		return network + " " + rest
	}
	return canonical(a) == canonical(b)
}

// IsBaseURL reports whether text is an HTTP or HTTPS URL that a path can follow.
func IsBaseURL(text string) bool {
	u, err := url.Parse(text)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.Host != "" && u.User == nil && !strings.ContainsAny(text, "?#")
}
