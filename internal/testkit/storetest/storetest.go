// Package storetest is the contract suite that every store runs.
package storetest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A Database is where a store under test keeps its rows.
type Database struct {
	Open func() store.Store
	// Exec runs SQL behind the store's back.
	Exec func(statements string) error
}

// Run checks a store. NewDatabase makes an empty database for each test.
func Run(t *testing.T, newDatabase func(*testing.T) Database) {
	for name, test := range map[string]func(*testing.T, store.Store, Database){
		"a write survives reopening":      testDurable,
		"records since a number":          testSince,
		"a write of any size":             testLarge,
		"only silence tries the patience": testPatience,
		"a failed write leaves no trace":  testRollback,
		"writes take turns":               testSerial,
		"a read sees one state":           testSnapshot,
		"names are data":                  testNames,
		"events keep their order":         testEvents,
		"an ended context stops it":       testCancel,
		"there is one head row":           testHeadRows,
		"the durable mark only rises":     testMark,
		"usage stays out of the history":  testUsage,
	} {
		t.Run(name, func(t *testing.T) {
			db := newDatabase(t)
			s := db.Open()
			defer s.Close()
			test(t, s, db)
		})
	}
}

// write puts records as one write, and advances the head.
func write(ctx context.Context, s store.Store, records ...store.Record) error {
	return s.Update(ctx, func(tx store.Writer) error {
		head, err := tx.Head()
		if err != nil {
			return err
		}
		head = store.Head{Seq: head.Seq + 1, Envelope: []byte("envelope\x00"), Sealed: []byte("head\xff")}
		for _, r := range records {
			r.Seq = head.Seq
			if err := tx.Put(store.Versions, r); err != nil {
				return err
			}
		}
		return tx.SetHead(head)
	})
}

func record(name string, version uint32, sealed string) store.Record {
	return store.Record{Name: name, Number: version, Sealed: []byte(sealed)}
}

// dump describes the head and the records written after seq.
func dump(tx store.Reader, seq int64) string {
	var rows []string
	head, err := tx.Head()
	err = errors.Join(err, tx.Records(store.Versions, seq, func(r store.Record) error {
		rows = append(rows, fmt.Sprintf("%s/%d@%d=%s", r.Name, r.Number, r.Seq, r.Sealed))
		return nil
	}))
	if err != nil {
		return err.Error()
	}
	slices.Sort(rows)
	return fmt.Sprint(head.Seq, rows)
}

func holds(t *testing.T, s store.Store, seq int64, want string) {
	t.Helper()
	expect.OK(t, s.View(t.Context(), func(tx store.Reader) error {
		expect.Equal(t, "contents", dump(tx, seq), want)
		return nil
	}))
}

func testDurable(t *testing.T, s store.Store, db Database) {
	holds(t, s, 0, "0 []")
	expect.OK(t, write(t.Context(), s, record("a", 0, "k\x00\xff"), record("a", 1, "v")))
	expect.OK(t, s.Close())
	s = db.Open()
	defer s.Close()
	holds(t, s, 0, "1 [a/0@1=k\x00\xff a/1@1=v]")
	expect.OK(t, s.View(t.Context(), func(tx store.Reader) error {
		head, err := tx.Head()
		expect.Equal(t, "head", string(head.Envelope)+string(head.Sealed), "envelope\x00head\xff")
		return err
	}))
}

func testSince(t *testing.T, s store.Store, _ Database) {
	expect.OK(t, write(t.Context(), s, record("a", 0, "old"), record("a", 1, "v"), record("b", 1, "w")))
	expect.OK(t, write(t.Context(), s, record("a", 0, "new")))
	holds(t, s, 1, "2 [a/0@2=new]")
	holds(t, s, 2, "2 []")
	expect.OK(t, s.Update(t.Context(), func(tx store.Writer) error { return tx.DeleteNumbered(store.Versions, "a") }))
	holds(t, s, 0, "2 [a/0@2=new b/1@1=w]")
}

