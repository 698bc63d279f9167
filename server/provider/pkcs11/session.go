//go:build cgo

package pkcs11

import (
	"context"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/fault"
)

const (
	operationTimeout = 10 * time.Second
	generateTimeout  = 2 * time.Minute
)

// A session is one operation's access to the token.
type session struct {
	*p11.Ctx
	handle p11.SessionHandle
	login  *login
}

// checkLoggedIn tells a lost session from a key that is absent or an input that
// is bad. Tokens' error codes do not.
func (s session) checkLoggedIn() error {
	info, err := s.GetSessionInfo(s.handle)
	if err == nil && info.State != p11.CKS_RW_USER_FUNCTIONS {
		return p11.Error(p11.CKR_USER_NOT_LOGGED_IN)
	}
	return err
}

// run does work in a session of the pool. A call into C cannot be interrupted,
// so work may outlive the caller, and must own all that it uses.
func run[T any](ctx context.Context, p *Provider, timeout time.Duration, work func(session) (T, error)) (T, error) {
	type outcome struct {
		result T
		err    error
	}
	var none T
	if err := ctx.Err(); err != nil {
		return none, err
	}
	// Until this call has a turn, done is nil; from then on, turns is.
	turns, late := p.turns, time.After(timeout)
	var done chan outcome
	for {
		select {
		case turns <- struct{}{}:
			turns, done = nil, make(chan outcome, 1)
			go func() {
				defer func() { <-p.turns }()
				var o outcome
				o.err = p.persist(func(s session) (err error) { o.result, err = work(s); return err })
				done <- o
			}()
		case o := <-done:
			return o.result, classify(o.err)
		case <-ctx.Done():
			return none, ctx.Err()
		case <-late:
			return none, fault.ProviderUnavailable.Errorf("the PKCS#11 token did not answer within %s", timeout)
		}
	}
}

func classify(err error) error {
	if err == nil || errors.Is(err, errRejected) || fault.ReasonOf(err) != "" {
		return err
	}
	if errors.Is(err, errWrongPIN) {
		return fault.ProviderUnavailable.Errorf("%v", err)
	}
	return fault.ProviderUnavailable.Because(err, "the PKCS#11 token is unavailable")
}

// persist tries work, and after a lost session or a fault of the device logs in
// again and tries once more.
func (p *Provider) persist(work func(session) error) error {
	l, lost, err := p.attempt(work)
	reset := !lost && isDeviceFault(err) && p.health.claimReset()
	if !lost && !reset {
		return err
	}
	if err := p.reconnect(l, reset); err != nil {
		return err
	}
	_, _, err = p.attempt(work)
	return err
}

func (p *Provider) attempt(work func(session) error) (l *login, lost bool, err error) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	l = p.current
	if l == nil {
		return nil, true, errors.New("not logged in")
	}
	s := session{Ctx: p.module.Ctx, login: l}
	select {
	case s.handle = <-l.idle:
	default:
		if s.handle, err = p.openSession(l); err != nil {
			return l, true, err
		}
	}
	defer func() { l.idle <- s.handle }()
	if err = work(s); err == nil {
		return l, false, nil
	}
	if gone := s.checkLoggedIn(); gone != nil {
		return l, true, gone
	}
	return l, isStale(err), err
}

// isStale reports an error that a new login cures.
func isStale(err error) bool {
	return is(err, p11.CKR_OBJECT_HANDLE_INVALID, p11.CKR_KEY_HANDLE_INVALID, p11.CKR_WRAPPING_KEY_HANDLE_INVALID,
		p11.CKR_UNWRAPPING_KEY_HANDLE_INVALID, p11.CKR_OPERATION_ACTIVE, p11.CKR_USER_NOT_LOGGED_IN,
		p11.CKR_SESSION_CLOSED, p11.CKR_SESSION_HANDLE_INVALID, p11.CKR_DEVICE_REMOVED, p11.CKR_TOKEN_NOT_PRESENT)
}

// attributes makes a template of alternating types and values.
func attributes(pairs ...any) (template []*p11.Attribute) {
	for pair := range slices.Chunk(pairs, 2) {
		template = append(template, p11.NewAttribute(uint(pair[0].(int)), pair[1]))
	}
	return template
}

func mechanism(kind uint, parameter any) []*p11.Mechanism {
	return []*p11.Mechanism{p11.NewMechanism(kind, parameter)}
}

func (s session) search(template []*p11.Attribute) (all []p11.ObjectHandle, err error) {
	if err := s.FindObjectsInit(s.handle, template); err != nil {
		return nil, err
	}
	for {
		found, _, err := s.FindObjects(s.handle, 256)
		all = append(all, found...)
		if err != nil || len(found) == 0 {
			// A session that is logged out finds no private object, and no error.
			return all, errors.Join(err, s.FindObjectsFinal(s.handle), s.checkLoggedIn())
		}
	}
}

func (s session) read(object p11.ObjectHandle, attribute uint) ([]byte, error) {
	values, err := s.GetAttributeValue(s.handle, object, []*p11.Attribute{{Type: attribute}})
	if err != nil {
		return nil, err
	}
	return values[0].Value, nil
}

// readOptional returns nothing for an attribute that the object does not have.
func (s session) readOptional(object p11.ObjectHandle, attribute uint) ([]byte, error) {
	value, err := s.read(object, attribute)
	if is(err, p11.CKR_ATTRIBUTE_TYPE_INVALID) {
		return nil, nil
	}
	return value, err
}

func (s session) readFlag(object p11.ObjectHandle, attribute uint) (bool, error) {
	value, err := s.readOptional(object, attribute)
	return len(value) == 1 && value[0] != 0, err
}

func (s session) readNumber(object p11.ObjectHandle, attribute uint) (uint, error) {
	value, err := s.read(object, attribute)
	return uint(binary.NativeEndian.Uint64(append(value, make([]byte, 8)...))), err
}
