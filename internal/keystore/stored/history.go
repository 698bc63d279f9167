package stored

import (
	"encoding/hex"
	"slices"
	"strings"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/store"
)

// A history is named by the MAC of its last event, in hex.

// HistoryID names the history that ends in s.
func (s *State) HistoryID() string { return hex.EncodeToString(s.Audit.Last) }

// A Standing says whether a store has the writes of some history.
type Standing int

// The standings.
const (
	Lacking   Standing = iota
	Continued          // its own history has them
	Recovered          // a recovery has taken them in
)

// StandingOf finds a history by its ID, or by the start of that. Last is the number of its
// last event. If that is 0, as it is not known, the whole chain is read.
func (s *State) StandingOf(tx store.Reader, id string, last int64) (standing Standing, err error) {
	names := func(mac []byte) bool {
		text := hex.EncodeToString(mac)
		return strings.HasPrefix(text, id) || len(mac) == audit.MarkSize && strings.HasPrefix(id, text)
	}
	query := store.EventQuery{}
	if last > 0 {
		query = store.EventQuery{After: last - 1, Limit: 1}
	}
	err = tx.Events(query, func(row store.Event) error {
		if names(row.MAC) {
			standing = Continued
		}
		return nil
	})
	switch {
	case err != nil:
		return Lacking, err
	case standing == Continued || id == "": // Every store has the history with no events.
		return Continued, nil
	case slices.ContainsFunc(s.Recovered, func(other string) bool { return strings.HasPrefix(other, id) }):
		return Recovered, nil
	}
	// The file of a replica that was further ahead has this history in it.
	trails, err := s.RecoveredTrails(tx)
	for _, trail := range trails {
		for _, mark := range trail.All {
			if names(mark) {
				return Recovered, nil
			}
		}
	}
	return Lacking, err
}

// RecoveredTrails returns the lost events that each recovery has taken in.
func (s *State) RecoveredTrails(tx store.Reader) (trails []audit.Trail, err error) {
	err = tx.Events(store.EventQuery{Unnamed: true}, func(row store.Event) error {
		e, err := s.Audit.Read(row)
		trails = append(trails, e.Recovered)
		return err
	})
	return trails, err
}
