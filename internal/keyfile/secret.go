package keyfile

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"slices"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/textfile"
)

// Anyone who has a public key could forge what it authenticates as an HMAC
// secret (RFC 8725 §2.1).
var errNotSecret = fault.InvalidKey.Errorf("the data is a key file, not a bare secret: import it without an encoding")

// bare reads data in the stated encoding: one key, or Vault's numbered versions.
func (r *reader) bare(data []byte) error {
	if fields := r.fieldsWhere(textfile.Decode(data), field.isVersion); len(fields) > 0 {
		isPublic := func(f field) bool { return f.path[len(f.path)-1] == "public_key" }
		if r.Encoding != Ed25519Public && slices.ContainsFunc(fields, isPublic) {
			return fault.InvalidKey.Errorf("the file holds public keys: import it without an encoding, or as %s if they are bare", Ed25519Public)
		}
		return r.container(fields, r.bareKey)
	}
	return r.bareKey(data)
}

func (r *reader) bareKey(data []byte) error {
	if r.detect(data) != nil {
		return errNotSecret
	}
	if r.Encoding == Ed25519Seed || r.Encoding == Ed25519Public {
		r.add(parseEd25519(data, r.Encoding))
		return nil
	}
	secret, err := decodeSecret(data, r.Encoding)
	switch {
	case err != nil:
		return err
	case len(secret) == 0:
		return fault.InvalidKey.Errorf("the secret is empty")
	case r.detect(secret) != nil:
		return errNotSecret
	}
	r.add(jwk.Key{Private: bytes.Clone(secret)}, nil)
	return nil
}

func decodeSecret(data []byte, encoding string) ([]byte, error) {
	text := textfile.Decode(data)
	switch encoding {
	case "raw":
		return data, nil
	case "text":
		// This finds invalid UTF-8, and what Decode put in place of invalid UTF-16.
		if bytes.ContainsRune(text, utf8.RuneError) {
			return nil, fault.Malformed.Errorf("the secret is not UTF-8 or UTF-16 text; the raw encoding takes it byte for byte")
		}
		return bytes.TrimSuffix(bytes.TrimSuffix(text, []byte("\n")), []byte("\r")), nil
	case "hex":
		return decodeHex(unquote(text))
	case "base64":
		if secret, ok := decodeBase64(unquote(text)); ok {
			return secret, nil
		}
		return nil, fault.Malformed.Errorf("the secret is not base64 or base64url")
	}
	return nil, fault.Unsupported.Errorf("the encoding %s is not raw, text, hex or base64", fault.Quote(encoding))
}

// decodeHex also reads what xxd -p, od and openssl print.
func decodeHex(text []byte) ([]byte, error) {
	digits := bytes.TrimPrefix(bytes.ToLower(withoutSpace(text)), []byte("0x"))
	digits = bytes.ReplaceAll(digits, []byte(":"), nil)
	if len(bytes.Trim(digits, "0123456789abcdef")) > 0 {
		return nil, fault.Malformed.Errorf("the secret is not hex: it has a character that is no hex digit")
	}
	secret, err := hex.AppendDecode(nil, digits)
	if err != nil {
		return nil, fault.Malformed.Errorf("the secret is not hex: it has an odd number of digits")
	}
	return secret, nil
}

// decodeBase64 allows space only around lines: within one, it may be a "+" that
// URL decoding has eaten, and skipping it would give another secret.
func decodeBase64(text []byte) ([]byte, bool) {
	var joined []byte
	for line := range bytes.Lines(text) {
		joined = append(joined, bytes.TrimSpace(line)...)
	}
	encoding := base64.RawStdEncoding
	if bytes.ContainsAny(joined, "-_") {
		encoding = base64.RawURLEncoding
	}
	decoded, err := encoding.AppendDecode(nil, bytes.TrimRight(joined, "="))
	return decoded, err == nil
}

func withoutSpace(text []byte) []byte { return bytes.Join(bytes.Fields(text), nil) }

// unquote returns text without the space and quotes that it has as a JSON or
// .env value.
func unquote(text []byte) []byte {
	text = bytes.TrimSpace(text)
	if inner, err := jsontext.AppendUnquote(nil, text); err == nil {
		return bytes.TrimSpace(inner)
	}
	if last := len(text) - 1; last > 0 && text[0] == text[last] && (text[0] == '"' || text[0] == '\'') {
		return bytes.TrimSpace(text[1:last])
	}
	return text
}
