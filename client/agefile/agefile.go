// Package agefile encrypts files of any size in the age format, with their file key
// wrapped by Signet keys. Only that key crosses the network.
//
// The header has one stanza for each key: its type is "signet", its argument is the key's
// name, and its body is a compact JWE of the file key.
package agefile

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/signet-kms/signet/client"
)

const stanzaType = "signet"

// A Key is an [age.Recipient] and an [age.Identity], to use beside any others.
type Key struct {
	ctx    context.Context // age's interfaces take none
	client *client.Client
	name   string
}

// NewKey returns the named key. With no name it only decrypts, with whichever keys a file names.
func NewKey(ctx context.Context, c *client.Client, name string) Key { return Key{ctx, c, name} }

// Wrap implements [age.Recipient].
func (k Key) Wrap(fileKey []byte) ([]*age.Stanza, error) {
	jwe, err := k.client.Encrypt(k.ctx, k.name, fileKey, nil)
	if err != nil {
		return nil, err
	}
	return []*age.Stanza{{Type: stanzaType, Args: []string{k.name}, Body: []byte(jwe)}}, nil
}

// ownStanzas returns the positions of k's stanzas.
func (k Key) ownStanzas(stanzas []*age.Stanza) (own []int, err error) {
	const most = 32 // since each is a call
	var others []string
	for i, s := range stanzas {
		switch {
		case s.Type != stanzaType || len(s.Args) != 1:
		case k.name == "" || s.Args[0] == k.name:
			own = append(own, i)
		default:
			others = append(others, s.Args[0])
		}
	}
	switch {
	case len(own) > most:
		return nil, fmt.Errorf("the age file has more than %d stanzas to try", most)
	case own == nil && others == nil:
		return nil, fmt.Errorf("the age file is for no Signet key: %w", age.ErrIncorrectIdentity)
	case own == nil:
		return nil, fmt.Errorf("the age file is for the Signet keys %.130q, not %q: %w", others[:min(len(others), most)], k.name, age.ErrIncorrectIdentity)
	}
	return own, nil
}

// Unwrap implements [age.Identity]. Whatever the server refuses is also an
// [age.ErrIncorrectIdentity], so that age goes on to its other identities.
func (k Key) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	own, failure := k.ownStanzas(stanzas)
	for _, i := range own {
		fileKey, err := k.unwrap(stanzas[i])
		if err == nil {
			return fileKey, nil
		}
		failure = cmp.Or(failure, err)
	}
	if refusal, ok := errors.AsType[*client.Error](failure); ok {
		return nil, refusedError{refusal}
	}
	return nil, failure
}

type refusedError struct{ error }

func (e refusedError) Unwrap() []error { return []error{e.error, age.ErrIncorrectIdentity} }

func (k Key) unwrap(s *age.Stanza) ([]byte, error) {
	const fileKeySize = 16
	d, err := k.client.Decrypt(k.ctx, s.Args[0], string(s.Body), nil)
	if err != nil {
		return nil, err
	}
	if len(d.Plaintext) != fileKeySize {
		return nil, errors.New("the age file's stanza holds no file key")
	}
	return d.Plaintext, nil
}

// Encrypt returns a writer that encrypts to dst, so that each of the keys can decrypt.
// The file is whole only once the writer is closed.
func Encrypt(ctx context.Context, c *client.Client, dst io.Writer, keys ...string) (io.WriteCloser, error) {
	var recipients []age.Recipient
	for _, name := range keys {
		recipients = append(recipients, NewKey(ctx, c, name))
	}
	return age.Encrypt(dst, recipients...)
}

// Decrypt returns the plaintext of a file, which may be armored. All that is read is
// authentic, but only [io.EOF] says that the file was whole.
func Decrypt(ctx context.Context, c *client.Client, src io.Reader, key string) (io.Reader, error) {
	binary, _ := unarmor(src)
	plaintext, err := age.Decrypt(binary, NewKey(ctx, c, key))
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		return nil, refusal
	}
	return plaintext, err
}

// Detect reports whether a file that starts with these bytes, of which 64 are enough, is age's.
func Detect(start []byte) bool {
	return bytes.HasPrefix(start, []byte("age-encryption.org/")) || isArmored(start)
}

func isArmored(start []byte) bool {
	return bytes.HasPrefix(bytes.TrimSpace(start), []byte(armor.Header))
}

func unarmor(src io.Reader) (binary io.Reader, armored bool) {
	buffered := bufio.NewReader(src)
	if start, _ := buffered.Peek(64); isArmored(start) { // A later read reports a failure.
		return armor.NewReader(buffered), true
	}
	return buffered, false
}
