// Package transittest holds backups of throwaway Transit keys, and objects that were
// made with them, by OpenBao 2.6.2.
package transittest

import (
	_ "embed"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strings"

	"github.com/signet-kms/signet/internal/testkit/expect"
)

//go:embed transit.json
var vectors []byte

// A Key is a backup with its objects.
type Key struct {
	Name, Backup string
	Objects      []Object
}

// An Object is a ciphertext or a JWS. Opens is false below min_decryption_version.
type Object struct {
	Plaintext, Ciphertext, Context string
	AAD                            string `json:"associated_data"`
	Payload, JWS, Alg              string
	Opens                          bool
}

// Keys returns them all.
func Keys() []Key {
	var file struct{ Keys []Key }
	expect.Must(0, json.Unmarshal(vectors, &file))
	return file.Keys
}

// Named returns one.
func Named(name string) Key {
	all := Keys()
	return all[slices.IndexFunc(all, func(k Key) bool { return k.Name == name })]
}

// Edited returns k's backup with replacements in its JSON, each of which must apply.
func (k Key) Edited(oldNew ...string) []byte {
	text := string(expect.Must(base64.StdEncoding.DecodeString(k.Backup)))
	for pair := range slices.Chunk(oldNew, 2) {
		if !strings.Contains(text, pair[0]) {
			panic("the backup has no " + pair[0])
		}
		text = strings.ReplaceAll(text, pair[0], pair[1])
	}
	return base64.StdEncoding.AppendEncode(nil, []byte(text))
}
