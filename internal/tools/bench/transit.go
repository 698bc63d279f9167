package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"log"
	"net/http"
	"os"
	"slices"
	"strings"
)

// A transit is a Transit engine that is mounted for one run.
type transit struct {
	client *http.Client
	mount  string
}

type fields = map[string]any

var transitKeys = map[string]string{"ES256": "ecdsa-p256", "Ed25519": "ed25519", "RS256": "rsa-2048", "HS256": "aes256-gcm96", "A256KW": "aes256-gcm96", "dir": "aes256-gcm96"}

func mountTransit(ctx context.Context) (*subject, error) {
	t := transit{newHTTPClient(), "signet-bench-" + strings.ToLower(rand.Text())}
	_, err := t.send(ctx, http.MethodPost, "sys/mounts/"+t.mount, must(json.Marshal(fields{"type": "transit"})))
	return &subject{name: "transit", pid: *transitPID, prepare: t.prepare, stop: func() {
		if _, err := t.send(context.WithoutCancel(ctx), http.MethodDelete, "sys/mounts/"+t.mount, nil); err != nil {
			log.Printf("bench: %s is still mounted: %v", t.mount, err)
		}
	}}, err
}

func (t transit) send(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	answer, err := send(ctx, t.client, method, strings.TrimSuffix(*transitURL, "/")+"/v1/"+path, http.Header{"X-Vault-Token": {os.Getenv("VAULT_TOKEN")}}, body)
	if bytes.Contains(answer, []byte(`"valid":false`)) {
		return nil, fmt.Errorf("%s: the signature is not valid", path)
	}
	return answer, err
}

// prepare has Transit sign or verify a token's bytes. Its caller would have to do the rest.
func (t transit) prepare(ctx context.Context, w workload) (func() error, error) {
	if w.mode == "stream" {
		return nil, nil
	}
	post := func(verb string, body []byte) ([]byte, error) {
		return t.send(ctx, http.MethodPost, t.mount+"/"+verb+"/"+w.algorithm, body)
	}
	// result returns one member of the answer to a request.
	result := func(verb string, request fields, member string) (any, error) {
		text, err := post(verb, must(json.Marshal(request)))
		var answer struct{ Data fields }
		_ = json.Unmarshal(text, &answer) // A member that is missing fails the next call.
		return answer.Data[member], err
	}
	_, err := result("keys", fields{"type": transitKeys[w.algorithm]}, "")
	verb, request := strings.TrimSuffix(w.verb, "jwt"), fields{"input": random(w.size)}
	switch {
	case err != nil:
	case w.algorithm == "HS256" && verb == "verify":
		request["hmac"], err = result("hmac", request, "hmac")
	case w.algorithm == "HS256":
		verb = "hmac"
	case w.algorithm == "RS256":
		request["signature_algorithm"] = "pkcs1v15"
	case verb == "verify":
		request["signature"], err = result("sign", request, "signature")
	case verb == "encrypt":
		request = fields{"plaintext": random(w.size)}
	case verb == "decrypt":
		request = fields{}
		request["ciphertext"], err = result("encrypt", fields{"plaintext": random(w.size)}, "ciphertext")
	}
	if w.mode == "batch" {
		request = fields{"batch_input": slices.Repeat([]fields{request}, batchSize)}
	}
	body := must(json.Marshal(request))
	return func() error { return errorOf(post(verb, body)) }, err
}