func testRollback(t *testing.T, s store.Store, _ Database) {
	expect.OK(t, write(t.Context(), s, record("a", 1, "kept")))
	failure := errors.New("failure")
	err := s.Update(t.Context(), func(tx store.Writer) error {
		expect.OK(t, errors.Join(tx.DeleteNumbered(store.Versions, "a"), tx.Put(store.Versions, store.Record{Name: "b", Seq: 2, Sealed: []byte("x")}), tx.SetHead(store.Head{Seq: 2})))
		return failure
	})
	expect.Refused(t, err, failure)
	expect.Equal(t, "uncertain", errors.Is(err, store.ErrUncertain), false)
	holds(t, s, 0, "1 [a/1@1=kept]")
}

func testSerial(t *testing.T, s store.Store, _ Database) {
	var writers sync.WaitGroup
	for range 24 {
		writers.Go(func() {
			if err := write(t.Context(), s, record("a", 0, "x")); err != nil {
				t.Error(err)
			}
		})
	}
	writers.Wait()
	holds(t, s, 0, "24 [a/0@24=x]")
}

func testSnapshot(t *testing.T, s store.Store, _ Database) {
	expect.OK(t, write(t.Context(), s, record("a", 0, "before")))
	expect.OK(t, s.View(t.Context(), func(tx store.Reader) error {
		before := dump(tx, 0)
		expect.OK(t, write(t.Context(), s, record("a", 0, "after")))
		expect.Equal(t, "contents", dump(tx, 0), before)
		return nil
	}))
	holds(t, s, 0, "2 [a/0@2=after]")
}

func testNames(t *testing.T, s store.Store, _ Database) {
	const odd = `'; DROP TABLE signet_versions; --%`
	expect.OK(t, write(t.Context(), s, record(odd, 1, "x"), record("A", 1, "upper"), record("a", 1, "lower")))
	expect.OK(t, s.Update(t.Context(), func(tx store.Writer) error { return tx.DeleteNumbered(store.Versions, "%") }))
	holds(t, s, 0, "1 ["+odd+"/1@1=x A/1@1=upper a/1@1=lower]")
}

func testCancel(t *testing.T, s store.Store, _ Database) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	expect.Refused(t, write(ctx, s, record("a", 0, "x")), context.Canceled)
	expect.Refused(t, s.View(ctx, func(store.Reader) error { return nil }), context.Canceled)
	holds(t, s, 0, "0 []")
}

func testEvents(t *testing.T, s store.Store, _ Database) {
	add := func(number int64, name string) error {
		return s.Update(t.Context(), func(tx store.Writer) error {
			return tx.Append(store.Event{Number: number, Name: name, Body: []byte{0}, MAC: []byte{0xff}})
		})
	}
	expect.OK(t, errors.Join(add(10, "a"), add(2, "b"), add(1, "a"), add(11, "")))
	expect.Fails(t, add(2, "c"))
	for q, want := range map[store.EventQuery]string{
		{}:                            "1a 2b 10a 11 ",
		{Unnamed: true}:               "11 ",
		{After: 1, Limit: 1}:          "2b ",
		{Name: "a"}:                   "1a 10a ",
		{Name: "%"}:                   "",
		{Before: 10}:                  "1a 2b ",
		{After: 1, Before: 10}:        "2b ",
		{Before: 1}:                   "",
		{NewestFirst: true}:           "11 10a 2b 1a ",
		{NewestFirst: true, Limit: 2}: "11 10a ",
		{NewestFirst: true, Before: 10, Limit: 1}:  "2b ",
		{NewestFirst: true, Name: "a", Before: 11}: "10a 1a ",
	} {
		got := ""
		expect.OK(t, s.View(t.Context(), func(tx store.Reader) error {
			return tx.Events(q, func(e store.Event) error {
				expect.Equal(t, "content", string(e.Body)+string(e.MAC), "\x00\xff")
				got += fmt.Sprint(e.Number, e.Name, " ")
				return nil
			})
		}))
		expect.Equal(t, fmt.Sprint(q), got, want)
	}
}

