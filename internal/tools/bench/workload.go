package main

import (
	"fmt"
	"slices"
	"strings"
)

// A workload is one row of the results.
type workload struct {
	verb, algorithm string
	size            int
	mode            string // "", "batch", "stream", or "single" for one caller
	// setup, if there is one, is measured beside a plain Signet and not beside the floor.
	setup setup
}

// A setup is a way of running Signet that costs more than the plain one.
type setup string

const (
	plain     setup = ""
	mutualTLS setup = "mtls"
	jwtCaller setup = "jwt-caller"
	audited   setup = "audit"
	overHTTP  setup = "json"
)

const batchSize = 100

// items is the operations in one call.
func (w workload) items() int {
	if w.mode == "batch" {
		return batchSize
	}
	return 1
}

func (w workload) callers() int {
	if w.mode == "single" {
		return 1
	}
	return *callers
}

func (w workload) name() string {
	parts := []string{string(w.setup), w.mode, w.verb, w.algorithm, map[int]string{2560: "2560B", 64 << 10: "64KiB", 640 << 10: "640KiB"}[w.size]}
	return strings.Join(slices.DeleteFunc(parts, func(part string) bool { return part == "" }), "-")
}

func workloads() (all []workload) {
	add := func(size int, mode string, s setup, kinds ...string) {
		for _, kind := range kinds {
			verb, algorithm, _ := strings.Cut(kind, "-")
			all = append(all, workload{verb, algorithm, size, mode, s})
		}
	}
	add(256, "", plain, "sign-ES256", "verify-ES256", "signjwt-ES256", "verifyjwt-ES256", "sign-Ed25519", "sign-RS256",
		"sign-HS256", "signjwt-HS256", "verifyjwt-HS256", "encrypt-A256KW", "decrypt-A256KW")
	add(256, "batch", plain, "sign-ES256", "sign-HS256", "encrypt-A256KW", "decrypt-A256KW", "encrypt-dir")
	add(256, "stream", plain, "encrypt-A256KW")
	add(256, "single", plain, "signjwt-ES256", "verifyjwt-ES256", "encrypt-A256KW")
	for _, s := range []setup{mutualTLS, jwtCaller, audited, overHTTP} {
		add(256, "", s, "signjwt-ES256", "encrypt-A256KW")
	}
	for _, size := range []int{2560, 64 << 10, 640 << 10} {
		add(size, "", plain, "sign-ES256", "encrypt-A256KW", "decrypt-A256KW")
	}
	return all
}

// claims returns an ordinary set of claims, of the workload's size.
func (w workload) claims() string {
	const form = `{"sub":"user-42","aud":"orders","scope":"read write","roles":["buyer","seller"],"tenant":"%s"}`
	return fmt.Sprintf(form, strings.Repeat("x", w.size-len(form)+len("%s")))
}
