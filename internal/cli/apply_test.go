package cli

import (
	"context"
	"os"
	"path/filepath"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/declared"
	"github.com/signet-kms/signet/internal/testkit/expect"
	"github.com/signet-kms/signet/internal/testkit/servertest"
)

func TestApplyReportsWhatItDidBeforeAFailure(t *testing.T) {
	server, ctx := servertest.Start(t), context.Background()
	file := expect.Must(declared.Read("keys.yaml", "", []byte("keys: {first: {alg: ES256}, second: {alg: ES256}}")))
	steps := expect.Must(file.Plan(ctx, server.Client))
	server.Create("second", "HS256")
	stdout := os.Stdout
	os.Stdout = expect.Must(os.Create(filepath.Join(t.TempDir(), "stdout")))
	defer func() { os.Stdout = stdout }()
	s := &session{Client: server.Client, output: output{json: true}}
	expect.Refused(t, s.applySteps(ctx, steps, false), client.ErrKeyExists, `cannot create key "second"`)
	expect.Contains(t, string(expect.Must(os.ReadFile(os.Stdout.Name()))), `"key": "first"`)
}
