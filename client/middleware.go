package client

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
)

type tokenKey struct{}

// TokenFromContext returns the token that a [Verifier]'s middleware accepted
// for this request, or nil.
func TokenFromContext(ctx context.Context) *Token {
	t, _ := ctx.Value(tokenKey{}).(*Token)
	return t
}

// Handler lets through the requests that have a good bearer token (RFC 6750).
// Others get 401, or 503 if the key's public set cannot be had.
func (v *Verifier) Handler(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		credentials := r.Header.Values("Authorization")
		ctx, refusal := v.admit(r.Context(), credentials)
		switch {
		case refusal == nil:
			next.ServeHTTP(w, r.WithContext(ctx))
		case refusal.Code() == codes.Unavailable:
			http.Error(w, refusal.Message(), http.StatusServiceUnavailable)
		default:
			challenge := "Bearer"
			if len(credentials) > 0 {
				challenge += ` error="invalid_token"`
			}
			w.Header().Set("WWW-Authenticate", challenge)
			http.Error(w, refusal.Message(), http.StatusUnauthorized)
		}
	})
}

// UnaryInterceptor lets through the gRPC calls that have a good bearer token.
// Others get UNAUTHENTICATED, or UNAVAILABLE if the key's public set cannot be had.
func (v *Verifier) UnaryInterceptor() grpc.UnaryServerInterceptor {
	return func(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
		ctx, refusal := v.admit(ctx, metadata.ValueFromIncomingContext(ctx, "authorization"))
		if refusal != nil {
			return nil, refusal.Err()
		}
		return next(ctx, req)
	}
}

// StreamInterceptor is [Verifier.UnaryInterceptor] for streams. It checks the
// token when a stream opens; [Token.Expires] says how long that holds.
func (v *Verifier) StreamInterceptor() grpc.StreamServerInterceptor {
	return func(server any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, next grpc.StreamHandler) error {
		ctx, refusal := v.admit(stream.Context(), metadata.ValueFromIncomingContext(stream.Context(), "authorization"))
		if refusal != nil {
			return refusal.Err()
		}
		return next(server, admittedStream{stream, ctx})
	}
}

// ServerOptions install both interceptors, for all methods but the exempt ones. Each of
// those is a full name, as "/shop.v1.Shop/ListItems", or a service, as "/grpc.health.v1.Health/".
func (v *Verifier) ServerOptions(exempt ...string) []grpc.ServerOption {
	isExempt := func(method string) bool {
		return slices.Contains(exempt, method) || slices.Contains(exempt, method[:strings.LastIndexByte(method, '/')+1])
	}
	unary, stream := v.UnaryInterceptor(), v.StreamInterceptor()
	return []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(func(ctx context.Context, req any, info *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
			if isExempt(info.FullMethod) {
				return next(ctx, req)
			}
			return unary(ctx, req, info, next)
		}),
		grpc.ChainStreamInterceptor(func(server any, ss grpc.ServerStream, info *grpc.StreamServerInfo, next grpc.StreamHandler) error {
			if isExempt(info.FullMethod) {
				return next(server, ss)
			}
			return stream(server, ss, info, next)
		}),
	}
}

type admittedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s admittedStream) Context() context.Context { return s.ctx }

// admit tells a stranger the reason of a refusal, but not its message, which
// may say what was expected.
func (v *Verifier) admit(ctx context.Context, credentials []string) (context.Context, *status.Status) {
	var scheme, token string
	if len(credentials) == 1 {
		scheme, token, _ = strings.Cut(credentials[0], " ")
	}
	if !strings.EqualFold(scheme, "Bearer") {
		return nil, status.New(codes.Unauthenticated, "one bearer token is required")
	}
	t, err := v.Verify(ctx, strings.TrimLeft(token, " "), nil)
	if err == nil {
		return context.WithValue(ctx, tokenKey{}, t), nil
	}
	if e, ok := errors.AsType[*Error](err); ok && e.Kind() == KindInvalidObject {
		return nil, status.New(codes.Unauthenticated, "the token is not valid: "+string(e.Reason))
	}
	return nil, status.New(codes.Unavailable, "tokens cannot be checked at the moment")
}
