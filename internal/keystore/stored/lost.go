package stored

import (
	"io"
	"iter"
	"time"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/audit"
	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/usage"
)

// A file of lost keys has a [History], and then every key that the server held.

// A History is one that a server saw.
type History struct {
	StoreID string `json:"store_id"`
	ID      string `json:"id"`
	Format  int    `json:"format"`
	// Trail is its last events, or empty if they are not known.
	Trail audit.Trail `json:"trail"`
	// Reseals counts its rotations of the root key, and Envelope is under the last of those.
	Reseals  int         `json:"reseals,omitzero"`
	Envelope []byte      `json:"envelope"`
	Leaks    []time.Time `json:"leaks,omitempty"`
	// Recovered names the histories that were merged into it.
	Recovered []string `json:"recovered,omitempty"`
}

// Lost is what a file of lost keys holds.
type Lost struct {
	History
	Keys  []*key.Key
	Usage map[usage.ID]usage.Totals
}

type lostKey struct {
	Name     string        `json:"name"`
	Seq      int64         `json:"seq"`
	Key      Key           `json:"key"`
	Versions []lostVersion `json:"versions"`
}

type lostVersion struct {
	Seq     int64        `json:"seq"`
	Version Version      `json:"version"`
	Usage   usage.Totals `json:"usage,omitzero"`
}

// WriteLost writes the content of a file of lost keys.
func (s *State) WriteLost(w io.Writer, trail audit.Trail, keys iter.Seq[*key.Key], totals func(usage.ID) usage.Totals) error {
	out := jsontext.NewEncoder(w)
	history := History{s.ID, s.HistoryID(), s.Format.Layout().Number, trail, len(s.Audit.Earlier), s.Row.Envelope, s.Leaks, s.Recovered}
	if err := putEntry(out, "history", history); err != nil {
		return err
	}
	for k := range keys {
		versions := convert(k.Versions(), func(v *key.Version) lostVersion {
			return lostVersion{v.Seq, Version(v.VersionRecord), totals(k.UsageID(v.Number))}
		})
		if err := putEntry(out, "key", lostKey{k.Name, k.Seq, KeyOf(k.Record), versions}); err != nil {
			return err
		}
	}
	return nil
}

// Take adds an entry of a file, and reports whether it is of a kind that [State.WriteLost] writes.
func (l *Lost) Take(entry Entry) (known bool, err error) {
	switch entry.Kind {
	case "history":
		return true, entry.Decode(&l.History)
	case "key":
		return true, l.takeKey(entry)
	}
	return false, nil
}

func (l *Lost) takeKey(entry Entry) error {
	var saved lostKey
	if err := entry.Decode(&saved); err != nil {
		return err
	}
	parts := key.Parts{Name: saved.Name, Seq: saved.Seq, Record: saved.Key.Record()}
	for i, v := range saved.Versions {
		parts.Versions = append(parts.Versions, &key.Version{Number: uint32(i + 1), Seq: v.Seq, VersionRecord: key.VersionRecord(v.Version)})
	}
	k, err := key.Assemble(parts, nil)
	if err != nil {
		return err
	}
	l.Keys = append(l.Keys, k)
	for i, v := range saved.Versions {
		if v.Usage == (usage.Totals{}) {
			continue
		}
		if l.Usage == nil {
			l.Usage = map[usage.ID]usage.Totals{}
		}
		l.Usage[k.UsageID(uint32(i+1))] = v.Usage
	}
	return nil
}
