package config

import (
	"time"

	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/key"
)

// Limits bound what one request can ask.
type Limits struct {
	Payload         Size `yaml:"payload"`
	Header          Size `yaml:"header"`
	JSONDepth       int  `yaml:"json_depth"`
	Signatures      int  `yaml:"signatures"`
	PBES2Iterations int  `yaml:"pbes2_iterations"`
	MinRSABits      int  `yaml:"min_rsa_bits"`
	MaxRSABits      int  `yaml:"max_rsa_bits"`
	KeyFile         Size `yaml:"key_file"`
	Batch           int  `yaml:"batch"`

	MessagesPerVersion int `yaml:"messages_per_version"`

	Connections          int           `yaml:"connections"`
	StreamsPerConnection int           `yaml:"streams_per_connection"`
	CallsInFlight        int           `yaml:"calls_in_flight"`
	BytesInFlight        Size          `yaml:"bytes_in_flight"`
	StallTimeout         time.Duration `yaml:"stall_timeout"`
}

// ForKeys returns the limits on keys and objects.
func (l Limits) ForKeys() key.Limits {
	return key.Limits{
		Limits: jose.Limits{
			Payload: int(l.Payload), Header: int(l.Header), Depth: l.JSONDepth,
			Signatures: l.Signatures, Iterations: l.PBES2Iterations,
		},
		MinRSABits: l.MinRSABits, MaxRSABits: l.MaxRSABits, KeyFile: int(l.KeyFile), Messages: uint64(l.MessagesPerVersion),
	}
}

// Message returns the size of the largest request.
func (l Limits) Message() int {
	const otherFields = 64 << 10
	return max(l.ForKeys().Object(), int(l.KeyFile)) + otherFields
}

func (l Limits) check(k *checker) {
	k.require(l.Payload > 0 && l.Payload <= 256<<20, "limits.payload", "must be between 1 byte and 256MiB")
	k.require(l.Header >= 1<<10 && l.Header <= 1<<20, "limits.header", "must be between 1KiB and 1MiB")
	k.require(l.JSONDepth >= 8, "limits.json_depth", "must be at least 8")
	k.require(l.Signatures > 0, "limits.signatures", "must be at least 1")
	k.require(l.PBES2Iterations >= 1000 && l.PBES2Iterations <= 1e9, "limits.pbes2_iterations", "must be between 1000 and 1000000000")
	k.require(l.MinRSABits >= 2048, "limits.min_rsa_bits", "must be at least 2048")
	k.require(l.MaxRSABits >= l.MinRSABits && l.MaxRSABits <= 16384, "limits.max_rsa_bits", "must be between min_rsa_bits and 16384")
	k.require(l.KeyFile > 0 && l.KeyFile <= 256<<20, "limits.key_file", "must be between 1 byte and 256MiB")
	k.require(l.Batch > 0 && l.Batch <= 10_000, "limits.batch", "must be between 1 and 10000")
	k.require(l.MessagesPerVersion >= 1000 && l.MessagesPerVersion <= 1<<30, "limits.messages_per_version", "must be between 1000 and 1073741824")
	k.require(l.Connections > 0, "limits.connections", "must be at least 1")
	k.require(l.StreamsPerConnection > 0 && l.StreamsPerConnection <= 1e6, "limits.streams_per_connection", "must be between 1 and 1000000")
	k.require(l.CallsInFlight >= 2, "limits.calls_in_flight", "must be at least 2")
	k.require(l.BytesInFlight >= 1<<20, "limits.bytes_in_flight", "must be at least 1MiB")
	k.require(l.StallTimeout >= time.Second, "limits.stall_timeout", "must be at least 1s")
}
