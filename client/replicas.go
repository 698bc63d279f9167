package client

import (
	"net"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"

	"github.com/signet-kms/signet/internal/netaddr"
)

// replicasOf returns the addresses in a list, or nil for any other target.
func replicasOf(address string) []string {
	all := strings.Split(strings.ReplaceAll(address, " ", ""), ",")
	if len(all) < 2 || slices.ContainsFunc(all, func(one string) bool {
		_, _, err := net.SplitHostPort(one)
		return err != nil || strings.Contains(one, "/")
	}) {
		return nil
	}
	return all
}

func isLocal(address string) bool {
	if all := replicasOf(address); all != nil {
		return !slices.ContainsFunc(all, func(one string) bool { return !netaddr.IsLocal(one) })
	}
	return netaddr.IsLocal(address)
}

// targetOf returns what gRPC needs to spread calls over all that an address stands for.
func targetOf(address string) (target string, options []grpc.DialOption) {
	options = []grpc.DialOption{grpc.WithDefaultServiceConfig(`{"loadBalancingConfig": [{"` + balancerName + `": {}}]}`)}
	all := replicasOf(address)
	if all == nil {
		return address, options
	}
	var state resolver.State
	for _, one := range all {
		state.Addresses = append(state.Addresses, resolver.Address{Addr: one, ServerName: one})
	}
	list := manual.NewBuilderWithScheme("signet")
	list.InitialState(state)
	return "signet:///" + all[0], append(options, grpc.WithResolvers(list))
}

var urlStart = regexp.MustCompile(`(?i)(?:^|,)\s*((?:http|grpc)s?://)(?:[^/]*@)?([^/?#,]*)`)

// refuseURL names a mistake that gRPC would report as an outage.
func refuseURL(address string) error {
	url := urlStart.FindStringSubmatch(address)
	if url == nil || resolver.Get(strings.ToLower(strings.TrimSuffix(url[1], "://"))) != nil {
		return nil
	}
	host := url[2]
	if _, _, err := net.SplitHostPort(host); err != nil {
		host += ":PORT"
	}
	return invalid("the address starts with %s, but is not a URL: write %q, and choose TLS by options", url[1], host)
}
