package rpc

import (
	"context"
	"time"

	"go.opentelemetry.io/contrib/instrumentation/google.golang.org/grpc/otelgrpc"
	"go.opentelemetry.io/contrib/instrumentation/google.golang.org/grpc/otelgrpc/filters"
	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracegrpc"
	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/sdk/resource"
	"go.opentelemetry.io/otel/sdk/trace"
	"google.golang.org/grpc/stats"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/config"
)

// Tracing sends a span for each call to an OTLP collector.
type Tracing struct {
	handler stats.Handler
	spans   *trace.TracerProvider
}

// StartTracing sets none of OpenTelemetry's globals, which belong to the embedding program.
func StartTracing(ctx context.Context, c config.Tracing) (*Tracing, error) {
	exporter, err := otlptracegrpc.New(ctx, otlptracegrpc.WithEndpointURL(c.Endpoint))
	if err != nil {
		return nil, err
	}
	service, err := resource.New(ctx, resource.WithAttributes(attribute.String("service.name", "signet")), resource.WithFromEnv())
	if err != nil {
		return nil, err
	}
	spans := trace.NewTracerProvider(trace.WithBatcher(exporter), trace.WithResource(service),
		trace.WithSampler(trace.ParentBased(trace.TraceIDRatioBased(c.SampleRatio))))
	handler := otelgrpc.NewServerHandler(otelgrpc.WithTracerProvider(spans), otelgrpc.WithPropagators(propagation.TraceContext{}),
		otelgrpc.WithFilter(filters.ServiceName(pb.SignetService_ServiceDesc.ServiceName)))
	return &Tracing{handler, spans}, nil
}

// Start begins the span of a call that has not come by gRPC. Nil traces nothing.
func (t *Tracing) Start(ctx context.Context, fullName string) (_ context.Context, end func(error)) {
	if t == nil {
		return ctx, func(error) {}
	}
	began := time.Now()
	ctx = t.handler.TagRPC(ctx, &stats.RPCTagInfo{FullMethodName: fullName})
	return ctx, func(err error) {
		t.handler.HandleRPC(ctx, &stats.End{BeginTime: began, EndTime: time.Now(), Error: err})
	}
}

// Flush sends the last spans, and stops.
func (t *Tracing) Flush(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	return t.spans.Shutdown(ctx)
}
