package rpc

import (
	"time"

	"google.golang.org/protobuf/types/known/timestamppb"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/key"
)

var states = map[key.State]pb.VersionState{
	key.Next:             pb.VersionState_VERSION_STATE_NEXT,
	key.Primary:          pb.VersionState_VERSION_STATE_PRIMARY,
	key.Retired:          pb.VersionState_VERSION_STATE_RETIRED,
	key.Disabled:         pb.VersionState_VERSION_STATE_DISABLED,
	key.DestroyScheduled: pb.VersionState_VERSION_STATE_DESTROY_SCHEDULED,
	key.Destroyed:        pb.VersionState_VERSION_STATE_DESTROYED,
}

func timestamp(t time.Time) *timestamppb.Timestamp {
	if t.IsZero() {
		return nil
	}
	return timestamppb.New(t)
}

func specOf(m *pb.KeySpec) key.Spec {
	return key.Spec{
		Algorithm: m.GetAlgorithm(), Encryption: m.GetEncryption(), MAC: m.GetMac(),
		Curve: m.GetCurve(), Bits: int(m.GetRsaBits()), Provider: m.GetProvider(),
	}
}

func keyMessage(k key.Description) *pb.Key {
	return &pb.Key{
		Name: k.Name,
		Spec: &pb.KeySpec{
			Algorithm: k.Spec.Algorithm, Encryption: k.Spec.Encryption, Mac: k.Spec.MAC,
			Curve: k.Spec.Curve, RsaBits: uint32(k.Spec.Bits), Provider: k.Spec.Provider,
		},
		Policy:           policyMessage(k.Policy),
		Primary:          versionMessage(k.Primary),
		Next:             versionMessage(k.Next),
		VersionCount:     k.Count,
		CreateTime:       timestamp(k.Created),
		UpdateTime:       timestamp(k.Updated),
		NextRotationTime: timestamp(k.NextRotation),
		Etag:             k.ETag,
	}
}

func versionMessage(v *key.VersionDescription) *pb.KeyVersion {
	if v == nil {
		return nil
	}
	return &pb.KeyVersion{
		Version: v.Number, Kid: v.ID, State: states[v.State], Origin: string(v.Origin), PublicOnly: v.PublicOnly,
		CreateTime: timestamp(v.Created), PromoteTime: timestamp(v.Promoted), RetireTime: timestamp(v.Retired),
		RevokeTime: timestamp(v.Revoked), DestroyTime: timestamp(v.DestroyAt), UnpublishTime: timestamp(v.UnpublishAt),
	}
}

func fetchedSets(k *key.Key) (sets []*pb.FetchedSet) {
	if k.Issuer == nil {
		return nil
	}
	for _, status := range k.Issuer.Status() {
		set := &pb.FetchedSet{Url: status.URL, UsableKeys: uint32(status.Keys)}
		for _, r := range status.Remarks {
			set.Remarks = append(set.Remarks, &pb.FetchedSetRemark{Entry: uint32(r.Entry), Kid: r.ID, Skipped: r.Skipped, Message: r.Message})
		}
		sets = append(sets, set)
	}
	return sets
}
