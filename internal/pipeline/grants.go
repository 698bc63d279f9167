package pipeline

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	pb "github.com/signet-kms/signet/gen/signet/v1"
	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/fault"
)

// rules says which grants each RPC needs.
var rules = map[string]rule{
	// Each item goes by its own rule.
	pb.SignetService_Batch_FullMethodName:  uses(func(*grantCheck, *pb.BatchRequest) {}),
	pb.SignetService_Stream_FullMethodName: {},

	pb.SignetService_Sign_FullMethodName: uses(func(c *grantCheck, r *pb.SignRequest) {
		c.requireGrant(access.Sign, r.Key, r.AdditionalKeys...)
	}),
	pb.SignetService_Verify_FullMethodName: uses(func(c *grantCheck, r *pb.VerifyRequest) {
		c.requireGrant(access.Verify, r.Key, r.AdditionalKeys...)
	}),
	pb.SignetService_SignDetached_FullMethodName: uses(func(c *grantCheck, r *pb.SignDetachedRequest) {
		c.requireGrant(access.Sign, r.Request.GetKey(), r.Request.GetAdditionalKeys()...)
	}),
	pb.SignetService_VerifyDetached_FullMethodName: uses(func(c *grantCheck, r *pb.VerifyDetachedRequest) {
		c.requireGrant(access.Verify, r.Request.GetKey(), r.Request.GetAdditionalKeys()...)
	}),
	pb.SignetService_GetLimits_FullMethodName: uses(func(*grantCheck, *pb.GetLimitsRequest) {}),
	pb.SignetService_Encrypt_FullMethodName: uses(func(c *grantCheck, r *pb.EncryptRequest) {
		c.requireGrant(access.Encrypt, r.Key, r.AdditionalKeys...)
	}),
	pb.SignetService_Decrypt_FullMethodName: uses(func(c *grantCheck, r *pb.DecryptRequest) {
		c.requireGrant(access.Decrypt, r.Key)
	}),
	pb.SignetService_SignJWT_FullMethodName: uses(func(c *grantCheck, r *pb.SignJWTRequest) {
		c.requireGrant(access.Sign, r.Key)
		c.requireGrantIfNamed(access.Encrypt, r.EncryptionKey)
	}),
	pb.SignetService_VerifyJWT_FullMethodName: uses(func(c *grantCheck, r *pb.VerifyJWTRequest) {
		c.requireGrant(access.Verify, r.Key)
		c.requireGrantIfNamed(access.Decrypt, r.DecryptionKey)
	}),
	pb.SignetService_Rewrap_FullMethodName: uses(func(c *grantCheck, r *pb.RewrapRequest) {
		c.record.destinationKey = cmp.Or(r.DestinationKey, r.Key)
		c.requireGrant(access.RewrapFrom, r.Key)
		c.requireGrant(access.RewrapTo, c.record.destinationKey)
		if r.AllowRevoked {
			c.requireGrant(access.RewrapRevoked, r.Key)
		}
	}),
	pb.SignetService_SignDigest_FullMethodName: uses(func(c *grantCheck, r *pb.SignDigestRequest) {
		c.requireGrant(access.SignDigest, r.Key)
	}),
	pb.SignetService_GenerateDataKey_FullMethodName: uses(func(c *grantCheck, r *pb.GenerateDataKeyRequest) {
		c.requireGrant(access.Encrypt, r.Key)
	}),

	pb.SignetService_GetKey_FullMethodName: uses(func(c *grantCheck, r *pb.GetKeyRequest) {
		c.requireGrant(access.Read, r.Name)
	}),
	pb.SignetService_GetPublicKeys_FullMethodName: uses(func(c *grantCheck, r *pb.GetPublicKeysRequest) {
		c.requireGrant(access.Sign|access.Verify|access.Encrypt|access.SignDigest|access.Read, r.Name)
	}),
	// These two handlers also leave out what the caller may not see.
	pb.SignetService_ListKeys_FullMethodName: uses(func(*grantCheck, *pb.ListKeysRequest) {}),
	pb.SignetService_ListAuditEvents_FullMethodName: uses(func(c *grantCheck, r *pb.ListAuditEventsRequest) {
		if r.Key != "" || !c.caller.MayAnywhere(access.Audit) {
			c.requireGrant(access.Audit, r.Key)
		}
	}),

	pb.SignetService_CreateKey_FullMethodName: createRule,
	pb.SignetService_UpdateKey_FullMethodName: updateRule,
	pb.SignetService_CheckKeyChange_FullMethodName: uses(func(c *grantCheck, r *pb.CheckKeyChangeRequest) {
		if update := r.GetUpdate(); update != nil {
			updateRule.check(c, update)
			c.requireGrant(access.Read, update.Name) // It shows the key, and leaves no audit event.
		} else {
			createRule.check(c, r.GetCreate())
		}
	}),
	pb.SignetService_ImportKey_FullMethodName: changes(access.Import, func(c *grantCheck, r *pb.ImportKeyRequest) {
		c.requireGrantIfNamed(access.Decrypt|access.ImportWith, r.DecryptionKey)
		// A provider may hold anyone's keys, so this is no ordinary import.
		if r.ProviderReference != "" {
			c.requireGrant(access.Adopt, r.Name)
		}
	}),
	pb.SignetService_RotateKey_FullMethodName: changes(access.Rotate, func(c *grantCheck, r *pb.RotateKeyRequest) {
		if r.Revoke {
			c.requireGrant(access.Disable, r.Name)
		}
	}),
	pb.SignetService_RevokeKeyVersion_FullMethodName: changes(access.Disable, func(c *grantCheck, r *pb.RevokeKeyVersionRequest) {
		c.requireGrant(access.Rotate, r.Name)
	}),
	pb.SignetService_ExportKey_FullMethodName:         changes[*pb.ExportKeyRequest](access.Export, nil),
	pb.SignetService_DeleteKey_FullMethodName:         changes[*pb.DeleteKeyRequest](access.Delete, nil),
	pb.SignetService_DisableKeyVersion_FullMethodName: changes[*pb.DisableKeyVersionRequest](access.Disable, nil),
	pb.SignetService_EnableKeyVersion_FullMethodName:  changes[*pb.EnableKeyVersionRequest](access.Enable, nil),
	pb.SignetService_DestroyKeyVersion_FullMethodName: changes[*pb.DestroyKeyVersionRequest](access.Destroy, nil),
	pb.SignetService_RestoreKeyVersion_FullMethodName: changes[*pb.RestoreKeyVersionRequest](access.Enable, nil),
}

