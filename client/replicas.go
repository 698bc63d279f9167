package client

import (
	"net"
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
