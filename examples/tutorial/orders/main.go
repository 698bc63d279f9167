// Command orders answers only those who have a good token. It is the second service of the tutorial.
package main

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/signet-kms/signet/client"
)

func main() {
	signet, err := client.New(os.Getenv("SIGNET_ADDR"), client.WithToken(os.Getenv("SIGNET_TOKEN")))
	if err != nil {
		log.Fatal(err)
	}
	verifier, err := signet.NewVerifier(context.Background(), "sessions", &client.VerifyJWTOptions{Audiences: []string{"orders"}})
	if err != nil {
		log.Fatal(err)
	}
	orders := http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "the orders of %q\n", client.TokenFromContext(r.Context()).Subject)
	})
	server := http.Server{Addr: os.Getenv("LISTEN"), Handler: verifier.Handler(orders), ReadHeaderTimeout: 5 * time.Second}
	log.Fatal(server.ListenAndServe())
}
