//go:build cgo && linux

package libcrypto

/*
#cgo LDFLAGS: -ldl
#cgo noescape sign
#cgo nocallback sign
#include <dlfcn.h>
#include <stddef.h>

typedef const unsigned char *bytes;

// OpenSSL 3 keeps these, unless it was built without its deprecated functions.
#define FUNCTIONS(F) \
	F(void, ERR_clear_error, void) \
	F(void *, BN_bin2bn, bytes, int, void *) \
	F(void, BN_set_flags, void *, int) \
	F(void, BN_clear_free, void *) \
	F(void *, EC_KEY_new_by_curve_name, int) \
	F(int, EC_KEY_set_private_key, void *, const void *) \
	F(int, ECDSA_sign, int, bytes, int, unsigned char *, unsigned int *, void *)

#define DECLARE(result, name, ...) static result (*name)(__VA_ARGS__);
FUNCTIONS(DECLARE)

static int load_p256(void) {
	void *library = dlopen("libcrypto.so.3", RTLD_NOW | RTLD_LOCAL);
	if (!library) return 0;
#define RESOLVE(result, name, ...) if (!(name = dlsym(library, #name))) return 0;
	FUNCTIONS(RESOLVE)
	return 1;
}

enum { NID_P256 = 415, CONSTANT_TIME = 4, SCALAR_SIZE = 32 };

static void *new_signer(void) {
	void *signer = EC_KEY_new_by_curve_name(NID_P256);
	ERR_clear_error();
	return signer;
}

// sign puts the scalar in the place of the signer's last one. It returns the size of the signature, or 0.
static unsigned int sign(void *signer, bytes scalar, bytes digest, int digest_size, unsigned char *out) {
	unsigned int size = 0;
	void *private = BN_bin2bn(scalar, SCALAR_SIZE, NULL);
	if (private) BN_set_flags(private, CONSTANT_TIME);
	int ok = private && EC_KEY_set_private_key(signer, private) > 0 && ECDSA_sign(0, digest, digest_size, out, &size, signer) > 0;
	BN_clear_free(private);
	if (ok) return size;
	ERR_clear_error();
	return 0;
}
*/
import "C"

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"unsafe"
)

// signers holds one of OpenSSL's keys for each core, and each signature loads its own
// scalar into one. A key of OpenSSL's for each of Signet's would take kilobytes.
var signers = sync.OnceValues(func() (chan unsafe.Pointer, error) {
	if C.load_p256() == 0 {
		return nil, errors.New("libcrypto.so.3 cannot be loaded, or lacks ECDSA_sign")
	}
	idle := make(chan unsafe.Pointer, runtime.GOMAXPROCS(0))
	for range cap(idle) {
		signer := C.new_signer()
		if signer == nil {
			return nil, errors.New("libcrypto lacks P-256")
		}
		idle <- signer
	}
	// Only a trial shows whether OpenSSL's configuration allows all that a signature needs.
	if _, err := signP256(idle, &[32]byte{31: 1}, make([]byte, 32)); err != nil {
		return nil, errors.New("libcrypto cannot sign with P-256, as OpenSSL is configured")
	}
	return idle, nil
})

// LoadP256 says why [SignP256] cannot be used, or returns nil.
func LoadP256() error {
	_, err := signers()
	return err
}

var errSigning = errors.New("libcrypto: the ECDSA signature failed")

// SignP256 returns the ECDSA signature of a digest, in ASN.1 DER.
func SignP256(ctx context.Context, scalar *[32]byte, digest []byte) ([]byte, error) {
	idle, err := signers()
	if err = errors.Join(ctx.Err(), err); err != nil {
		return nil, err
	}
	return signP256(idle, scalar, digest)
}

func signP256(idle chan unsafe.Pointer, scalar *[32]byte, digest []byte) ([]byte, error) {
	const longest = 72
	if len(digest) == 0 {
		return nil, errSigning
	}
	signer := <-idle // The wait is as short as a few signatures.
	out := make([]byte, longest)
	size := C.sign(signer, (*C.uchar)(&scalar[0]), (*C.uchar)(&digest[0]), C.int(len(digest)), (*C.uchar)(&out[0]))
	idle <- signer
	if size == 0 {
		return nil, errSigning
	}
	return out[:size], nil
}
