package keyfile

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rsa"
	"math/big"
	"regexp"
	"slices"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwk"
)

// This file refuses material that parses, but is plainly not what it claims to
// be. Package jwk cannot: it must go on opening whatever has been stored.

var (
	// Random base64url of this length is all hex digits once in 2^64 times.
	longDigits     = regexp.MustCompile(`^(0x)?([0-9a-f:]{32,}|[0-9A-F:]{32,})$`)
	exponentDigits = regexp.MustCompile(`^(65537|(0x)?0?10001)$`)
	printable      = regexp.MustCompile(`^[[:print:][:space:]]+$`)
	placeholder    = regexp.MustCompile(`(?i)change[-_ ]?(me|this)|replace[-_ ]?(me|this|with)|your[-_ ].*(secret|key)|` +
		`(secret|key)[-_ ](goes[-_ ])?here|placeholder|redacted|^x{8,}$|^<[\w -]+>$|^\$\{\w+\}$|^\{\{.*\}\}$`)
)

const secretAdvice = "if it really is the secret, import it alone with its encoding stated"

// checkMembers looks at how a JWK's material is written.
func checkMembers(o jose.Object) error {
	for _, name := range [...]string{"k", "n", "e", "x", "y", "d", "p", "q"} {
		text, _ := o.Raw(name)
		var what string
		switch {
		case pemBegin.Match(text):
			return fault.InvalidKey.Errorf("the JWK member %q is a PEM block: import that as a file of its own", name)
		case placeholder.Match(text):
			what = "a placeholder"
		case longDigits.Match(text) && !repeatsOneByte(text), name == "e" && exponentDigits.Match(text):
			what = "written in hex or decimal, and not in base64url"
		default:
			continue
		}
		if name == "k" {
			what += "; if tokens were made with it as it is, import the text of \"k\" alone as base64 (--format base64), which is how JOSE libraries read it"
		}
		return fault.InvalidKey.Errorf("the JWK member %q is %s", name, what)
	}
	return nil
}

// checkSecretMember looks at what a JWK's "k" decodes to.
func (r *reader) checkSecretMember(k *jwk.Key, secret []byte) error {
	switch {
	case r.detect(secret) != nil:
		return fault.InvalidKey.Errorf(`the JWK member "k" holds a key file, not a secret: import that as a file of its own`)
	case r.Decrypted:
	case printable.Match(secret) && placeholder.Match(secret):
		return fault.InvalidKey.Errorf(`the JWK member "k" is a placeholder; %s`, secretAdvice)
	case repeatsOneByte(secret):
		// Test vectors have such secrets on purpose.
		k.Ignore("Its secret is one byte repeated, which anyone can guess.")
	}
	return nil
}

func repeatsOneByte(b []byte) bool { return len(b) >= 16 && bytes.Count(b, b[:1]) == len(b) }

// checkPublic looks at a public key that no private half vouches for.
func (r *reader) checkPublic(k jwk.Key) error {
	if k.Private != nil {
		return nil
	}
	switch public := k.Public.(type) {
	case *rsa.PublicKey:
		return r.checkModulus(public.N)
	case ed25519.PublicKey:
		if !isEdwardsPoint(public) {
			return fault.InvalidKey.Errorf("the Ed25519 public key is not a usable point of the curve: it may be a seed or a placeholder")
		}
	}
	return nil
}

func (r *reader) checkModulus(n *big.Int) error {
	// NIST SP 800-89 §5.3.3 rules out the factors below this.
	const smallestFactor = 752
	smallFactors := new(big.Int).MulRange(2, smallestFactor-1)
	root := new(big.Int).Sqrt(n)
	switch {
	case printable.Match(n.Bytes()):
		return fault.InvalidKey.Errorf("the RSA modulus is text, not a number in binary")
	case r.detectDER(n.Bytes()) != nil:
		return fault.InvalidKey.Errorf("the RSA modulus is a whole key or certificate in DER: import that as a file of its own")
	case new(big.Int).GCD(nil, nil, n, smallFactors).BitLen() > 1:
		return fault.InvalidKey.Errorf("the RSA modulus has a small factor: it is damaged, cut short or in the wrong byte order")
	case root.Mul(root, root).Cmp(n) == 0:
		return fault.InvalidKey.Errorf("the RSA modulus is a square, so anyone can work out its private key")
	case r.affordPrimeTest(n.BitLen()) && n.ProbablyPrime(0):
		return fault.InvalidKey.Errorf("the RSA modulus is prime, so anyone can work out its private key")
	}
	return nil
}

// isEdwardsPoint reports whether a key decodes as in RFC 8032 §5.1.3, to a point
// other than those with a zero coordinate, for which anyone can sign.
func isEdwardsPoint(public ed25519.PublicKey) bool {
	one := big.NewInt(1)
	p := new(big.Int).Sub(new(big.Int).Lsh(one, 255), big.NewInt(19))
	bigEndian := bytes.Clone(public)
	slices.Reverse(bigEndian)
	bigEndian[0] &= 0x7f
	y := new(big.Int).SetBytes(bigEndian)
	square := new(big.Int).Mul(y, y)
	// x² is 121666(y²-1) over 121666-121665y², and a quotient is a square if the product is.
	above := new(big.Int).Mul(big.NewInt(121666), new(big.Int).Sub(square, one))
	below := new(big.Int).Sub(big.NewInt(121666), new(big.Int).Mul(big.NewInt(121665), square))
	product := new(big.Int).Mul(above, below)
	return y.Sign() != 0 && y.Cmp(p) < 0 && big.Jacobi(product.Mod(product, p), p) == 1
}
