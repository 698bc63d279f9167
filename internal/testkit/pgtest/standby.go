//go:build unix

package pgtest

import "fmt"

// NewStandby starts a copy of the server that follows it asynchronously.
func (s *Server) NewStandby() *Server {
	s.t.Helper()
	standby := newServer(s.t, s.bin, s.password)
	standby.run("pg_basebackup", "-D", "data", "-d", s.url("postgres"), "-R", "--checkpoint=fast", "--no-sync", "--no-manifest")
	standby.port = freePort(s.t)
	standby.Resume()
	standby.CatchUp(s)
	return standby
}

// CatchUp waits until a standby shows all that its primary has committed.
func (s *Server) CatchUp(primary *Server) {
	s.t.Helper()
	position := Value[string](s.t, primary.url("postgres"), "SELECT pg_current_wal_flush_lsn()::text")
	s.await(fmt.Sprintf("pg_last_wal_replay_lsn() >= '%s'", position))
}

// PauseReplay makes a standby go on showing its present state.
func (s *Server) PauseReplay() {
	s.t.Helper()
	s.exec("SELECT pg_wal_replay_pause()")
	s.await("pg_get_wal_replay_pause_state() = 'paused'")
}

// Promote makes a standby a primary, with all that it has received.
func (s *Server) Promote() {
	s.t.Helper()
	s.exec("SELECT pg_promote(wait => false)")
	s.await("NOT pg_is_in_recovery()")
}

// SetSynchronous says whether commits wait for a standby. One that is made
// afterwards inherits the setting.
func (s *Server) SetSynchronous(on bool) {
	s.t.Helper()
	names := ""
	if on {
		names = "*"
	}
	s.Set("synchronous_standby_names", names)
	// Commits follow the setting only once the checkpointer has read it.
	s.exec("CHECKPOINT")
}

const waitingCommits = "FROM pg_stat_activity WHERE wait_event = 'SyncRep'"

// AwaitWaitingCommit returns once a commit is waiting for a standby.
func (s *Server) AwaitWaitingCommit() {
	s.t.Helper()
	s.await("EXISTS (SELECT " + waitingCommits + ")")
}

// CancelWaitingCommits ends every wait for a standby. PostgreSQL then reports
// those commits as done, with a warning.
func (s *Server) CancelWaitingCommits() {
	s.t.Helper()
	s.exec("SELECT pg_cancel_backend(pid) " + waitingCommits)
}
