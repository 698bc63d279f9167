// Package libcrypto performs RSA's private operations and ECDSA on P-256 with OpenSSL 3,
// which it loads at run time. Building it needs neither OpenSSL's headers nor its library.
package libcrypto

// A Padding says which operation an [RSA] performs. The values are OpenSSL's.
type Padding int

// The paddings. PKCS1 and PSS sign a digest, and OAEP decrypts.
const (
	PKCS1 Padding = 1
	OAEP  Padding = 4
	PSS   Padding = 6
)
