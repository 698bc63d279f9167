// Command dist builds the release archives and their checksums into dist/.
//
// The archive for this machine's platform is built as Go would by default, so
// with cgo if there is a C compiler. The others are built without.
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"debug/buildinfo"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
)

var platforms = []string{"linux/amd64", "linux/arm64", "darwin/amd64", "darwin/arm64", "windows/amd64"}

func main() {
	if err := run(); err != nil {
		log.Fatal("dist: ", err)
	}
}

func run() error {
	if err := errors.Join(os.RemoveAll("dist"), os.Mkdir("dist", 0o750)); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, platform := range platforms {
		name, archive, err := build(platform)
		if err == nil {
			err = os.WriteFile(filepath.Join("dist", name), archive, 0o644) //nolint:gosec // A release is public.
		}
		if err != nil {
			return fmt.Errorf("%s: %w", platform, err)
		}
		fmt.Fprintf(io.MultiWriter(&sums, os.Stdout), "%x  %s\n", sha256.Sum256(archive), name)
	}
	return os.WriteFile("dist/SHA256SUMS", sums.Bytes(), 0o644) //nolint:gosec // As above.
}

func build(platform string) (name string, archive []byte, err error) {
	stage, err := os.MkdirTemp("", "dist")
	if err != nil {
		return "", nil, err
	}
	defer os.RemoveAll(stage)
	system, processor, _ := strings.Cut(platform, "/")
	folder, binary := filepath.Join(stage, "signet"), "signet"
	if system == "windows" {
		binary += ".exe"
	}
	binary = filepath.Join(folder, binary)
	cmd := exec.Command("go", "build", "-trimpath", "-buildvcs=auto", "-tags", "grpcnotrace", "-ldflags", "-s -w", "-o", binary, "./cmd/signet") //nolint:gosec // All of it is ours.
	cmd.Env, cmd.Stderr = append(os.Environ(), "GOOS="+system, "GOARCH="+processor), os.Stderr
	if platform != runtime.GOOS+"/"+runtime.GOARCH {
		cmd.Env = append(cmd.Env, "CGO_ENABLED=0")
	}
	if err := errors.Join(cmd.Run(), addDocuments(folder)); err != nil {
		return "", nil, err
	}
	info, err := buildinfo.ReadFile(binary)
	if err != nil {
		return "", nil, err
	}
	name = fmt.Sprintf("signet_%s_%s_%s", strings.Trim(info.Main.Version, "()"), system, processor)
	if err := os.Rename(folder, filepath.Join(stage, name)); err != nil {
		return "", nil, err
	}
	var out bytes.Buffer
	if system == "windows" {
		files := zip.NewWriter(&out)
		err = errors.Join(files.AddFS(os.DirFS(stage)), files.Close())
		return name + ".zip", out.Bytes(), err
	}
	err = writeTarball(&out, os.DirFS(stage))
	return name + ".tar.gz", out.Bytes(), err
}

// addDocuments leaves out the manual, whose links lead into the source.
func addDocuments(folder string) error {
	license, err := os.ReadFile("LICENSE")
	return errors.Join(err, os.WriteFile(filepath.Join(folder, "LICENSE"), license, 0o644), //nolint:gosec // A release is public.
		os.CopyFS(filepath.Join(folder, "deploy"), os.DirFS("deploy")), os.CopyFS(filepath.Join(folder, "proto"), os.DirFS("proto")))
}

func writeTarball(w io.Writer, content fs.FS) error {
	compressed := gzip.NewWriter(w)
	files := tar.NewWriter(compressed)
	return errors.Join(files.AddFS(content), files.Close(), compressed.Close())
}
