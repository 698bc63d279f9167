// Command login issues tokens. It is the first service of the tutorial.
package main

import (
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
	http.HandleFunc("POST /login", func(w http.ResponseWriter, r *http.Request) {
		// A real service checks the user's password here.
		claims := map[string]string{"sub": r.URL.Query().Get("user")}
		token, err := signet.SignJWT(r.Context(), "sessions", claims, nil)
		if err != nil {
			log.Print(err)
			http.Error(w, "no token was issued", http.StatusInternalServerError)
			return
		}
		fmt.Fprintln(w, token)
	})
	server := http.Server{Addr: os.Getenv("LISTEN"), ReadHeaderTimeout: 5 * time.Second}
	log.Fatal(server.ListenAndServe())
}
