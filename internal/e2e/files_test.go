package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

// A shell runs command lines in a folder that has a file "big", over the payload limit.
type shell struct {
	t         testing.TB
	dir, work string
	server    *process
}

func newShell(t testing.TB, size int, flags ...string) shell {
	s := shell{t: t, dir: t.TempDir(), work: t.TempDir()}
	s.server = serve(t, s.dir, flags...)
	c := s.server.admin(t)
	for name, algorithm := range map[string]string{"sig": "ES256", "ed": "EdDSA", "box": "A256KW", "other": "ECDH-ES+A256KW"} {
		expect.Must(c.CreateKey(t.Context(), name, client.KeySpec{Algorithm: algorithm}, nil))
	}
	expect.OK(t, os.Symlink(binary, filepath.Join(s.work, "age-plugin-signet")))
	s.ok(fmt.Sprintf("head -c %d /dev/urandom > big", size))
	return s
}

func (s shell) try(line string) (string, error) {
	cmd := exec.Command("bash", "-eo", "pipefail", "-c", `PATH="$PWD:$PATH"; `+line)
	cmd.Env, cmd.Dir = environment(s.dir), s.work
	out, err := cmd.CombinedOutput()
	return string(out), err
}

func (s shell) ok(line string) string {
	s.t.Helper()
	out, err := s.try(line)
	if err != nil {
		s.t.Fatalf("%s: %v\n%.2000s", line, err, out)
	}
	return out
}

func (s shell) fails(line string, phrases ...string) {
	s.t.Helper()
	out, err := s.try(line)
	expect.Fails(s.t, err)
	expect.Contains(s.t, out, phrases...)
	expect.Equal(s.t, "files that are left", s.ok("ls -A | grep -E '^out$|partial' || true"), "")
}

func TestSigningLargeFiles(t *testing.T) {
	s := newShell(t, 20_000_000)
	s.ok("signet sign --key sig --detached big --output big.jws; cat big | signet sign --key sig --detached --unencoded > piped.jws")
	for _, line := range []string{"signet verify --key sig --payload big piped.jws", "cat big | signet verify --key sig --payload - big.jws"} {
		expect.Equal(t, "all that is printed", s.ok(line), "The signature holds. The payload is over 8 MiB, so it is not printed.\n")
	}
	s.ok("head -c 8388608 big > most; signet sign --key ed --detached most | signet verify --key ed --payload most | cmp - most")
	s.fails("head -c -1 big | signet verify --key sig --payload - big.jws --output out", "SIGNATURE_INVALID")
	s.fails("signet sign --key ed --detached big --output out", "EdDSA", "ES256")
	s.fails("signet sign --key sig big", "limit of 8 MiB", "--detached")
	s.fails("signet encrypt --key box < <(cat big)", "limit of 8 MiB", "--format age")
	s.fails("signet sign --key sig most --output /dev/null", "plain file")
}

