package audit

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json"

	"github.com/signet-kms/signet/internal/store"
)

// A Trail is a run of a chain's events, each known by the start of its MAC. It shows
// where two histories parted. It proves nothing, so it is only kept where it is sealed.
type Trail struct {
	After int64  `json:"after"` // the number of the event before its first
	Marks []byte `json:"marks"`
}

// MarkSize is how many bytes of a MAC a trail keeps.
const MarkSize = 8

// End returns the number of the trail's last event.
func (t Trail) End() int64 { return t.After + int64(len(t.Marks)/MarkSize) }

// Add extends the trail by an event. If that is not the next one, the trail starts anew.
func (t *Trail) Add(number int64, mac []byte) {
	if number != t.End()+1 {
		*t = Trail{After: number - 1}
	}
	var mark [MarkSize]byte
	copy(mark[:], mac)
	t.Marks = append(t.Marks, mark[:]...)
}

// All visits the number and the mark of each event.
func (t Trail) All(visit func(int64, []byte) bool) {
	for n := t.After + 1; n <= t.End(); n++ {
		if !visit(n, t.mark(n)) {
			return
		}
	}
}

func (t Trail) mark(number int64) []byte { return t.Marks[(number-t.After-1)*MarkSize:][:MarkSize] }

// Has reports whether the event with this number and MAC, or mark, is in the trail.
func (t Trail) Has(number int64, mac []byte) bool {
	return number > t.After && number <= t.End() && bytes.HasPrefix(mac, t.mark(number))
}

// Between returns a copy of the part that comes after one event, and ends with another.
func (t Trail) Between(after, last int64) Trail {
	after, last = max(after, t.After), min(last, t.End())
	if last <= after {
		return Trail{After: last}
	}
	return Trail{after, slices.Clone(t.Marks[(after-t.After)*MarkSize : (last-t.After)*MarkSize])}
}

// Tail returns the trail of the chain's last events.
func (c Chain) Tail(tx store.Reader, events int64) (t Trail, err error) {
	err = tx.Events(store.EventQuery{After: c.Count - events, Before: c.Count + 1}, func(row store.Event) error {
		t.Add(row.Number, row.MAC)
		return nil
	})
	return t, err
}

// UnknownLeak returns the last event of a store which says that every key was revoked, if it is
// neither in the trail nor before it. It needs no key of that store, and so proves nothing: it
// is only a reason to stop.
func (t Trail) UnknownLeak(tx store.Reader) (leak *store.Event, err error) {
	err = tx.Events(store.EventQuery{After: t.After, Unnamed: true}, func(row store.Event) error {
		var e Event
		if !t.Has(row.Number, row.MAC) && json.Unmarshal(row.Body, &e) == nil && e.Detail == RevokeKeys {
			leak = &row
		}
		return nil
	})
	return leak, err
}
