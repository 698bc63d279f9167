//go:build cgo

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/signet-kms/signet/internal/providercheck"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/server/provider/awskms"
)

func (e *estate) fails(status int, args ...string) string {
	e.t.Helper()
	cmd := e.command(args...)
	out, _ := cmd.CombinedOutput()
	expect.Equal(e.t, fmt.Sprintf("the status of %q (%s)", args, out), cmd.ProcessState.ExitCode(), status)
	return string(out)
}

func (e *estate) keysInAWS() int {
	return len(expect.Must(awskms.New(e.aws.Client).List(e.t.Context(), "")))
}

func TestProviderCheck(t *testing.T) {
	e := newEstate(t)
	expect.Contains(t, e.fails(1, "provider", "check", "aws"), "bills for keys", "--yes")
	expect.Equal(t, "keys made", len(e.aws.Made()), 0)
	expect.Contains(t, e.fails(1, "provider", "check", "absent"), "aws, hsm, software")
	expect.Contains(t, e.fails(2, "provider", "check", "hsm", "--alg", "es256"), "case-sensitive")
	expect.Contains(t, e.fails(1, "provider", "check", "hsm", "--alg", "dir"), "unsupported", "none of these")

	tokenFiles := func() int { return len(expect.Must(filepath.Glob(e.token.Dir + "/*/*.object"))) }
	before := tokenFiles()
	for provider, want := range map[string]string{"hsm": "works works unsupported", "aws": "works unsupported works"} {
		var results []providercheck.Result
		expect.OK(t, json.Unmarshal([]byte(outputOf(t, e.command("provider", "check", provider, "--yes", "--json"))), &results))
		outcomes := map[string]providercheck.Outcome{}
		for _, r := range results {
			outcomes[r.Algorithm] = r.Outcome
			expect.Equal(t, r.Algorithm+" is timed", r.Use > 0, r.Outcome == providercheck.Works)
		}
		expect.Equal(t, provider, fmt.Sprint(outcomes["ES256"], " ", outcomes["A256KW"], " ", outcomes["ML-DSA-65"]), want)
	}
	expect.Equal(t, "objects in the token", tokenFiles(), before)
	expect.Equal(t, "keys in AWS", e.keysInAWS(), 0)
	expect.Refused(t, expect.Err(os.Stat(filepath.Join(e.dir, "root.key"))), os.ErrNotExist)
}

func TestProviderCheckOfABadAccount(t *testing.T) {
	e := newEstate(t)
	check := []string{"provider", "check", "aws", "--yes", "--alg", "ES256,HS256"}
	deny := func(denied string) {
		e.aws.Fail.Store(new(func(operation string) string { return map[string]string{denied: "AccessDeniedException"}[operation] }))
	}
	deny("Sign")
	expect.Contains(t, e.fails(1, check...), "works", "denied", "1 of 2 failed")
	e.aws.FailWith("UnrecognizedClientException")
	expect.Contains(t, e.fails(1, check...), "cannot be used", "UnrecognizedClientException")

	cmd, started := e.command(check...), make(chan struct{})
	var once sync.Once
	e.aws.Fail.Store(new(func(operation string) string {
		if operation == "CreateKey" {
			<-started
			once.Do(func() { _ = cmd.Process.Signal(os.Interrupt) })
		}
		return ""
	}))
	expect.OK(t, cmd.Start())
	close(started)
	expect.Fails(t, cmd.Wait(), "exit status 1")
	expect.Equal(t, "keys left after an interrupt", e.keysInAWS(), 0)

	e.aws.FailWith("")
	e.aws.LoseAnswers.Store(1)
	expect.Contains(t, e.fails(1, check...), "may have made a key")
	expect.Equal(t, "keys left after a lost answer", e.keysInAWS(), 0)

	// A tag reaches the policy only after the first try to remove the key.
	e.aws.UntaggedFrom.Store(new(0))
	var removals atomic.Int64
	e.aws.Fail.Store(new(func(operation string) string {
		if operation != "ScheduleKeyDeletion" || removals.Add(1) > 1 {
			return ""
		}
		e.aws.UntaggedFrom.Store(nil)
		return "AccessDeniedException"
	}))
	e.fails(0, check...)

	deny("ScheduleKeyDeletion")
	expect.Contains(t, e.fails(1, append(check, "--wait", "1s")...), "signet:check:", "(arn:", "could not be removed")
	expect.Equal(t, "keys left", e.keysInAWS(), 1)
}
