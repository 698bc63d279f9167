package access

import (
	"bytes"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io/fs"
	"time"

	"github.com/signet-kms/signet/internal/config/datadir"
	"github.com/signet-kms/signet/internal/textfile"
)

// tokenPrefix lets secret scanners recognise a token.
const tokenPrefix = "signet_"

// A TokenHash is all that the server keeps of a token. Tokens are long and
// random, so a plain hash is enough, and comparing hashes leaks nothing useful.
type TokenHash [sha256.Size]byte

// UnmarshalText reads hex.
func (h *TokenHash) UnmarshalText(text []byte) error {
	decoded, err := hex.DecodeString(string(text))
	if err != nil || len(decoded) != len(h) {
		return errors.New("must be the token's SHA-256 hash in hex, and never the token")
	}
	*h = TokenHash(decoded)
	return nil
}

// A Token is what an API token stands for.
type Token struct {
	Principal string
	Expires   time.Time // zero for never
}

// NewToken returns a fresh API token.
func NewToken() string { return tokenPrefix + rand.Text() + rand.Text() }

// HashToken returns the hash of a token.
func HashToken(token string) TokenHash { return sha256.Sum256([]byte(token)) }

// AdminToken returns the hash of the token in the file, which it creates if it
// is missing.
func AdminToken(path string) (TokenHash, error) {
	const shortest = 32
	text, err := textfile.Read(path)
	if errors.Is(err, fs.ErrNotExist) {
		text = []byte(NewToken() + "\n")
		err = datadir.WriteNew(path, text)
	}
	if err != nil {
		return TokenHash{}, fmt.Errorf("the admin token: %w", err)
	}
	text = bytes.TrimSpace(text)
	if len(text) < shortest {
		return TokenHash{}, fmt.Errorf("the admin token in %s is shorter than %d characters; delete the file to have a new one made", path, shortest)
	}
	return HashToken(string(text)), nil
}
