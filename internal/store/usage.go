package store

import (
	"context"
)

// UsageName is the name of the records that hold usage counts. Their Version is the
// number of a part, and their Seq a negative stamp that is new with each write. So
// no reader of keys asks for them, and they need no migration, after which a replica
// of the first release could not start.
const UsageName = "/usage"

// UpdateUsage implements [Store].
func (s *SQL) UpdateUsage(ctx context.Context, write func(Writer) error) error {
	return s.update(ctx, s.FirstOfUsage, "", func(tx Writer) error {
		if err := tx.LockUsage(); err != nil {
			return err
		}
		return write(tx)
	})
}

func (t *transaction) LockUsage() error { return t.exec(t.UsageLock) }

func (t *transaction) UsageStamps() (map[uint32]int64, error) {
	var r Record
	stamps := map[uint32]int64{}
	return stamps, t.each(`SELECT version, seq FROM signet_records WHERE name = $1`, []any{UsageName}, []any{&r.Version, &r.Seq}, func() error {
		stamps[r.Version] = r.Seq
		return nil
	})
}

func (t *transaction) UsageRecord(part uint32) (Record, error) {
	r := Record{Name: UsageName, Version: part}
	err := t.each(`SELECT seq, sealed FROM signet_records WHERE name = $1 AND version = $2`, []any{UsageName, int64(part)}, []any{&r.Seq, &r.Sealed}, func() error { return nil })
	return r, err
}
