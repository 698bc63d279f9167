// Package keyfile reads the key files that people bring: JWK and JWK Set, PEM,
// DER, PKCS#12 and OpenSSH, encrypted or not, and as editors, shells and
// environment variables leave them.
//
// The data may be a remote caller's. Every cost that a file can ask for is
// checked before it is paid, and no refusal repeats key material.
package keyfile

import (
	"bytes"
	"context"
	"errors"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
	"github.com/signet-kms/signet/internal/jose/jwk"
	"github.com/signet-kms/signet/internal/textfile"
)

// Options say what a file cannot say of itself.
type Options struct {
	// Passphrase opens an encrypted file. Other files ignore it.
	Passphrase []byte
	// Encoding is empty for a key file. Otherwise the data is a bare secret:
	// "raw" (byte for byte), "text" (without its final line ending), "hex" or
	// "base64" (either alphabet, padded or not). Or it is a bare key:
	// [Ed25519Seed] or [Ed25519Public].
	Encoding string
	// JWK17 says that the data is encrypted as in JWK-17 appendix C.
	JWK17 bool
	// Decrypted says that the data came out of a JWE. It may be Signet's own
	// export, whose secret must come back whatever it looks like.
	Decrypted bool
	Limits    jose.Limits
	MaxSize   int // bytes of the file
}

// Read returns the keys in data, at least one. A JWK Set, or another file with
// several keys, gives an entry for each, and one that cannot be used has its
// Err set. Every error is a [*fault.Error].
func Read(ctx context.Context, data []byte, o Options) (entries []jwk.Entry, err error) {
	defer func() {
		// The parsers below were not all written for hostile input.
		if recover() != nil {
			entries, err = nil, errUnreadable
		}
	}()
	return read(ctx, data, o)
}

var (
	errUnreadable = fault.Malformed.Errorf("the key file cannot be read")
	errNoKeyFile  = fault.Malformed.Errorf("the data is not a key file (JWK, PEM, DER, PKCS#12 or OpenSSH); " +
		"a bare secret needs its encoding stated: raw, text, hex or base64")
	errBareVersions = fault.Malformed.Errorf("the file's numbered keys are bare, so their encoding must be stated: base64 for secrets; " +
		ed25519Advice)
	errNoPassphrase    = fault.WrongPassphrase.Errorf("the key is encrypted, and no passphrase was given")
	errWrongPassphrase = fault.WrongPassphrase.Errorf("wrong passphrase, or the encrypted key is damaged")
)

// A reader collects the keys and certificates of one file.
type reader struct {
	Options
	budget
	keys         []jwk.Entry
	certificates []certificate
	set          bool    // the file is a JWK Set, even if of one key
	label        label   // of the place that is being read
	position     int     // how many certificates have been met
	unreadable   []error // why each of some certificates was left out
	hasRequest   bool    // the file holds a certificate request
	lostLabels   bool    // the file is a container that does not parse
}

func read(ctx context.Context, data []byte, o Options) ([]jwk.Entry, error) {
	r := &reader{Options: o, budget: budget{ctx: ctx, limit: o.Limits.Iterations}}
	err := r.file(data)
	switch cause := ctx.Err(); {
	case errors.Is(cause, context.DeadlineExceeded):
		return nil, fault.DeadlineExceeded.Errorf("the deadline passed while the key file was being read")
	case cause != nil:
		return nil, fault.Canceled.Errorf("the call was cancelled")
	case r.exceeded != nil:
		return nil, r.exceeded
	case err != nil && fault.ReasonOf(err) == "":
		return nil, errUnreadable
	case err != nil:
		return nil, err
	}
	return r.entries()
}

func (r *reader) file(data []byte) error {
	switch {
	case len(data) > r.MaxSize:
		return fault.LimitExceeded.Errorf("the file is larger than the key file limit of %d bytes", r.MaxSize)
	case len(data) == 0:
		return fault.Malformed.Errorf("the file is empty")
	case r.JWK17 && r.Encoding != "":
		return fault.InvalidRequest.Errorf("a JWK-17 encrypted key is not a bare secret, and takes no encoding")
	case r.Encoding != "":
		return r.bare(data)
	case r.JWK17:
		return r.jwk17(unquote(textfile.Decode(data)))
	}
	if parse := r.detect(data); parse != nil {
		return parse()
	}
	return unrecognized(data)
}

// detect returns the parser for data, or nil if it is no key file. It goes by
// structure alone, and does no costly work.
func (r *reader) detect(data []byte) func() error {
	if parse := r.detectForm(data); parse != nil {
		return parse
	}
	// Consoles show DER without its PEM lines, and secret stores wrap whole files.
	if decoded, ok := decodeBase64(unquote(textfile.Decode(data))); ok {
		return r.detectForm(decoded)
	}
	return nil
}

func (r *reader) detectForm(data []byte) func() error {
	if parse := r.detectDER(data); parse != nil {
		return parse
	}
	text := textfile.Decode(data)
	if parse := r.detectContainer(text); parse != nil {
		return parse
	}
	if parse := r.detectJOSE(unquote(text)); parse != nil {
		return parse
	}
	if pemBegin.Match(text) {
		return func() error { return r.loosePEM(text) }
	}
	if sshKey.Match(text) {
		return func() error { return r.sshLines(text) }
	}
	for _, f := range foreignPrefixes {
		if bytes.HasPrefix(bytes.TrimSpace(text), []byte(f.prefix)) {
			return func() error { return fault.Unsupported.Errorf("%s", f.advice) }
		}
	}
	return nil
}

// add records one key, or why it cannot be used.
func (r *reader) add(k jwk.Key, err error) {
	r.keys = append(r.keys, r.checked(r.labelled(jwk.Entry{Key: k, Err: err})))
	if len(r.keys) > maxKeys {
		_ = r.exceed("the file holds more keys than the limit of %d", maxKeys)
	}
}

// labelled adds what the file says about the place that is being read.
func (r *reader) labelled(e jwk.Entry) jwk.Entry {
	e.Name, e.Sequence = r.label.name, r.label.sequence
	if r.label.id != "" {
		e.ID, e.AnyID = r.label.id, true
	}
	return e
}

// checked refuses an implausible key, and leaves no material in a refused entry.
func (r *reader) checked(e jwk.Entry) jwk.Entry {
	if e.Err == nil {
		e.Err = r.checkPublic(e.Key)
	}
	if e.Err != nil {
		e.Key = jwk.Key{ID: e.ID}
	}
	return e
}
