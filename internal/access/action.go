package access

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"
)

// An Action is a set of things that may be done with a key.
type Action uint32

// The actions, in the order of actionNames. Where either of two will do for a
// call, the narrower comes later.
const (
	Sign Action = 1 << iota
	Verify
	Encrypt
	Decrypt
	Rewrap // in a grant, both RewrapFrom and RewrapTo
	RewrapFrom
	RewrapTo
	RewrapRevoked // comes on top of RewrapFrom, for data under a revoked version
	SignDigest
	Read
	Create
	Import
	ImportWith // name the key as an import's decryption key
	Export
	Rotate
	Update
	Disable
	Enable
	Destroy
	Delete
	Trust
	Adopt
	Audit

	everything = ^Action(0)
)

var actionNames = []string{
	"sign", "verify", "encrypt", "decrypt", "rewrap", "rewrap-from", "rewrap-to", "rewrap-revoked",
	"sign-digest", "read", "create", "import", "import-with", "export",
	"rotate", "update", "disable", "enable", "destroy", "delete", "trust", "adopt", "audit",
}

// String names the last action of the set, so that a denial asks for the
// narrowest that would do.
func (a Action) String() string { return actionNames[min(bits.Len32(uint32(a)), len(actionNames))-1] }

// UnmarshalText reads an action's name, or "*" for all.
func (a *Action) UnmarshalText(text []byte) error {
	if i := slices.Index(actionNames, string(text)); i >= 0 {
		*a = 1 << i
	} else if *a = everything; string(text) != "*" {
		return fmt.Errorf(`must be "*" or one of %s`, strings.Join(actionNames, ", "))
	}
	return nil
}
