//go:build !cgo || !linux

package libcrypto

import (
	"context"
	"crypto"
	"crypto/rsa"
	"errors"
)

var errAbsent = errors.New("libcrypto needs a build for Linux with cgo")

// Load fails in this build.
func Load() (version string, err error) { return "", errAbsent }

// An RSA cannot be made in this build.
type RSA struct{}

// NewRSA fails in this build.
func NewRSA(*rsa.PrivateKey, Padding, crypto.Hash) (*RSA, error) { return nil, errAbsent }

// Apply fails in this build.
func (*RSA) Apply(context.Context, []byte) ([]byte, error) { return nil, errAbsent }

// LoadP256 fails in this build.
func LoadP256() error { return errAbsent }

// SignP256 fails in this build.
func SignP256(context.Context, *[32]byte, []byte) ([]byte, error) { return nil, errAbsent }