func testHeadRows(t *testing.T, s store.Store, db Database) {
	expect.OK(t, db.Exec(`ALTER TABLE signet_head RENAME TO original; CREATE TABLE signet_head AS SELECT * FROM original`))
	for _, damage := range []string{`INSERT INTO signet_head SELECT * FROM original`, `DELETE FROM signet_head`} {
		expect.OK(t, db.Exec(damage))
		err := s.View(t.Context(), func(tx store.Reader) error { return expect.Err(tx.Head()) })
		expect.Refused(t, err, store.ErrDamaged, "head rows")
		err = s.Update(t.Context(), func(tx store.Writer) error { return tx.SetHead(store.Head{Seq: 1}) })
		expect.Refused(t, err, store.ErrDamaged, "signet_head")
	}
}

func testUsage(t *testing.T, s store.Store, _ Database) {
	const writers, part = 8, 7
	expect.OK(t, write(t.Context(), s))
	var group sync.WaitGroup
	for range writers {
		group.Go(func() {
			err := s.UpdateAside(t.Context(), func(tx store.Writer) error {
				locking := tx.LockUsage()
				r, err := tx.Record(store.Usage, "", part)
				r.Seq, r.Sealed = r.Seq+1, append(r.Sealed, 'x')
				return errors.Join(locking, err, tx.Put(store.Usage, r))
			})
			if err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
	expect.OK(t, s.View(t.Context(), func(tx store.Reader) error {
		expect.Equal(t, "stamps", fmt.Sprint(expect.Must(tx.Seqs(store.Usage, ""))), "map[7:8]")
		expect.Equal(t, "content", string(expect.Must(tx.Record(store.Usage, "", part)).Sealed), "xxxxxxxx")
		expect.Equal(t, "the head", expect.Must(tx.Head()).Seq, 1)
		return tx.Records(store.Versions, 0, func(r store.Record) error { return fmt.Errorf("%s is among the keys", r.Name) })
	}))
}

func testLarge(t *testing.T, s store.Store, _ Database) {
	const count = 20_000 // more than a statement has parameters for
	var records []store.Record
	for n := range uint32(count) {
		records = append(records, record("a", n, "old"), record("a", n-n%2, "new"))
	}
	expect.OK(t, write(t.Context(), s, records...))
	contents := map[string]int{}
	expect.OK(t, s.View(t.Context(), func(tx store.Reader) error {
		return tx.Records(store.Versions, 0, func(r store.Record) error { contents[string(r.Sealed)]++; return nil })
	}))
	expect.Equal(t, "contents", fmt.Sprint(contents), fmt.Sprint(map[string]int{"new": count / 2, "old": count / 2}))
}

func testPatience(t *testing.T, s store.Store, _ Database) {
	const limit = time.Second
	ctx, cancel := store.WithPatience(t.Context(), limit)
	defer cancel()
	expect.OK(t, s.Update(ctx, func(tx store.Writer) error {
		// This write waits for the one around it, which therefore takes longer than the limit.
		blocked, cancel := store.WithPatience(t.Context(), 2*limit)
		defer cancel()
		expect.Refused(t, write(blocked, s), store.ErrSilent)
		return tx.SetHead(store.Head{Seq: 7})
	}))
	holds(t, s, 0, "7 []")
}

func testMark(t *testing.T, s store.Store, _ Database) {
	for _, step := range []struct{ mark, want int64 }{{0, 0}, {2, 2}, {1, 2}, {3, 3}} {
		expect.OK(t, s.UpdateAside(t.Context(), func(tx store.Writer) error { return tx.SetDurable(step.mark) }))
		expect.OK(t, s.View(t.Context(), func(tx store.Reader) error {
			expect.Equal(t, "the durable write", expect.Must(tx.Durable()), step.want)
			return nil
		}))
	}
	holds(t, s, 0, "0 []")
}
