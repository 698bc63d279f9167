package store

import (
	"context"
	"encoding/binary"
)

// The mark of the last durable head is a row of signet_records with the
// sequence number 0, which no reader of records asks for. A table of its own
// would need a migration, after which a replica of the first release could not
// start. The mark only saves work: without it, a reader makes a commit of its
// own to learn the same.
const markName = "/durable"

// MarkDurable implements [Shared.MarkDurable]. First is an optional statement
// that begins the transaction.
func (s *SQL) MarkDurable(ctx context.Context, head Head, first string) error {
	return s.update(ctx, first, "", func(tx Writer) error {
		mark := append(binary.BigEndian.AppendUint64(nil, uint64(head.Seq)), head.Sealed...)
		return tx.(*transaction).exec(`INSERT INTO signet_records (name, version, seq, sealed) SELECT $1, 0, 0, $2 FROM signet_head WHERE sealed = $3
			ON CONFLICT (name, version) DO UPDATE SET sealed = excluded.sealed`, markName, mark, head.Sealed)
	})
}

func (t *transaction) DurableHead() (h Head, err error) {
	const seqSize = 8
	var mark []byte
	err = t.each(`SELECT sealed FROM signet_records WHERE name = $1 AND version = 0`, []any{markName}, []any{&mark}, func() error {
		if len(mark) > seqSize {
			h = Head{Seq: int64(binary.BigEndian.Uint64(mark)), Sealed: mark[seqSize:]}
		}
		return nil
	})
	return h, err
}
