// Package console is the read-only pages at /ui/.
//
// The server only hands out files. They run in the browser as a client of the JSON
// API, with the viewer's own credential, and so can show nothing beyond its grants.
package console

import (
	"embed"
	"net/http"
	"path"
	"strings"
)

// Path is where the console is served.
const Path = "/ui/"

//go:embed static
var files embed.FS

// policy lets a page load only the console's files and call only its server. With no
// Trusted Types allowed, no script can turn a string into markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// contentTypes does not rely on the system's table, which may give scripts a type that browsers refuse.
var contentTypes = map[string]string{
	".html": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

// Serve answers a request for one of the files.
func Serve(w http.ResponseWriter, r *http.Request) {
	name := strings.TrimPrefix(r.URL.Path, Path)
	if name == "" {
		name = "index.html"
	}
	header := w.Header()
	header.Set("Content-Security-Policy", policy)
	header.Set("Cross-Origin-Opener-Policy", "same-origin")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Cache-Control", "no-store")
	content, err := files.ReadFile("static/" + name)
	if err != nil {
		http.NotFound(w, r)
		return
	}
	header.Set("Content-Type", contentTypes[path.Ext(name)])
	_, _ = w.Write(content) //nolint:gosec // The content is embedded. Writing fails only if the caller has gone.
}