func TestAgeFiles(t *testing.T) {
	needTool(t, "age")
	s := newShell(t, 3_000_000, "--set", "limits.payload=1MiB")
	s.ok("cat big | signet encrypt --key box --key other --format age --output big.age; signet age identity box > box.id; age-keygen -o own.id")
	s.ok("signet decrypt --key other big.age | cmp - big; age -d -i box.id big.age | cmp - big; age -d -j signet big.age | cmp - big")
	s.ok(`age -a -r "$(signet age recipient box)" -r "$(age-keygen -y own.id)" big > stock.age; signet decrypt --key box stock.age | cmp - big`)
	s.ok(`age -e -i box.id /dev/null | signet decrypt --key box | cmp - /dev/null`)

	s.ok("signet key rotate box; for f in big stock; do signet rewrap --key box $f.age --output $f.new; done; signet key disable box 1")
	s.fails("signet decrypt --key box big.age --output out", "KEY_DISABLED")
	s.fails("age -d -i box.id big.age", "disabled")
	s.ok("cmp <(tail -c 3000000 big.age) <(tail -c 3000000 big.new); signet decrypt --key other big.new | cmp - big")
	s.ok("for id in box own; do age -d -i $id.id stock.new | cmp - big; done; age -d -i box.id big.new | cmp - big")
	s.ok("signet rewrap --key box --destination-key other stock.new --output stock.new; signet decrypt --key other stock.new | cmp - big")

	s.fails("signet decrypt --key box stock.new", `for the Signet keys ["other"]`)
	s.fails(`age -r "$(age-keygen -y own.id)" <<< x | signet decrypt --key box`, "for no Signet key")
	s.fails("signet encrypt --key box --format age --aad row big", "--aad does not apply")
	s.fails("signet encrypt --key sig --format age big --output out", "NOT_ALLOWED")
	whole := expect.Must(os.ReadFile(s.work + "/big.new"))
	flipped := func(i int) string { changed := bytes.Clone(whole); changed[i] ^= 1; return string(changed) }
	mac := bytes.Index(whole, []byte("\n--- ")) + 5
	for _, damaged := range []string{string(whole[:len(whole)-1]), string(whole[:mac+44+16+65552]), string(whole[:40]), string(whole) + "x", flipped(len(whole) / 2), flipped(mac)} {
		writeFiles(t, s.work, map[string]string{"bad.age": damaged})
		s.fails("signet decrypt --key box bad.age --output out", "cut short or was altered")
	}
	s.fails("signet rewrap --key box bad.age --output out", "header")
}

func TestATerminalGetsProgressAndNoBinary(t *testing.T) {
	needTool(t, "script")
	s := newShell(t, 1000)
	onTerminal := func(line string) string {
		out, _ := s.try("script -qec '" + line + "' /dev/null < /dev/null")
		return out
	}
	expect.Contains(t, onTerminal("signet encrypt --key box --format age big"), "--output FILE")
	expect.Contains(t, onTerminal("(cat big; sleep 1; cat big) | signet encrypt --key box --format age --output slow.age"), "\r2 KiB")
	s.ok(`printf 'a\033[2Jb' | signet encrypt --key box --format age > escape.age`)
	expect.Contains(t, onTerminal("signet decrypt --key box escape.age"), `a\x1b[2Jb`)
}

func TestAnInterruptedOutputLeavesNothing(t *testing.T) {
	s := newShell(t, 1000)
	s.fails(`mkfifo slow; signet encrypt --key box --format age slow --output out & exec 3> slow; kill -TERM $!; wait $!`, "interrupted")
}

func TestOutputLosesNothing(t *testing.T) {
	s := newShell(t, 2_000_000, "--set", "limits.payload=16KiB")
	s.ok("signet sign --key sig --detached big --output big.jws; signet encrypt --key box --format age big --output big.age")
	for name, line := range map[string]string{
		"a verified payload": "signet verify --key sig --payload big big.jws --output copy; cmp big copy",
		"--lines on age":     "cp big.age copy; ! signet rewrap --key box --lines copy --output copy || false; cmp big.age copy",
		"--lines on binary":  "head -c 90000 big > copy; ! signet rewrap --key box --lines copy --output copy || false; cmp copy <(head -c 90000 big)",
		"standard output":    "echo old > log; signet decrypt --key box big.age --output /dev/stdout >> log; cmp log <(echo old; cat big)",
		"the mode":           `chmod 640 big.age; signet rewrap --key box big.age --output big.age; [ "$(stat -c %a big.age)" = 640 ]`,
		"nohup":              "mkfifo slow; nohup signet encrypt --key box --format age slow --output late & exec 3> slow; kill -HUP $!; sleep 0.2; exec 3>&-; wait $!",
		"a partly read file": "(head -c 1990000 > /dev/null; signet sign --key sig) < big | signet verify --key sig | cmp - <(tail -c 10000 big)",
		"just over":          "head -c 30000 big | signet sign --key sig --detached",
	} {
		if out, err := s.try(line); err != nil {
			t.Errorf("%s: %v\n%.500s", name, err, out)
		}
	}
	s.fails("signet decrypt --key box big.age --output absent/plain", "absent/plain")
}

