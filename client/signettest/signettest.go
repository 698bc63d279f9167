// Package signettest runs a real Signet server for your tests.
//
// It starts the program that $SIGNET_BINARY names, or else signet on the PATH, so
// it brings none of the server's code into your module.
package signettest

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"testing"

	"github.com/signet-kms/signet/client"
)

// A Server keeps nothing, and listens on free loopback ports.
type Server struct {
	// Client has the admin's token, and so may do everything.
	Client *client.Client `json:"-"`

	Address     string `json:"address"`
	HTTPAddress string `json:"http_address"`
	Token       string `json:"token"`

	stop func() error
}

// Start runs a server until the test ends. It has the keys that keysFile declares, as for
// `signet key apply`, or none if that is empty. Flags go to `signet serve`.
func Start(t testing.TB, keysFile string, flags ...string) *Server {
	t.Helper()
	if keysFile != "" {
		flags = append([]string{"--keys", keysFile}, flags...)
	}
	s, err := start(flags)
	if err != nil {
		t.Fatalf("signettest: %v", err)
	}
	t.Cleanup(func() {
		if err := errors.Join(s.Client.Close(), s.stop()); err != nil {
			t.Errorf("signettest: %v", err)
		}
	})
	return s
}

// Stop ends the server early, for a test of an outage.
func (s *Server) Stop() { _ = s.stop() } // The test's cleanup reports a failure.

func start(flags []string) (*Server, error) {
	binary := cmp.Or(os.Getenv("SIGNET_BINARY"), "signet")
	cmd := exec.Command(binary, append([]string{"serve", "--dev", "--until-stdin-closes"}, flags...)...) //nolint:gosec // The test's author names it.
	var log bytes.Buffer
	cmd.Stderr = &log
	input, err := cmd.StdinPipe()
	if err != nil {
		return nil, err
	}
	output, err := cmd.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := cmd.Start(); err != nil {
		return nil, fmt.Errorf("%w; put signet on the PATH, or name it in SIGNET_BINARY", err)
	}
	s := &Server{stop: sync.OnceValue(func() error {
		_ = input.Close() // Wait says what became of the server.
		if err := cmd.Wait(); err != nil {
			return fmt.Errorf("the server ended with %w: %s", err, strings.TrimSpace(log.String()))
		}
		return nil
	})}
	if err = json.NewDecoder(output).Decode(s); err == nil {
		s.Client, err = client.New(s.Address, client.WithToken(s.Token))
	}
	if err != nil {
		return nil, cmp.Or(s.stop(), err)
	}
	return s, nil
}
