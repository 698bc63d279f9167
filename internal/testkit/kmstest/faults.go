package kmstest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// faults makes the emulator as unkind as the AWS KMS developer guide allows.
type faults struct {
	// Fail, if set, returns the code of the error for an operation, or "".
	Fail atomic.Pointer[func(operation string) string]
	// Lag is how many times a new key is not found, between each two requests that find it.
	Lag atomic.Int64
	// UntaggedFrom, if set, counts the keys before the first whose tag no policy sees yet.
	UntaggedFrom atomic.Pointer[int]
	// LoseAnswers is how many CreateKey requests are carried out, and then reported as failed.
	LoseAnswers atomic.Int64
	// Rewrite, if set, changes the text of each answer.
	Rewrite atomic.Pointer[strings.Replacer]

	emulator http.Handler
	mu       sync.Mutex
	made     []string
	asked    map[string]int64
}

// Made returns the ARN of every key that was ever made.
func (f *faults) Made() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.made
}

// FailWith makes every operation fail with a code, or none for "".
func (f *faults) FailWith(code string) { f.Fail.Store(new(func(string) string { return code })) }

// Replica returns the ARN that a key has in a region, were it a multi-Region key.
func Replica(arn, region string) string {
	return strings.NewReplacer(":"+Region+":", ":"+region+":", ":key/", ":key/mrk-").Replace(arn)
}

func (f *faults) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	operation, region := strings.TrimPrefix(r.Header.Get("X-Amz-Target"), "TrentService."), Region
	if scope := strings.Split(r.Header.Get("Authorization"), "/"); len(scope) > 2 {
		region = scope[2]
	}
	body, _ := io.ReadAll(r.Body)
	var in struct{ KeyID string }
	_ = json.Unmarshal(body, &in)
	if code := f.refusal(operation, region, in.KeyID); code != "" {
		refuse(w, code)
		return
	}
	original := strings.NewReplacer(":"+region+":", ":"+Region+":", ":key/mrk-", ":key/").Replace(in.KeyID)
	body = bytes.ReplaceAll(body, []byte(`"`+in.KeyID+`"`), []byte(`"`+original+`"`))
	r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(body)), int64(len(body))
	answer := httptest.NewRecorder()
	f.emulator.ServeHTTP(answer, r)
	text := strings.ReplaceAll(answer.Body.String(), `"`+original+`"`, `"`+in.KeyID+`"`)
	if operation == "CreateKey" && answer.Code == http.StatusOK && f.noteMade(text) {
		refuse(w, "KMSInternalException")
		return
	}
	if rewrite := f.Rewrite.Load(); rewrite != nil {
		text = rewrite.Replace(text)
	}
	w.WriteHeader(answer.Code)
	_, _ = io.WriteString(w, text) //nolint:gosec // No browser reads it.
}

// noteMade reports whether the answer is to be lost.
func (f *faults) noteMade(answer string) bool {
	var out struct{ KeyMetadata struct{ Arn string } }
	_ = json.Unmarshal([]byte(answer), &out)
	f.mu.Lock()
	defer f.mu.Unlock()
	f.made = append(f.made, out.KeyMetadata.Arn)
	return f.LoseAnswers.Load() > 0 && f.LoseAnswers.Add(-1) >= 0
}

func (f *faults) refusal(operation, region, id string) string {
	if fail := f.Fail.Load(); fail != nil {
		if code := (*fail)(operation); code != "" {
			return code
		}
	}
	if !strings.HasPrefix(id, "arn:") {
		return ""
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.asked[id]++
	if !strings.Contains(id, ":"+region+":") || f.asked[id]%(f.Lag.Load()+1) != 0 {
		return "NotFoundException"
	}
	if from := f.UntaggedFrom.Load(); from != nil && slices.Index(f.made, id) >= *from {
		return "AccessDeniedException"
	}
	return ""
}

func refuse(w http.ResponseWriter, code string) {
	status := http.StatusBadRequest
	if code == "KMSInternalException" {
		status = http.StatusInternalServerError
	}
	http.Error(w, fmt.Sprintf(`{"__type":%q,"message":"the text of the error"}`, code), status)
}
