// Command kmsemulator serves nsmithuk/local-kms on loopback, for tests. It takes
// a folder for its data, prints its URL, and ends when its input does.
//
// It adds what that emulator lacks, after the AWS KMS API reference:
// DeriveSharedSecret, Ed25519, ML-DSA, and PSS with a salt as long as the hash. Under /unchanged
// it serves the emulator as it is. RevealSecret, which is no part of KMS, lets a
// test check an HMAC.
package main

import (
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"

	emulator "github.com/nsmithuk/local-kms/src"
	"github.com/nsmithuk/local-kms/src/cmk"
	"github.com/nsmithuk/local-kms/src/config"
	"github.com/nsmithuk/local-kms/src/data"
)

func main() {
	config.AWSRegion, config.AWSAccountId = "eu-west-2", "111122223333"
	database := data.NewDatabase(os.Args[1])
	defer database.Close()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		if r.URL.Path == "/" {
			if answer := extend(database, strings.TrimPrefix(r.Header.Get("X-Amz-Target"), "TrentService."), body); answer != nil {
				_ = json.NewEncoder(w).Encode(answer)
				return
			}
		}
		r.URL.Path, r.Body = "/", io.NopCloser(bytes.NewReader(body))
		emulator.HandleRequest(w, r, database)
	}))
	defer server.Close()
	fmt.Println(server.URL)
	_, _ = io.Copy(io.Discard, os.Stdin)
}

type request struct {
	KeyID, KeySpec, KeyUsage, Description, SigningAlgorithm, MessageType string
	Message, PublicKey                                                   []byte
}

// extend returns nil to leave a request to the emulator.
func extend(database *data.Database, operation string, body []byte) map[string]any {
	var in request
	_ = json.Unmarshal(body, &in)
	if answer := extendSigning(database, operation, in); answer != nil {
		return answer
	}
	if operation == "CreateKey" && in.KeyUsage == "KEY_AGREEMENT" {
		id := rand.Text()
		key := must(cmk.NewEccKey(cmk.KeySpec(in.KeySpec), cmk.KeyMetadata{
			Arn: config.EnsureArn("key/", id), KeyId: id, Enabled: true, KeyState: cmk.KeyStateEnabled, Description: &in.Description,
		}, ""))
		key.Metadata.KeyUsage = cmk.KeyUsage(in.KeyUsage)
		must(0, database.SaveKey(key))
		return map[string]any{"KeyMetadata": key.Metadata}
	}
	stored, _ := database.LoadKey(in.KeyID)
	if stored == nil || !stored.GetMetadata().Enabled {
		return nil
	}
	switch key := stored.(type) {
	case *cmk.EccKey:
		if operation == "DeriveSharedSecret" {
			peer := must(must(x509.ParsePKIXPublicKey(in.PublicKey)).(*ecdsa.PublicKey).ECDH())
			return map[string]any{"SharedSecret": must(must((*ecdsa.PrivateKey)(&key.PrivateKey).ECDH()).ECDH(peer))}
		}
	case *cmk.RsaKey:
		hash := map[string]crypto.Hash{"RSASSA_PSS_SHA_256": crypto.SHA256, "RSASSA_PSS_SHA_384": crypto.SHA384, "RSASSA_PSS_SHA_512": crypto.SHA512}[in.SigningAlgorithm]
		if operation == "Sign" && hash != 0 {
			options := &rsa.PSSOptions{SaltLength: rsa.PSSSaltLengthEqualsHash}
			return map[string]any{"Signature": must(rsa.SignPSS(rand.Reader, (*rsa.PrivateKey)(&key.PrivateKey), hash, in.Message, options))}
		}
	case *cmk.HmacKey:
		if operation == "RevealSecret" {
			return map[string]any{"Secret": key.BackingKeys[len(key.BackingKeys)-1]}
		}
	}
	return nil
}

func must[T any](value T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return value
}
