// Package cluster tests `signet kubernetes` and the Helm chart against a real
// kube-apiserver, etcd and Helm, on loopback. It is a module of its own, so that
// Signet does not depend on them. `make test-cluster` builds them and runs it.
package cluster
