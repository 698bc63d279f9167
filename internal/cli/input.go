package cli

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strings"

	"golang.org/x/term"

	"github.com/signet-kms/signet/internal/textfile"
)

// fileArgument returns argument i, or "-" if there is none.
func fileArgument(args []string, i int) string {
	if i < len(args) {
		return args[i]
	}
	return "-"
}

// openInput opens a file, or standard input for "-".
func openInput(path string) (*os.File, error) {
	if path == "-" {
		return os.Stdin, nil
	}
	return os.Open(path)
}

// readBytes returns a file, or standard input for "-", byte for byte. The
// result is never nil.
func readBytes(path string) ([]byte, error) {
	source, err := openInput(path)
	if err != nil {
		return nil, err
	}
	defer source.Close()
	return readAll(source, source.Name())
}

func readAll(from io.Reader, name string) ([]byte, error) {
	const most = 600 << 20 // more than any server's limits can be set to accept
	data, err := io.ReadAll(io.LimitReader(from, most+1))
	if len(data) > most {
		return nil, fmt.Errorf("%s is larger than %s", name, readable(most))
	}
	return data, err
}

// token is [readToken] for a file that is open.
func (s *source) token() (string, error) {
	defer s.close()
	data, err := readAll(s, s.file.Name())
	return cleanToken(data), err
}

func canAsk() bool {
	return term.IsTerminal(int(os.Stdin.Fd())) && notesReachTerminal()
}

// confirm asks a question on a terminal, and fails unless the answer is yes. A
// script is not asked.
func confirm(question string) error {
	if !canAsk() {
		return nil
	}
	fmt.Fprint(os.Stderr, question, " [y/N] ")
	answer, _ := bufio.NewReader(os.Stdin).ReadString('\n') // No answer is a no.
	answer = strings.ToLower(strings.TrimSpace(answer))
	if answer != "y" && answer != "yes" {
		return errors.New("nothing was changed")
	}
	return nil
}

// readToken returns the JOSE object in a file, without what surrounds it when
// it was copied from an editor, a shell or an HTTP header.
func readToken(path string) (string, error) {
	data, err := readBytes(path)
	return cleanToken(data), err
}

var bearerPrefix = regexp.MustCompile(`^(?i)(authorization:\s*)?bearer\s+`)

func cleanToken(data []byte) string {
	text := bytes.TrimSpace(textfile.Decode(data))
	return string(text[len(bearerPrefix.Find(text)):])
}
