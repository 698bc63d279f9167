package seal

import (
	"context"
	"fmt"
	"unicode/utf8"

	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"github.com/signet-kms/signet/internal/textfile"
)

// A Passphrase is a root key that is derived, with Argon2id, from the text of
// the file at this path.
//
// Its envelope's header is the kind, the passes, log₂ of the memory in KiB, the
// lanes and a salt.
type Passphrase string

const (
	saltSize           = 16
	passphraseHeader   = 4 + saltSize
	shortestPassphrase = 12
)

// Wrap implements [RootKey], with the second choice of RFC 9106 §4.
func (p Passphrase) Wrap(_ context.Context, dataKey []byte) ([]byte, error) {
	header := append([]byte{kindPassphrase, 3, 16, 4}, random(saltSize)...)
	box, err := p.derive(header, shortestPassphrase)
	if err != nil {
		return nil, err
	}
	return wrapIn(box, header, dataKey), nil
}

// Unwrap implements [RootKey].
func (p Passphrase) Unwrap(_ context.Context, envelope []byte) ([]byte, error) {
	if err := wrongKind(envelope, kindPassphrase); err != nil {
		return nil, err
	}
	// The costs are not authenticated until they have been paid.
	if len(envelope) < passphraseHeader || envelope[1] == 0 || envelope[1] > 16 || envelope[2] > 20 || envelope[3] == 0 {
		return nil, wrongRootKey("its envelope is damaged")
	}
	header := envelope[:passphraseHeader]
	box, err := p.derive(header, 1)
	if err != nil {
		return nil, err
	}
	dataKey, err := box.Unseal(envelope[passphraseHeader:], header)
	if err != nil {
		return nil, wrongRootKey("it was not sealed with the passphrase in %s", string(p))
	}
	return dataKey, nil
}

func (p Passphrase) derive(header []byte, shortest int) (Box, error) {
	text, err := textfile.ReadSecret(string(p))
	if err != nil {
		return Box{}, fmt.Errorf("reading the passphrase: %w", err)
	}
	// The same passphrase must work when it is typed again, years later.
	if !utf8.Valid(text) {
		return Box{}, fmt.Errorf("the passphrase in %s is not UTF-8 or UTF-16 text", string(p))
	}
	text = norm.NFC.Bytes(text)
	if utf8.RuneCount(text) < shortest {
		return Box{}, fmt.Errorf("the passphrase in %s is shorter than %d characters", string(p), shortest)
	}
	return newBox(argon2.IDKey(text, header[4:], uint32(header[1]), 1<<header[2], header[3], keySize))
}
