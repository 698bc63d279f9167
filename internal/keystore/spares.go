package keystore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/server/provider"
)

// spareLifetime is counted from the last try. It outlasts the five minutes that AWS
// may take to permit a new key's use.
const spareLifetime = 15 * time.Minute

// A spare is material that a provider has made, and that the store does not have.
type spare struct {
	key, provider string
	spec          provider.Spec
	handle        provider.Handle
	lastTry       time.Time
	imported      bool // so it cannot stand in for generated material
}

// spares keeps the material of changes that have failed, so that their retries make
// no more. Whoever takes one out has it alone.
type spares struct {
	mu  sync.Mutex
	all []spare
}

func (s *spares) put(more ...spare) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = append(s.all, more...)
}

// take removes those that match.
func (s *spares) take(match func(spare) bool) (taken []spare) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.all = slices.DeleteFunc(s.all, func(m spare) bool {
		if !match(m) {
			return false
		}
		taken = append(taken, m)
		return true
	})
	return taken
}

func (s *spares) takeFor(name string) []spare {
	return s.take(func(m spare) bool { return m.key == name })
}

// reuse takes one spare that fills an order, if there is any.
func (m *materials) reuse(order key.Order) (spare, bool) {
	for {
		found := false
		taken := m.spares.take(func(s spare) bool {
			s.spec.Label = ""
			fits := !found && !s.imported && s.key == order.Key && s.provider == order.Provider && s.spec == order.Spec
			found = found || fits
			return fits
		})
		if !found {
			return spare{}, false
		}
		if !m.isStored(taken[0].handle) {
			return taken[0], true
		}
	}
}

// isStored reports whether a key has the material. A spare is listed as an orphan,
// so someone may have adopted it.
func (m *materials) isStored(handle provider.Handle) bool {
	for stored := range m.storedHandles {
		if bytes.Equal(stored, handle) {
			return true
		}
	}
	return false
}

// settle sees to a key's spares once a change has ended with err, and adds to that
// what the caller should know of them.
func (m *materials) settle(ctx context.Context, name string, err error) error {
	var kept, unwanted []spare
	for _, s := range m.spares.takeFor(name) {
		if s.provider != key.Software && !s.imported && mayPass(err) {
			s.lastTry = m.Now()
			kept = append(kept, s)
		} else {
			unwanted = append(unwanted, s)
		}
	}
	m.spares.put(kept...)
	if len(kept) > 0 {
		m.Log.Warn("the key material of a failed change is kept for a retry", "provider", kept[0].provider, "labels", labelsOf(kept))
		err = fault.Suffix(err, "what was made in the provider is kept for a retry, and is removed after %d minutes: %s", spareLifetime/time.Minute, labelsOf(kept))
	}
	if left := m.discard(ctx, unwanted); len(left) > 0 {
		err = fault.Suffix(err, "what was made in the provider could not be removed; see `signet key orphans`: %s", labelsOf(left))
	}
	return err
}

// mayPass reports whether a retry might succeed with the same material.
func mayPass(err error) bool {
	return slices.ContainsFunc([]error{fault.ProviderUnavailable, fault.StoreUnavailable, fault.Overloaded, context.Canceled, context.DeadlineExceeded},
		func(passing error) bool { return errors.Is(err, passing) })
}

// discard destroys spares, and returns those that it could not. They are not used
// again, since a destruction that seems to fail may still happen.
func (m *materials) discard(ctx context.Context, unwanted []spare) (left []spare) {
	const patience = 10 * time.Second
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), patience)
	defer cancel()
	for _, s := range unwanted {
		if s.provider != key.Software && m.isStored(s.handle) {
			continue
		}
		if err := m.Destroy(ctx, s.provider, s.handle); err != nil {
			m.Log.Warn("unused key material was left in its provider", "provider", s.provider, "label", s.spec.Label, fault.Attr(err))
			left = append(left, s)
		}
	}
	return left
}

// forget leaves material where it is, as the store may or may not have it.
func (m *materials) forget(doubtful []spare) {
	if len(doubtful) > 0 && doubtful[0].provider != key.Software {
		m.Log.Warn("if that change was not made, its key material is left in its provider; see `signet key orphans`",
			"provider", doubtful[0].provider, "labels", labelsOf(doubtful))
	}
}

func labelsOf(all []spare) string {
	labels := make([]string, len(all))
	for i, s := range all {
		labels[i] = fmt.Sprintf("%q", s.spec.Label)
	}
	return strings.Join(labels, ", ")
}
