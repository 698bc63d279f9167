package rpc

import "unsafe"

// Objects are text in the API and bytes in an operation, and can be megabytes.
// These two spare the copy. An operation never writes to an object that it is
// given, nor keeps one that it returns.

func bytesOf(object string) []byte { return unsafe.Slice(unsafe.StringData(object), len(object)) } //nolint:gosec // As above.

func textOf(object []byte) string { return unsafe.String(unsafe.SliceData(object), len(object)) } //nolint:gosec // As above.
