// Command example uses Signet from Go.
//
//	SIGNET_ADDR=127.0.0.1:7600 SIGNET_TOKEN=… go run ./examples/go FOLDER
//
// It leaves a signed and an encrypted message in the folder, and reads all that
// it finds there.
package main

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"strings"

	"github.com/signet-kms/signet/client"
)

func main() {
	if len(os.Args) != 2 {
		log.Fatal("usage: example FOLDER")
	}
	ctx, folder := context.Background(), must(os.OpenRoot(os.Args[1]))
	c := must(client.New(os.Getenv("SIGNET_ADDR"), client.WithToken(os.Getenv("SIGNET_TOKEN"))))
	defer c.Close()

	for name, algorithm := range map[string]string{"demo-sign": "ES256", "demo-encrypt": "A256KW"} {
		if _, err := c.CreateKey(ctx, name, client.KeySpec{Algorithm: algorithm}, nil); !errors.Is(err, client.ErrKeyExists) {
			check(err)
		}
	}
	message := []byte("hello from Go")
	check(folder.WriteFile("go.jws", []byte(must(c.Sign(ctx, "demo-sign", message, nil))), 0o600))
	check(folder.WriteFile("go.jwe", []byte(must(c.Encrypt(ctx, "demo-encrypt", message, nil))), 0o600))
	fmt.Println("rotated to version", must(c.RotateKey(ctx, "demo-encrypt", nil)).Key.Primary.Version)

	for _, name := range must(fs.Glob(folder.FS(), "*.jw[se]")) {
		object := strings.TrimSpace(string(must(folder.ReadFile(name))))
		if filepath.Ext(name) == ".jws" {
			fmt.Printf("verified: %s\n", must(c.Verify(ctx, "demo-sign", object, nil)).Payload)
		} else {
			fmt.Printf("decrypted: %s\n", must(c.Decrypt(ctx, "demo-encrypt", object, nil)).Plaintext)
		}
	}

	_, err := c.Verify(ctx, "demo-sign", "not a token", nil)
	if refusal, ok := errors.AsType[*client.Error](err); ok {
		fmt.Println("refused:", string(refusal.Reason))
	}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}
