package sdk

import (
	"bufio"
	"encoding/json"
	"flag"
	"io"
	"log"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

const root = "../../.."

// scratch holds the binary and the installed packages.
var scratch string

func TestMain(m *testing.M) {
	if flag.Parse(); testing.Short() { // make test-long runs these.
		return
	}
	scratch = expect.Must(os.MkdirTemp("", "signet"))
	defer os.RemoveAll(scratch)
	expect.Must(0, os.Mkdir(scratch+"/go", 0o700))
	for program, source := range map[string]string{"signet": root + "/cmd/signet", "go/driver": "./godriver", "go/verifier": "./goverifier"} {
		if out, err := exec.Command("go", "build", "-o", filepath.Join(scratch, program), source).CombinedOutput(); err != nil {
			log.Panicf("building %s: %v\n%s", source, err, out)
		}
	}
	m.Run()
}

// languages are those to test: all, or else the ones in SIGNET_LANGUAGES.
func languages() []string {
	if some := os.Getenv("SIGNET_LANGUAGES"); some != "" {
		return strings.Fields(some)
	}
	return []string{"go", "python", "typescript", "java"}
}

var installing sync.Mutex

// installed returns the folder of a language's package.
func installed(t *testing.T, language string) string {
	installing.Lock()
	defer installing.Unlock()
	dir, source := filepath.Join(scratch, language), filepath.Join(root, "client", language)
	if _, err := os.Stat(dir); err == nil {
		return dir
	}
	if _, err := os.Stat(source + "/dist"); err != nil {
		expect.Missing(t, "run `make -C client/%s build` first", language)
	}
	expect.OK(t, os.Mkdir(dir, 0o700))
	if out, err := exec.Command("make", "-C", source, "install", "DIR="+dir).CombinedOutput(); err != nil {
		_ = os.RemoveAll(dir)
		t.Fatalf("installing: %v\n%s", err, out)
	}
	return dir
}

// eachDriver runs a test on every driver of every language, one after another.
func eachDriver(t *testing.T, test func(t *testing.T, d *driver)) { eachProgram(t, "driver*", test) }

// eachVerifier is eachDriver for the programs that verify locally.
func eachVerifier(t *testing.T, test func(t *testing.T, d *driver)) {
	eachProgram(t, "verifier*", test)
}

func eachProgram(t *testing.T, pattern string, test func(t *testing.T, d *driver)) {
	for _, language := range languages() {
		t.Run(language, func(t *testing.T) {
			programs := expect.Must(filepath.Glob(filepath.Join(installed(t, language), pattern)))
			programs = slices.DeleteFunc(programs, func(path string) bool { return filepath.Ext(path) != "" })
			expect.Equal(t, "there is a driver", len(programs) > 0, true)
			for _, program := range programs {
				t.Run(filepath.Base(program), func(t *testing.T) { test(t, startDriver(t, program)) })
			}
		})
	}
}

type members = map[string]any

type answer struct {
	Object, Kid, Claims   string
	Payload               []byte
	Version               int
	Names                 []string
	Items                 []answer
	Reason, Message, Kind string
}

type driver struct {
	t      *testing.T
	input  io.Writer
	output *bufio.Reader
	stderr *expect.Buffer
}

func startDriver(t *testing.T, program string) *driver {
	cmd := exec.Command(program)
	input := expect.Must(cmd.StdinPipe())
	d := &driver{t, input, bufio.NewReader(expect.Must(cmd.StdoutPipe())), new(expect.Buffer)}
	cmd.Dir, cmd.Stderr = t.TempDir(), d.stderr
	expect.OK(t, cmd.Start())
	t.Cleanup(func() {
		_ = input.Close()
		if err := cmd.Wait(); err != nil {
			t.Errorf("the driver ended with %v\n%s", err, d.stderr)
		}
	})
	return d
}

// in returns the same driver, for a subtest.
func (d *driver) in(t *testing.T) *driver { return &driver{t, d.input, d.output, d.stderr} }

func (d *driver) try(op string, m members) (a answer) {
	d.t.Helper()
	m["op"] = op
	expect.OK(d.t, json.NewEncoder(d.input).Encode(m))
	line, err := d.output.ReadBytes('\n')
	if err != nil || json.Unmarshal(line, &a) != nil {
		d.t.Fatalf("%s: the driver answered %.200q, %v\n%s", op, line, err, d.stderr)
	}
	return a
}

func (d *driver) do(op string, m members) answer {
	d.t.Helper()
	a := d.try(op, m)
	if a.Reason != "" {
		d.t.Fatalf("%s: %s (%s)", op, a.Message, a.Reason)
	}
	return a
}

func (d *driver) connect(token string, addresses ...string) {
	d.t.Helper()
	d.do("connect", members{"addresses": addresses, "token": token})
}

// A server is a running `signet serve`, with the keys "sig" and "box".
type server struct {
	*client.Client
	cmd                        *exec.Cmd
	dir, addr, httpAddr, token string
}

var serving = regexp.MustCompile(`msg=serving grpc=(\S+) http=(\S+)`)

func serve(t *testing.T, dir, addr string, flags ...string) *server {
	s, log := &server{dir: dir}, new(expect.Buffer)
	s.cmd = exec.Command(filepath.Join(scratch, "signet"), append([]string{"serve", "--data-dir", dir, "--listen", addr, "--http-listen", "127.0.0.1:0"}, flags...)...)
	s.cmd.Env, s.cmd.Stderr = []string{}, log
	expect.OK(t, s.cmd.Start())
	t.Cleanup(s.stop)
	expect.Eventually(t, "the server", func() bool { return serving.MatchString(log.String()) })
	addresses := serving.FindStringSubmatch(log.String())
	s.addr, s.httpAddr = addresses[1], addresses[2]
	s.token = strings.TrimSpace(string(expect.Must(os.ReadFile(filepath.Join(dir, "admin.token")))))
	return s
}

func serveKeys(t *testing.T, flags ...string) *server {
	s := serve(t, t.TempDir(), "127.0.0.1:0", flags...)
	s.Client = expect.Must(client.New(s.addr, client.WithToken(s.token)))
	t.Cleanup(func() { _ = s.Close() })
	for name, algorithm := range map[string]string{"sig": "ES256", "box": "A256KW"} {
		expect.Must(s.CreateKey(t.Context(), name, client.KeySpec{Algorithm: algorithm}, nil))
	}
	return s
}

func (s *server) stop() {
	_ = s.cmd.Process.Signal(syscall.SIGTERM)
	_ = s.cmd.Wait()
}
