package rpc

import (
	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/key"
)

// The answer to a change has no usage, since a request that is sent again must get
// the same answer.

func (s *Service) keyWithUsage(k *key.Key) *pb.Key {
	m := keyMessage(k.Describe())
	m.Primary, m.Next, m.LastUsed = s.versionWithUsage(k, k.Primary), s.versionWithUsage(k, k.Next), timestamp(s.keys.LastUsed(k))
	return m
}

func (s *Service) versionWithUsage(k *key.Key, n uint32) *pb.KeyVersion {
	m := versionMessage(k.DescribeVersion(n))
	if m != nil {
		used := s.keys.Usage(k, n)
		m.Writes, m.Reads, m.RefusedUses, m.LastUsed = used.Writes, used.Reads, used.Refused, timestamp(used.LastUsed())
	}
	return m
}
