package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"io"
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

var transitKeys = map[string]string{"ES256": "ecdsa-p256", "Ed25519": "ed25519", "RS256": "rsa-2048", "HS256": "aes256-gcm96", "A256KW": "aes256-gcm96"}

func mountTransit(ctx context.Context) (*subject, error) {
	t := transit{&http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: *callers}}, "signet-bench-" + strings.ToLower(rand.Text())}
	_, err := t.send(ctx, http.MethodPost, "sys/mounts/"+t.mount, must(json.Marshal(fields{"type": "transit"})))
	return &subject{name: "transit", pid: *transitPID, prepare: t.prepare, stop: func() {
		if _, err := t.send(context.WithoutCancel(ctx), http.MethodDelete, "sys/mounts/"+t.mount, nil); err != nil {
			log.Printf("bench: %s is still mounted: %v", t.mount, err)
		}
	}}, err
}

func (t transit) send(ctx context.Context, method, path string, body []byte) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, strings.TrimSuffix(*transitURL, "/")+"/v1/"+path, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("X-Vault-Token", os.Getenv("VAULT_TOKEN"))
	resp, err := t.client.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if resp.StatusCode/100 != 2 || bytes.Contains(answer, []byte(`"valid":false`)) {
		return nil, fmt.Errorf("%s: status %d: %.200q", path, resp.StatusCode, answer)
	}
	return answer, err
}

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
	verb, request := w.verb, fields{"input": random(w.size)}
	switch {
	case err != nil:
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
