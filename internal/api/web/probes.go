package web

import (
	"fmt"
	"net/http"
)

func serveAlive(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ok") }

// serveReady lists the parts. With ?strict, any that is down makes it fail.
func (s *site) serveReady(w http.ResponseWriter, r *http.Request) {
	ready, parts := s.Health.Report(r.Context())
	verdict, report := "ok", ""
	for _, part := range parts {
		state := "up"
		if !part.Up {
			verdict, state = "degraded", "down"
		}
		report += part.Name + " " + state + "\n"
	}
	if !ready {
		verdict = "not ready"
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if !ready || verdict == "degraded" && r.URL.Query().Has("strict") {
		w.WriteHeader(http.StatusServiceUnavailable)
	}
	fmt.Fprint(w, verdict, "\n", report)
}
