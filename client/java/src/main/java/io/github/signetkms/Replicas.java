package io.github.signetkms;

import io.grpc.Attributes;
import io.grpc.ChannelCredentials;
import io.grpc.EquivalentAddressGroup;
import io.grpc.Grpc;
import io.grpc.ManagedChannelBuilder;
import io.grpc.NameResolver;
import io.grpc.Status;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.URI;
import java.net.URISyntaxException;
import java.net.UnknownHostException;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** The addresses of a service, and their resolver, since gRPC has none for a list. */
final class Replicas extends NameResolver.Factory {
    private static final int MAX_PORT = 65535;
    private static final Pattern URL = Pattern.compile("(?i)(?:^|,)\\s*((?:http|grpc)s?://)(?:.*@)?([^/?#,]*)");

    private final List<URI> addresses;

    Replicas(String... addresses) {
        this.addresses = Require.texts("the addresses", addresses).stream().map(Replicas::refuseUrl)
            .flatMap(list -> Arrays.stream(list.split(",", -1))).map(String::strip).map(Replicas::parse).toList();
    }

    /** Goes by the text alone: what a name resolves to must not decide whether a token is sent in the clear. */
    boolean areLoopback() {
        return addresses.stream().map(URI::getHost)
            .allMatch(host -> host.matches("localhost|\\[::1]|127(\\.(25[0-5]|2[0-4]\\d|1\\d\\d|[1-9]?\\d)){3}"));
    }

    // The alternative to nameResolverFactory is a registry that the whole process shares.
    @SuppressWarnings("deprecation")
    ManagedChannelBuilder<?> channel(ChannelCredentials transport) {
        ManagedChannelBuilder<?> builder = Grpc.newChannelBuilder(getDefaultScheme() + ":///replicas", transport);
        return builder.nameResolverFactory(this).defaultLoadBalancingPolicy("round_robin");
    }

    @Override
    public String getDefaultScheme() {
        return "signet";
    }

    @Override
    public NameResolver newNameResolver(URI target, NameResolver.Args args) {
        return new NameResolver() {
            private Listener2 listener;
            private boolean resolving;

            @Override
            public String getServiceAuthority() {
                return addresses.get(0).getAuthority();
            }

            @Override
            public void start(Listener2 started) {
                listener = started;
                refresh();
            }

            @Override
            public void refresh() {
                if (resolving) {
                    return;
                }
                resolving = true;
                args.getOffloadExecutor().execute(() -> {
                    List<EquivalentAddressGroup> found = resolve();
                    args.getSynchronizationContext().execute(() -> report(found));
                });
            }

            // The oldest supported gRPC has no replacement for setAddresses.
            @SuppressWarnings("deprecation")
            private void report(List<EquivalentAddressGroup> found) {
                resolving = false;
                if (found.isEmpty()) {
                    listener.onError(Status.UNAVAILABLE.withDescription("cannot resolve " + getServiceAuthority()));
                } else {
                    listener.onResult(ResolutionResult.newBuilder().setAddresses(found).build());
                }
            }

            @Override
            public void shutdown() { }
        };
    }

    private List<EquivalentAddressGroup> resolve() {
        List<EquivalentAddressGroup> found = new ArrayList<>();
        for (URI address : addresses) {
            // Each replica's certificate is checked against its own name.
            Attributes name = Attributes.newBuilder()
                .set(EquivalentAddressGroup.ATTR_AUTHORITY_OVERRIDE, address.getAuthority()).build();
            for (InetAddress ip : lookUp(address.getHost())) {
                found.add(new EquivalentAddressGroup(new InetSocketAddress(ip, address.getPort()), name));
            }
        }
        return found;
    }

    private static List<InetAddress> lookUp(String host) {
        try {
            return List.of(InetAddress.getAllByName(host));
        } catch (UnknownHostException e) {
            // The other replicas can still serve.
            return List.of();
        }
    }

    private static String refuseUrl(String list) {
        Matcher url = URL.matcher(list);
        if (url.find()) {
            String host = url.group(2).matches(".*:\\d+") ? url.group(2) : url.group(2) + ":PORT";
            throw SignetException.invalid("the address starts with " + url.group(1)
                + ", but must be HOST:PORT: write \"" + host + "\", and ask for TLS with tls() or caFile()");
        }
        return list;
    }

    // The error does not quote the text, which could be a token in the wrong place.
    private static URI parse(String address) {
        String problem = "each address must be HOST:PORT";
        try {
            URI uri = new URI("//" + address);
            Require.that(address.equals(uri.getHost() + ":" + uri.getPort()), problem);
            Require.that(uri.getPort() > 0 && uri.getPort() <= MAX_PORT, problem);
            return uri;
        } catch (URISyntaxException e) {
            throw SignetException.invalid(problem);
        }
    }
}
