package rpc

import (
	"context"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
)

func updateOf(req *pb.UpdateKeyRequest) (key.Change, error) {
	if err := checkUpdate(req); err != nil {
		return key.Change{}, err
	}
	if req.UpdateMask != nil {
		req.UpdateMask.Normalize()
	}
	paths := req.UpdateMask.GetPaths()
	change := key.Update(req.Etag, func(old key.Policy) key.Policy {
		policy := policyMessage(old)
		for _, path := range paths {
			copyField(policy.ProtoReflect(), req.Policy.ProtoReflect(), path)
			if path == "trust.issuer" { // A caller that knows of only one must not leave others behind.
				copyField(policy.ProtoReflect(), req.Policy.ProtoReflect(), "trust.other_issuers")
			}
		}
		policy.Allow = slices.DeleteFunc(slices.Concat(policy.Allow, req.AddAllow), func(entry string) bool { return slices.Contains(req.RemoveAllow, entry) })
		return policyOf(policy)
	})
	change.Detail = strings.Join(paths, ",")
	if len(req.AddAllow)+len(req.RemoveAllow) > 0 {
		change.Detail = strings.Join(append([]string{"allow"}, paths...), ",")
	}
	return change, nil
}

func (s *Service) updateKey(ctx context.Context, req *pb.UpdateKeyRequest) (*pb.UpdateKeyResponse, error) {
	change, err := updateOf(req)
	if err != nil {
		return nil, err
	}
	result, err := s.apply(ctx, req, change)
	if err != nil {
		return nil, err
	}
	return &pb.UpdateKeyResponse{Key: keyMessage(result.Key), Warnings: result.Warnings}, nil
}

func (s *Service) checkKeyChange(ctx context.Context, req *pb.CheckKeyChangeRequest) (_ *pb.CheckKeyChangeResponse, err error) {
	var name string
	var change key.Change
	switch create, update := req.GetCreate(), req.GetUpdate(); {
	case create != nil:
		name, change = create.Name, key.CreateEmpty(specOf(create.Spec), policyOf(create.Policy))
	case update != nil:
		name = update.Name
		change, err = updateOf(update)
	default:
		err = fault.InvalidRequest.Errorf("the request has no change to check")
	}
	if err != nil {
		return nil, err
	}
	s.catchUp(ctx)
	result, err := s.keys.Check(ctx, name, change)
	if err != nil {
		return nil, err
	}
	return &pb.CheckKeyChangeResponse{Key: keyMessage(result.Key), Warnings: result.Warnings}, nil
}

func checkUpdate(req *pb.UpdateKeyRequest) error {
	paths, entries := req.UpdateMask.GetPaths(), slices.Concat(req.AddAllow, req.RemoveAllow)
	if err := key.CheckAllowEntries(entries); err != nil {
		return err
	}
	switch {
	case len(paths)+len(entries) == 0, len(paths) > 0 && !req.UpdateMask.IsValid(req.Policy), slices.ContainsFunc(paths, splitsDuration):
		return fault.InvalidRequest.Errorf(`update_mask must name fields of the policy, such as "allow" or "profile.issuer"`)
	case len(entries) > 0 && slices.Contains(paths, "allow"):
		return fault.InvalidRequest.Errorf("either replace the allow list, or add and remove entries")
	}
	for _, entry := range slices.Compact(slices.Sorted(slices.Values(req.AddAllow))) {
		if slices.Contains(req.RemoveAllow, entry) {
			return fault.InvalidRequest.Errorf("%q is both added and removed", entry)
		}
	}
	return nil
}

func splitsDuration(path string) bool {
	return strings.HasSuffix(path, ".seconds") || strings.HasSuffix(path, ".nanos")
}

// copyField sets the field at a valid path, or clears it.
func copyField(to, from protoreflect.Message, path string) {
	name, rest, nested := strings.Cut(path, ".")
	switch field := to.Descriptor().Fields().ByName(protoreflect.Name(name)); {
	case nested:
		copyField(to.Mutable(field).Message(), from.Get(field).Message(), rest)
	case from.Has(field):
		to.Set(field, from.Get(field))
	default:
		to.Clear(field)
	}
}

func (s *Service) deleteKey(ctx context.Context, req *pb.DeleteKeyRequest) (*pb.DeleteKeyResponse, error) {
	_, err := s.apply(ctx, req, key.Delete(req.Etag))
	return new(pb.DeleteKeyResponse), err
}

func (s *Service) disableKeyVersion(ctx context.Context, req *pb.DisableKeyVersionRequest) (*pb.DisableKeyVersionResponse, error) {
	result, err := s.apply(ctx, req, key.Disable(key.Target{Version: req.Version, All: req.AllVersions, Force: req.Force}))
	if err != nil {
		return nil, err
	}
	return &pb.DisableKeyVersionResponse{Key: keyMessage(result.Key), Warnings: result.Warnings}, nil
}

func (s *Service) enableKeyVersion(ctx context.Context, req *pb.EnableKeyVersionRequest) (*pb.EnableKeyVersionResponse, error) {
	result, err := s.apply(ctx, req, key.Enable(key.Target{Version: req.Version, All: req.AllVersions}))
	if err != nil {
		return nil, err
	}
	return &pb.EnableKeyVersionResponse{Key: keyMessage(result.Key), Warnings: result.Warnings}, nil
}

func (s *Service) revokeKeyVersion(ctx context.Context, req *pb.RevokeKeyVersionRequest) (*pb.RevokeKeyVersionResponse, error) {
	result, err := s.apply(ctx, req, key.Revoke(key.Target{Version: req.Version, All: req.AllVersions}))
	if err != nil {
		return nil, err
	}
	return &pb.RevokeKeyVersionResponse{Key: keyMessage(result.Key), Warnings: result.Warnings}, nil
}

func (s *Service) destroyKeyVersion(ctx context.Context, req *pb.DestroyKeyVersionRequest) (*pb.DestroyKeyVersionResponse, error) {
	result, err := s.apply(ctx, req, key.Destroy(key.Target{Version: req.Version, All: req.AllVersions, Force: req.Force}))
	if err != nil {
		return nil, err
	}
	return &pb.DestroyKeyVersionResponse{Key: keyMessage(result.Key), Warnings: result.Warnings}, nil
}

func (s *Service) restoreKeyVersion(ctx context.Context, req *pb.RestoreKeyVersionRequest) (*pb.RestoreKeyVersionResponse, error) {
	result, err := s.apply(ctx, req, key.Restore(key.Target{Version: req.Version, All: req.AllVersions}))
	if err != nil {
		return nil, err
	}
	return &pb.RestoreKeyVersionResponse{Key: keyMessage(result.Key)}, nil
}
