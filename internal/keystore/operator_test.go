package keystore_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"pgregory.net/rapid"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/keystore/offline"
	"github.com/signet-kms/signet/internal/store"
	"github.com/signet-kms/signet/internal/store/seal"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// This file is what the operator does in TestSequences, by the manual.

func copyFile(from, to string) {
	expect.Must(0, os.WriteFile(to, expect.Must(os.ReadFile(from)), 0o600))
}

func (m *model) newRootKey() seal.File {
	root := seal.File{Path: filepath.Join(m.folder, fmt.Sprint("root-", len(m.rootKeys)))}
	expect.Must(0, os.WriteFile(root.Path, fmt.Appendf(nil, "%064x", 1+len(m.rootKeys)), 0o600))
	m.rootKeys = append(m.rootKeys, root)
	return root
}

func (m *model) head() (head store.Head) {
	expect.Must(0, m.connect().View(m.ctx, func(tx store.Reader) (err error) {
		head, err = tx.Head()
		return err
	}))
	return head
}

// rootKey returns the one that the store is under.
func (m *model) rootKey() seal.File {
	envelope := m.head().Envelope
	for _, root := range slices.Backward(m.rootKeys) {
		if root.Opens(envelope) {
			return root
		}
	}
	panic("the store is under a root key that it was never given")
}

// unseal opens a file with the root key that it was sealed under.
func (m *model) unseal(file []byte) (*seal.Stream, seal.File) {
	for _, root := range slices.Backward(m.rootKeys) {
		if content, err := seal.Decrypt(m.ctx, bytes.NewReader(file), root); err == nil {
			return content, root
		}
	}
	panic("a file is under a root key that the store was never given")
}

func (m *model) giveRootKey(s *server) {
	copyFile(m.rootKey().Path, s.rootKey().Path)
	_ = os.Remove(s.rootKey().Next().Path) // There may be none.
}

func (m *model) handOut(t *rapid.T) { m.giveRootKey(m.anyServer(t)) }

// mayBeInDoubt fails on an error, unless the database cannot confirm a commit.
func (m *model) mayBeInDoubt(t *rapid.T, work string, err error) {
	if err != nil && (!m.db.standbyDown || !m.db.synchronous) {
		t.Fatalf("%s: %v", work, err)
	}
}

func (m *model) reseal(t *rapid.T) {
	leaked := rapid.IntRange(0, 2).Draw(t, "leaked") == 2
	options, next := m.process(t, m.rootKey()), m.newRootKey()
	for _, s := range m.servers {
		if !rapid.Bool().Draw(t, "forgotten") {
			m.giveRootKey(s)
			copyFile(next.Path, s.rootKey().Next().Path)
		}
	}
	var before versions
	if leaked {
		before = m.view(m.fresh(t))
		m.surprise("sig")
		for _, name := range keyNames {
			m.mayWithdrawAll(name)
		}
	}
	m.now = m.now.Add(time.Millisecond)
	_, err := reseal(m.ctx, options, next, leaked)
	m.mayBeInDoubt(t, "resealing", err)
	// A write that no server has seen is lost for good with an asynchronous primary.
	if err == nil && (m.db.synchronous || m.file != nil || m.sync(t, m.anyServer(t))) {
		m.didWithdraw(before, true, m.now)
	}
}

func (m *model) upgrade(t *rapid.T) {
	_, err := offline.Upgrade(m.ctx, offlineOf(m.process(t, m.rootKey())))
	m.mayBeInDoubt(t, "upgrading", err)
}

// copyLostFiles copies each file away as soon as it is there.
func (m *model) copyLostFiles() {
	for _, file := range m.saved() {
		if !slices.ContainsFunc(m.copies, func(other []byte) bool { return bytes.Equal(file, other) }) {
			m.copies = append(m.copies, file)
		}
	}
}

// recoverFile does what the command's refusals advise, until it succeeds.
func (m *model) recoverFile(t *rapid.T, file []byte) {
	m.now = m.now.Add(time.Millisecond)
	m.mayWithdrawByRecovery(t)
	run := func(root, earlier seal.RootKey) error {
		content, _ := m.unseal(file)
		return expect.Err(recoverFile(m.ctx, m.process(t, root), earlier, content))
	}
	err := run(m.rootKey(), nil)
	if errors.Is(err, fault.NotAllowed) {
		m.upgrade(t)
		err = run(m.rootKey(), nil)
	}
	if errors.Is(err, offline.ErrLostReseal) {
		_, later := m.unseal(file)
		err = run(later, m.rootKey())
	}
	m.mayBeInDoubt(t, "recovering", err)
}

// recoverOne takes any file that was ever saved, needed or not.
func (m *model) recoverOne(t *rapid.T) {
	if len(m.copies) == 0 {
		t.Skip("nothing was saved")
	}
	m.recoverFile(t, m.copies[rapid.IntRange(0, len(m.copies)-1).Draw(t, "file")])
}

// recoverAll follows the manual, in a database that is well again.
func (m *model) recoverAll(t *rapid.T) {
	m.db.standbyDown = false
	for _, s := range m.servers {
		s.setCut(false)
		m.sync(t, s)
	}
	order := make([]int, len(m.copies))
	for i := range order {
		order[i] = i
	}
	for _, i := range rapid.Permutation(order).Draw(t, "files") {
		m.recoverFile(t, m.copies[i])
	}
	for _, s := range m.servers {
		if m.giveRootKey(s); !m.sync(t, s) && s.sawLeak { // Nothing else has kept that write.
			expect.Must(0, os.Remove(s.dir.Seen()))
			m.start(t, s)
		}
		if !m.sync(t, s) {
			t.Fatalf("a server has not recovered:\n%s", m.log)
		}
	}
	m.db.replicate()
	if m.lossy {
		m.lossy, m.former, m.requests = false, nil, nil
		m.noteRecovery(m.now)
	}
}

func (m *model) backUpOrRestore(t *rapid.T) {
	if m.lossy {
		t.Skip("a backup of the store is not whole")
	}
	if m.backup == nil || rapid.Bool().Draw(t, "back up") {
		m.backUp(t, m.anyServer(t))
		return
	}
	m.db, m.former = newDatabase(m.db.synchronous), nil
	if m.file != nil {
		m.newFile()
	}
	content, _ := m.unseal(m.backup)
	if _, err := restore(m.ctx, m.connect(), m.newRootKey(), content); err != nil {
		t.Fatalf("restoring: %v", err)
	}
	m.db.replicate()
	m.facts, m.requests, m.sets, m.copies = m.backupFacts.clone(), nil, nil, nil
	for _, s := range m.servers {
		for path := range expect.Must(s.dir.Lost()) {
			expect.Must(0, os.Remove(path))
		}
		clear(s.revoked)
		m.giveRootKey(s)
		m.start(t, s)
	}
}

// backUp runs on a server's machine, with its root key files.
func (m *model) backUp(t *rapid.T, s *server) {
	var file bytes.Buffer
	_, err := offline.Backup(m.ctx, m.connect(), s.rootKey(), &file, nil)
	switch {
	case errors.Is(err, seal.ErrWrongRootKey):
		return
	case err != nil:
		t.Fatalf("backing up: %v", err)
	}
	if _, under := m.unseal(file.Bytes()); under != m.rootKey() {
		t.Fatalf("a backup is sealed under %s, and the store under %s", under.Path, m.rootKey().Path)
	}
	m.backup, m.backupFacts = file.Bytes(), m.clone()
}
