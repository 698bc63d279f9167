//go:build cgo

package pkcs11

import (
	"errors"
	"fmt"
	"time"

	p11 "github.com/miekg/pkcs11"

	"github.com/signet-kms/signet/internal/textfile"
)

// A login is one connection to the token. Sessions and object handles mean
// something only within theirs.
type login struct {
	slot       uint
	anchor     p11.SessionHandle // A token logs out when its last session closes.
	idle       chan p11.SessionHandle
	mechanisms map[uint]bool
}

// reconnect replaces a login that was lost, or that is nil. With reset, it
// initializes the library afresh too.
func (p *Provider) reconnect(lost *login, reset bool) error {
	// No session is in use meanwhile, so a number that the token gives out
	// again cannot be mistaken for an old one.
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.closed:
		return errors.New("the provider is closed")
	case p.current != lost && p.current != nil:
		return nil
	case p.failure != nil && time.Since(p.failedAt) < time.Second:
		return p.failure
	}
	p.disconnect()
	p.current, p.failure = p.connect(reset || p.failure != nil)
	p.failedAt = time.Now()
	return p.failure
}

func (p *Provider) disconnect() {
	if l := p.current; l != nil {
		for len(l.idle) > 0 {
			_ = p.module.CloseSession(<-l.idle)
		}
		_ = p.module.CloseSession(l.anchor)
	}
	p.current = nil
}

func (p *Provider) connect(reset bool) (*login, error) {
	pin, err := textfile.ReadSecret(p.config.PINFile)
	if err != nil {
		return nil, err
	}
	if err := p.pins.check(pin); err != nil {
		return nil, err
	}
	if err := p.module.start(reset); err != nil {
		return nil, fmt.Errorf("initializing the module: %w", err)
	}
	l := &login{idle: make(chan p11.SessionHandle, cap(p.turns)), mechanisms: map[uint]bool{}}
	if l.slot, err = p.findToken(); err != nil {
		return nil, err
	}
	mechanisms, err := p.module.GetMechanismList(l.slot)
	if err != nil {
		return nil, err
	}
	for _, m := range mechanisms {
		l.mechanisms[m.Mechanism] = true
	}
	if l.anchor, err = p.openSession(l); err != nil {
		return nil, err
	}
	if err := p.sendPIN(l, pin); err != nil {
		_ = p.module.CloseSession(l.anchor)
		return nil, err
	}
	return l, nil
}

func (p *Provider) sendPIN(l *login, pin []byte) error {
	before, err := p.module.GetTokenInfo(l.slot)
	if err != nil {
		return err
	}
	if err = p.module.Login(l.anchor, p11.CKU_USER, string(pin)); err == nil || is(err, p11.CKR_USER_ALREADY_LOGGED_IN) {
		p.pins.forget(pin)
		return nil
	}
	const wrongTries = p11.CKF_USER_PIN_COUNT_LOW | p11.CKF_USER_PIN_FINAL_TRY | p11.CKF_USER_PIN_LOCKED
	after, infoErr := p.module.GetTokenInfo(l.slot)
	raised := after.Flags &^ before.Flags
	return p.pins.record(pin, err, infoErr == nil && raised&wrongTries != 0)
}

func (p *Provider) findToken() (uint, error) {
	slots, err := p.module.GetSlotList(true)
	if err != nil {
		return 0, err
	}
	var found []uint
	for _, slot := range slots {
		info, err := p.module.GetTokenInfo(slot)
		if err != nil || info.Label != p.config.TokenLabel {
			continue
		}
		// A server that is restarted in a loop forgets what was refused.
		if info.Flags&(p11.CKF_USER_PIN_FINAL_TRY|p11.CKF_USER_PIN_LOCKED) != 0 {
			return 0, errors.New("the token's PIN is locked, or one wrong try from it; log in once with the vendor's tool")
		}
		found = append(found, slot)
	}
	if len(found) != 1 {
		return 0, fmt.Errorf("%d tokens have the label %q, and one must", len(found), p.config.TokenLabel)
	}
	return found[0], nil
}

func (p *Provider) openSession(l *login) (p11.SessionHandle, error) {
	return p.module.OpenSession(l.slot, p11.CKF_SERIAL_SESSION|p11.CKF_RW_SESSION)
}