func TestNoCheckIsDroppedForAnAgeFile(t *testing.T) {
	s := newShell(t, 1000)
	s.ok("SIGNET_ZIP=true signet encrypt --key box --format age big --output big.age")
	s.fails("SIGNET_AAD=row signet decrypt --key box big.age", "--aad does not apply")
	s.fails("SIGNET_CONTEXT=tenant signet encrypt --key box --format age big", "--context does not apply")
	s.fails("signet decrypt --key box --version 7 big.age", "--version does not apply")
}

func TestAFailingKeyLeavesTheOthersTheirTurn(t *testing.T) {
	needTool(t, "age")
	s := newShell(t, 1000)
	s.ok(`for key in box other; do signet age identity $key | tee $key.id >> both.id; done; age-keygen -o own.id`)
	s.ok(`age -e -i both.id -i own.id big > big.age; signet key rotate other; signet rewrap --key box --destination-key other big.age --output moved.age`)
	s.fails("SIGNET_TOKEN_FILE=absent age -e -i box.id big", "absent", "absolute")
	s.fails("SIGNET_TOKEN_FILE=absent age -d -i box.id big.age", "absent", "absolute")
	s.ok("SIGNET_TOKEN_FILE=absent age -d -i box.id -i own.id big.age | cmp - big")
	s.ok("signet key rotate box; signet key disable box 1; age -d -i both.id big.age | cmp - big; age -d -i box.id -i own.id big.age | cmp - big")
	s.ok("signet key disable other 1; signet rewrap --key other moved.age | signet decrypt --key other | cmp - big")
}

func TestAnUploadToAServerThatHangsTimesOut(t *testing.T) {
	s := newShell(t, 20_000_000)
	defer s.server.cmd.Process.Signal(syscall.SIGCONT) //nolint:errcheck // Stopping it would report that.
	s.fails(fmt.Sprintf("(cat big; kill -STOP %d; cat big) | signet sign --key sig --detached --timeout 2s", s.server.cmd.Process.Pid), "--timeout of 2s")
}

// BenchmarkFiles works on 1 GiB, and reports each time as a ratio to that of a yardstick
// in the same run, with the command's peak memory.
func BenchmarkFiles(b *testing.B) {
	needTool(b, "age")
	needTool(b, "openssl")
	needTool(b, "time")
	s := newShell(b, 1<<30)
	recipient := strings.TrimSpace(s.ok("age-keygen -o own.id 2> /dev/null; age-keygen -y own.id"))
	measure := func(line string) (seconds, mebibytes float64) {
		// A child's own peak starts at its parent's, so a small parent must take it.
		began := time.Now()
		kibibytes := s.ok("env time -f %M " + line + " > /dev/null")
		return time.Since(began).Seconds(), expect.Must(strconv.ParseFloat(strings.TrimSpace(kibibytes), 64)) / 1024
	}
	for name, lines := range map[string][2]string{
		"encrypt":        {"signet encrypt --key box --format age big", "age -r " + recipient + " big"},
		"sign unencoded": {"signet sign --key sig --detached --unencoded big", "openssl dgst -sha256 big"},
		"sign encoded":   {"signet sign --key sig --detached big", "openssl dgst -sha256 big"},
	} {
		b.Run(name, func(b *testing.B) {
			var ours, yardstick, peak float64
			for b.Loop() {
				seconds, memory := measure(lines[0])
				theirs, _ := measure(lines[1])
				ours, yardstick, peak = ours+seconds, yardstick+theirs, max(peak, memory)
			}
			b.ReportMetric(ours/yardstick, "ratio")
			b.ReportMetric(peak, "MiB")
			b.ReportMetric(s.server.memory(b, "VmHWM"), "server-MiB")
		})
	}
}
