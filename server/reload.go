package server

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/config"
	"github.com/signet-kms/signet/internal/metrics"
	"github.com/signet-kms/signet/internal/textfile"
)

// Reload reads the access settings and the TLS files again, and reopens the
// audit log. What cannot be read stays as it was. A serving server also reloads
// by itself when one of its files changes.
func (s *Server) Reload() error {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	// Each part stands alone: a bad edit must not keep a certificate from being
	// renewed, or a leaked admin token alive. Applying a policy comes last, as it
	// makes open streams identify themselves again.
	err := errors.Join(s.applyTLS(), s.auditLog.Reopen(), s.rereadAccess(), s.applyAccess())
	s.metrics.ConfigOK.Set(metrics.Flag(err == nil))
	switch {
	case err == nil:
		s.log.Info("reloaded the settings")
	case s.reloadFailure == nil || err.Error() != s.reloadFailure.Error():
		s.log.Error("a part of the reload failed, and that part stays as it was", "error", err.Error())
	}
	s.reloadFailure = err
	return err
}

func (s *Server) rereadAccess() error {
	c, err := s.latest.Reread()
	if err != nil {
		return err
	}
	p, err := c.Policy(s.log)
	if err != nil {
		return err
	}
	if !c.SameButForAccess(s.latest) {
		s.log.Warn("settings outside access have changed, and take effect at the next start")
	}
	s.latest, s.policy = c, p
	return nil
}

// applyAccess puts the last good policy in force, with the admin token if that
// is on and can be read.
func (s *Server) applyAccess() (err error) {
	p := *s.policy
	p.Tokens, p.Issuers = maps.Clone(p.Tokens), slices.Clone(p.Issuers)
	if s.latest.Access.AdminToken {
		var hash access.TokenHash
		if hash, err = access.AdminToken(s.config.DataDir.AdminToken()); err == nil {
			p.Tokens[hash] = access.Token{Principal: access.Admin}
		}
	}
	s.guard.SetPolicy(&p)
	return err
}

// startAccess notes the files before it reads them, so that no change falls
// between what is applied and what is watched.
func (s *Server) startAccess() (err error) {
	if s.config.Access.AdminToken { // This makes the file, which would otherwise look changed.
		if _, err := access.AdminToken(s.config.DataDir.AdminToken()); err != nil {
			return err
		}
	}
	s.firstSeen = s.fingerprintWith(s.config.Text())
	if s.policy, err = s.config.Policy(s.log); err != nil {
		return err
	}
	if err := errors.Join(s.applyTLS(), s.applyAccess()); err != nil {
		return err
	}
	s.metrics.ConfigOK.Set(1)
	return nil
}

func (s *Server) applyTLS() error {
	loaded, err := s.config.Credentials()
	if loaded != nil {
		s.credentials.Store(loaded)
		s.metrics.CertificateExpiry.WithLabelValues().Set(float64(loaded.GRPC.Certificates[0].Leaf.NotAfter.Unix()))
	}
	return err
}

// watch reloads when files have changed and then stayed the same for a moment.
// It compares content, which also follows the links that Kubernetes swaps.
func (s *Server) watch(ctx context.Context) {
	const every, settle = time.Second, 200 * time.Millisecond
	// After a failure it keeps trying, since a file that was missing is not watched.
	for applied, failed := s.firstSeen, false; pause(ctx, every); {
		if seen := s.fingerprint(); (failed || seen != applied) && pause(ctx, settle) && seen == s.fingerprint() {
			applied, failed = seen, s.Reload() != nil
		}
	}
}

func (s *Server) fingerprint() [sha256.Size]byte {
	text := s.config.Text()
	if file := s.config.File(); file != "" {
		text, _ = textfile.Read(file) // The reload will say why it cannot be read.
	}
	return s.fingerprintWith(text)
}

func (s *Server) fingerprintWith(configText []byte) [sha256.Size]byte {
	s.reloading.Lock()
	defer s.reloading.Unlock()
	files := []config.Path{s.config.TLS.CertFile, s.config.TLS.KeyFile, s.config.TLS.ClientCAFile}
	files = slices.AppendSeq(files, maps.Values(s.config.TLS.TrustDomains))
	if s.latest.Access.AdminToken {
		files = append(files, config.Path(s.config.DataDir.AdminToken()))
	}
	for _, issuer := range s.latest.Access.Issuers {
		files = append(files, issuer.JWKSFile, issuer.CAFile)
	}
	slices.Sort(files)
	h := sha256.New()
	fmt.Fprintf(h, "%d %s\n", len(configText), configText)
	for _, file := range files {
		if file != "" {
			text, err := textfile.Read(string(file))
			fmt.Fprintf(h, "%d %s %v\n", len(text), text, err)
		}
	}
	return [sha256.Size]byte(h.Sum(nil))
}

// pause waits, and reports false if ctx ended first.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
