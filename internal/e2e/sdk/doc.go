// Package sdk tests the client of each language against the real binary. README.md
// says how.
package sdk
