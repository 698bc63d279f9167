package agefile

import (
	"bytes"
	"cmp"
	"context"
	"crypto/hkdf"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"io"
	"slices"
	"strings"

	"filippo.io/age"
	"filippo.io/age/armor"

	"github.com/signet-kms/signet/client"
)

// Rewrap copies a file, with key's stanza moved to the primary version or as the options
// say. Other stanzas stay. The body is neither decrypted nor checked.
//
// The header's MAC is made with the file key, so beside the grant to rewrap, the caller
// needs one to decrypt with the destination key. The file key itself does not change.
func Rewrap(ctx context.Context, c *client.Client, dst io.Writer, src io.Reader, key string, options *client.RewrapOptions) error {
	src, armored := unarmor(src)
	var read bytes.Buffer
	header, err := age.ExtractHeader(io.TeeReader(src, &read))
	if err != nil {
		return err
	}
	if !bytes.HasPrefix(read.Bytes(), header) {
		return errors.New("the age file's header is not in its one right form")
	}
	r := &rewrapper{Key: NewKey(ctx, c, key), options: cmp.Or(options, new(client.RewrapOptions))}
	fileKey, err := age.DecryptHeader(header, r) // It checks the old MAC.
	if err != nil {
		return err
	}
	file := io.MultiReader(bytes.NewReader(marshalHeader(r.stanzas, fileKey)), bytes.NewReader(read.Bytes()[len(header):]), src)
	if !armored {
		_, err = io.Copy(dst, file)
		return err
	}
	text := armor.NewWriter(dst)
	if _, err := io.Copy(text, file); err != nil {
		return err
	}
	return text.Close()
}

// A rewrapper is an identity that makes the new stanzas on its way to the file key.
type rewrapper struct {
	Key
	options *client.RewrapOptions
	stanzas []*age.Stanza
}

func (r *rewrapper) Unwrap(stanzas []*age.Stanza) ([]byte, error) {
	own, err := r.ownStanzas(stanzas)
	if err != nil {
		return nil, err
	}
	r.stanzas = slices.Clone(stanzas)
	for _, i := range own {
		name := stanzas[i].Args[0]
		jwe, err := r.client.Rewrap(r.ctx, name, string(stanzas[i].Body), r.options)
		if err != nil {
			return nil, err
		}
		r.stanzas[i] = &age.Stanza{Type: stanzaType, Args: []string{cmp.Or(r.options.DestinationKey, name)}, Body: []byte(jwe)}
	}
	fresh := r.stanzas[own[0]]
	// An older stanza of the destination would keep one of its old versions in use.
	r.stanzas = slices.DeleteFunc(r.stanzas, func(s *age.Stanza) bool {
		return s != fresh && s.Type == stanzaType && slices.Equal(s.Args, fresh.Args)
	})
	return r.unwrap(fresh)
}

// marshalHeader follows the age specification (c2sp.org/age). The library writes a header
// only for a file key of its own choosing.
func marshalHeader(stanzas []*age.Stanza, fileKey []byte) []byte {
	const lineLength = 64
	header := []byte("age-encryption.org/v1\n")
	for _, s := range stanzas {
		header = append(header, "-> "+strings.Join(append([]string{s.Type}, s.Args...), " ")+"\n"...)
		body := base64.RawStdEncoding.EncodeToString(s.Body)
		for ; len(body) >= lineLength; body = body[lineLength:] {
			header = append(header, body[:lineLength]+"\n"...)
		}
		header = append(header, body+"\n"...) // The last line is short, even if it is then empty.
	}
	header = append(header, "---"...)
	macKey, _ := hkdf.Key(sha256.New, fileKey, nil, "header", sha256.Size) // It fails only for a far longer key.
	mac := hmac.New(sha256.New, macKey)
	mac.Write(header)
	return append(header, " "+base64.RawStdEncoding.EncodeToString(mac.Sum(nil))+"\n"...)
}
