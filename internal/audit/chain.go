// Package audit records what was done: changes in a chain that is kept in the
// store, and calls in a log.
//
// Every write to a store adds an event, and each event holds the MAC of the one
// before. The MAC of the last event therefore names a store's whole history.
package audit

import (
	"bytes"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
)

// A Chain is the keys and the end of a chain of events. It is kept sealed, so
// that events can be neither changed nor cut off.
type Chain struct {
	Key     []byte       `json:"key"`
	Count   int64        `json:"count"`
	Last    []byte       `json:"last"`
	Earlier []EarlierKey `json:"earlier,omitempty"`
}

// An EarlierKey authenticates events up to a number, and no later one.
type EarlierKey struct {
	Key   []byte `json:"key"`
	Until int64  `json:"until"`
}

// A storedEvent is the body of a row. Sealing draws a nonce, so no two histories
// have an event in common after they have parted.
type storedEvent struct {
	Event
	Sealed []byte `json:"sealed,omitzero"` // the particulars
}

const particularsPurpose = "signet audit particulars"

// ErrBroken reports events that are not as they were written.
var ErrBroken = errors.New("the audit chain is broken")

// NewChain returns a chain with no events.
func NewChain() Chain {
	c := Chain{Key: make([]byte, sha256.Size)}
	rand.Read(c.Key)
	return c
}

// Rekey returns the chain with a new key for the events to come. Whoever has an
// old key can make none of those, and the first of them pins all before it.
func (c Chain) Rekey() Chain {
	c.Earlier = append(slices.Clip(c.Earlier), EarlierKey{c.Key, c.Count})
	c.Key = NewChain().Key
	return c
}

func (c Chain) keyOf(number int64) []byte {
	for _, earlier := range c.Earlier {
		if number <= earlier.Until {
			return earlier.Key
		}
	}
	return c.Key
}

func mac(key, body []byte) []byte {
	h := hmac.New(sha256.New, key)
	h.Write(body)
	return h.Sum(nil)
}

// Append writes an event, and returns the chain that ends in it.
func (c Chain) Append(tx store.Writer, e Event) (Chain, error) {
	e.Number, e.Previous = c.Count+1, c.Last
	box, err := seal.Derive(c.Key, particularsPurpose)
	if err != nil {
		return c, err
	}
	particulars, err := json.Marshal(e.Particulars)
	if err != nil {
		return c, err
	}
	body, err := json.Marshal(storedEvent{e, box.Seal(particulars, nil)})
	if err != nil {
		return c, err
	}
	c.Count, c.Last = e.Number, mac(c.Key, body)
	return c, tx.Append(store.Event{Number: e.Number, Name: e.Key, Body: body, MAC: c.Last})
}

// Read returns the event in a row, if the row is authentic.
func (c Chain) Read(row store.Event) (Event, error) {
	e, err := c.authenticate(row)
	if err != nil || e.Sealed == nil {
		return e.Event, err
	}
	box, err := seal.Derive(c.keyOf(row.Number), particularsPurpose)
	if err != nil {
		return Event{}, err
	}
	particulars, err := box.Unseal(e.Sealed, nil)
	if err != nil || json.Unmarshal(particulars, &e.Particulars) != nil {
		return Event{}, edited(row)
	}
	return e.Event, nil
}

func (c Chain) authenticate(row store.Event) (e storedEvent, err error) {
	if !hmac.Equal(row.MAC, mac(c.keyOf(row.Number), row.Body)) || json.Unmarshal(row.Body, &e) != nil || e.Number != row.Number || e.Key != row.Name {
		return storedEvent{}, edited(row)
	}
	return e, nil
}

func edited(row store.Event) error {
	return fmt.Errorf("%w: event %d was edited", ErrBroken, row.Number)
}

// Verify checks every event, and that they lead to the chain's end.
func (c Chain) Verify(tx store.Reader) error { return c.Continues(tx, Chain{}, func(Event, []byte) {}) }

// Continues proves that events lead from the end of an earlier chain to c's. It visits each
// with its MAC, and without its particulars.
func (c Chain) Continues(tx store.Reader, earlier Chain, visit func(e Event, mac []byte)) error {
	count, last := earlier.Count, earlier.Last
	err := tx.Events(store.EventQuery{After: count}, func(row store.Event) error {
		e, err := c.authenticate(row)
		count++
		switch {
		case err != nil:
			return err
		case e.Number != count:
			return fmt.Errorf("%w: event %d is missing", ErrBroken, count)
		case !bytes.Equal(e.Previous, last):
			return fmt.Errorf("%w: event %d does not follow the one before", ErrBroken, count)
		}
		last = row.MAC
		visit(e.Event, row.MAC)
		return nil
	})
	if err == nil && !bytes.Equal(last, c.Last) {
		return fmt.Errorf("%w: it should end in event %d, and its last, event %d, is not that one", ErrBroken, c.Count, count)
	}
	return err
}

// EndIsIn reports whether a store has the chain's last event. It needs no key of
// that store, and proves nothing about what follows the event.
func (c Chain) EndIsIn(tx store.Reader) (found bool, err error) {
	if c.Count == 0 {
		return true, nil
	}
	err = tx.Events(store.EventQuery{After: c.Count - 1, Limit: 1}, func(row store.Event) error {
		found = bytes.Equal(row.MAC, c.Last)
		return nil
	})
	return found, err
}

// Until returns the chain as it was when it had so many events. Only [Chain.Continues]
// proves that.
func (c Chain) Until(tx store.Reader, count int64) (Chain, error) {
	c.Count, c.Last = count, nil
	err := tx.Events(store.EventQuery{After: count - 1, Before: count + 1}, func(row store.Event) error {
		c.Last = row.MAC
		return nil
	})
	return c, err
}