// A trust makes the server fetch a URL, and decides whose tokens pass.
var (
	createRule = changes(access.Create, func(c *grantCheck, r *pb.CreateKeyRequest) {
		if proto.Size(r.GetPolicy().GetTrust()) > 0 {
			c.requireGrant(access.Trust, r.Name)
		}
	})
	updateRule = changes(access.Update, func(c *grantCheck, r *pb.UpdateKeyRequest) {
		if slices.ContainsFunc(r.UpdateMask.GetPaths(), func(path string) bool { return strings.HasPrefix(path, "trust") }) {
			c.requireGrant(access.Trust, r.Name)
		}
	})
)

// A rule is the grants that a request of one RPC needs.
type rule struct {
	check   func(*grantCheck, any)
	changes bool // the audit chain records it
}

// uses is the rule of an RPC that changes nothing.
func uses[Request proto.Message](check func(*grantCheck, Request)) rule {
	return rule{check: func(c *grantCheck, req any) { check(c, req.(Request)) }}
}

// changes is the rule of an RPC that changes the key that it names. More, if it
// is not nil, asks for further grants.
func changes[Request interface{ GetName() string }](action access.Action, more func(*grantCheck, Request)) rule {
	return rule{changes: true, check: func(c *grantCheck, req any) {
		c.requireGrant(action, req.(Request).GetName())
		if more != nil {
			more(c, req.(Request))
		}
	}}
}

// A grantCheck is a call while its rule runs.
type grantCheck Call

// requireGrant denies the call unless the caller has one of the actions on each key.
func (c *grantCheck) requireGrant(actions access.Action, key string, more ...string) {
	if c.denial != nil {
		return
	}
	c.record.noteKey(key)
	if !c.caller.May(actions, key) {
		c.denial = fault.PermissionDenied.Errorf("%s has no grant of %q on the key %s", fault.Quote(c.caller.Name), actions, fault.Quote(key))
	}
	for _, key := range more {
		c.requireGrant(actions, key)
	}
}

func (c *grantCheck) requireGrantIfNamed(actions access.Action, key string) {
	if key != "" {
		c.requireGrant(actions, key)
	}
}

func (r *callRecord) noteKey(key string) {
	const mostNoted = 32
	switch {
	case !r.hasKey:
		r.key, r.hasKey = key, true
	case key != r.key && len(r.otherKeys) < mostNoted && !slices.Contains(r.otherKeys, key):
		r.otherKeys = append(r.otherKeys, key)
	}
}

// authorize lets a request on only if its caller has the grants for it.
func authorize(ctx context.Context, req any, _ *grpc.UnaryServerInfo, next grpc.UnaryHandler) (any, error) {
	c := CallOf(ctx)
	if c.method.publicAccount == nil {
		c.record, c.denial = callRecord{}, nil
		c.method.rule.check((*grantCheck)(c), req)
	}
	if err := cmp.Or(c.denial, ctx.Err()); err != nil {
		return nil, err
	}
	return next(ctx, req)
}
