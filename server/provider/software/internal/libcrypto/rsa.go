//go:build cgo && linux

package libcrypto

/*
#cgo LDFLAGS: -ldl
#cgo noescape apply
#cgo nocallback apply
#include <dlfcn.h>
#include <stddef.h>

typedef const unsigned char *bytes;

// OpenSSL keeps these signatures throughout version 3. Its types are opaque.
#define FUNCTIONS(F) \
	F(const char *, OpenSSL_version, int) \
	F(void, ERR_clear_error, void) \
	F(int, RAND_priv_bytes, unsigned char *, int) \
	F(void *, d2i_AutoPrivateKey, void *, bytes *, long) \
	F(void, EVP_PKEY_free, void *) \
	F(const void *, EVP_get_digestbyname, const char *) \
	F(void *, EVP_PKEY_CTX_new, void *, void *) \
	F(void *, EVP_PKEY_CTX_dup, const void *) \
	F(void, EVP_PKEY_CTX_free, void *) \
	F(int, EVP_PKEY_CTX_set_rsa_padding, void *, int) \
	F(int, EVP_PKEY_CTX_set_signature_md, void *, const void *) \
	F(int, EVP_PKEY_CTX_set_rsa_oaep_md, void *, const void *) \
	F(int, EVP_PKEY_CTX_set_rsa_mgf1_md, void *, const void *) \
	F(int, EVP_PKEY_CTX_set_rsa_pss_saltlen, void *, int) \
	F(int, EVP_PKEY_sign_init, void *) \
	F(int, EVP_PKEY_decrypt_init, void *) \
	F(int, EVP_PKEY_sign, void *, unsigned char *, size_t *, bytes, size_t) \
	F(int, EVP_PKEY_decrypt, void *, unsigned char *, size_t *, bytes, size_t)

#define DECLARE(result, name, ...) static result (*name)(__VA_ARGS__);
FUNCTIONS(DECLARE)

static const char *load(void) {
	void *library = dlopen("libcrypto.so.3", RTLD_NOW | RTLD_LOCAL);
	if (!library) return NULL;
#define RESOLVE(result, name, ...) if (!(name = dlsym(library, #name))) return NULL;
	FUNCTIONS(RESOLVE)
	return OpenSSL_version(0);
}

// Every private operation takes random numbers, which OpenSSL's configuration can leave it without.
static int has_randomness(void) {
	unsigned char byte;
	int ok = RAND_priv_bytes(&byte, 1) > 0;
	ERR_clear_error();
	return ok;
}

enum { PKCS1 = 1, OAEP = 4, PSS = 6, SALT_AS_LONG_AS_HASH = -1 };

// prepare returns a context that is ready for one operation, or NULL. OpenSSL
// queues errors by thread, so each function here clears its own.
static void *prepare(bytes der, long size, int padding, const char *hash) {
	void *key = d2i_AutoPrivateKey(NULL, &der, size);
	void *ctx = key ? EVP_PKEY_CTX_new(key, NULL) : NULL;
	const void *md = EVP_get_digestbyname(hash);
	int ok = ctx && md
		&& (padding == OAEP ? EVP_PKEY_decrypt_init : EVP_PKEY_sign_init)(ctx) > 0
		&& EVP_PKEY_CTX_set_rsa_padding(ctx, padding) > 0
		&& (padding == OAEP ? EVP_PKEY_CTX_set_rsa_oaep_md : EVP_PKEY_CTX_set_signature_md)(ctx, md) > 0
		&& (padding == PKCS1 || EVP_PKEY_CTX_set_rsa_mgf1_md(ctx, md) > 0)
		&& (padding != PSS || EVP_PKEY_CTX_set_rsa_pss_saltlen(ctx, SALT_AS_LONG_AS_HASH) > 0);
	EVP_PKEY_free(key);
	ERR_clear_error();
	if (ok) return ctx;
	EVP_PKEY_CTX_free(ctx);
	return NULL;
}

static void release(void *ctx) { EVP_PKEY_CTX_free(ctx); }

// apply works on a copy, since threads may not share a context that is in use.
static long apply(const void *prepared, int padding, bytes in, size_t in_size, unsigned char *out, size_t size) {
	void *ctx = EVP_PKEY_CTX_dup(prepared);
	int ok = ctx && (padding == OAEP ? EVP_PKEY_decrypt : EVP_PKEY_sign)(ctx, out, &size, in, in_size) > 0;
	EVP_PKEY_CTX_free(ctx);
	ERR_clear_error();
	return ok ? (long)size : -1;
}
*/
import "C"

import (
	"context"
	"crypto"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"runtime"
	"sync"
	"unsafe"
)

var load = sync.OnceValues(func() (string, error) {
	version := C.load()
	switch {
	case version == nil:
		return "", errors.New("libcrypto.so.3 cannot be loaded")
	case C.has_randomness() == 0:
		return "", errors.New("libcrypto gives no random numbers, as OpenSSL is configured")
	}
	return C.GoString(version), nil
})

// Load loads the library, once, and returns its version.
func Load() (version string, err error) { return load() }

// An RSA is one private key, with one padding and hash.
type RSA struct {
	prepared unsafe.Pointer
	padding  Padding
	size     int
}

var hashNames = map[crypto.Hash]string{crypto.SHA1: "SHA1", crypto.SHA256: "SHA256", crypto.SHA384: "SHA384", crypto.SHA512: "SHA512"}

// NewRSA copies a key into the library.
func NewRSA(k *rsa.PrivateKey, padding Padding, hash crypto.Hash) (*RSA, error) {
	if _, err := Load(); err != nil {
		return nil, err
	}
	der, name := x509.MarshalPKCS1PrivateKey(k), []byte(hashNames[hash]+"\x00")
	defer clear(der)
	r := &RSA{C.prepare((*C.uchar)(&der[0]), C.long(len(der)), C.int(padding), (*C.char)(unsafe.Pointer(&name[0]))), padding, k.Size()}
	if r.prepared == nil {
		return nil, errors.New("libcrypto does not take the key, or its padding or hash")
	}
	runtime.AddCleanup(r, func(prepared unsafe.Pointer) { C.release(prepared) }, r.prepared)
	return r, nil
}

// turns bounds the calls into C, each of which would otherwise take a thread.
var turns = make(chan struct{}, runtime.GOMAXPROCS(0))

var errFailed = errors.New("libcrypto: the RSA operation failed")

// Apply signs a digest or decrypts a ciphertext. It has one error for every cause.
func (r *RSA) Apply(ctx context.Context, input []byte) ([]byte, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	// OpenSSL would take a short ciphertext for one with leading zeros.
	if len(input) == 0 || r.padding == OAEP && len(input) != r.size {
		return nil, errFailed
	}
	select {
	case turns <- struct{}{}:
		defer func() { <-turns }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	out := make([]byte, r.size)
	n := C.apply(r.prepared, C.int(r.padding), (*C.uchar)(&input[0]), C.size_t(len(input)), (*C.uchar)(&out[0]), C.size_t(len(out)))
	runtime.KeepAlive(r)
	if n < 0 {
		return nil, errFailed
	}
	return out[:n], nil
}
