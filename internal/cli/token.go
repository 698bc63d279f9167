package cli

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/signet-kms/signet/internal/access"
	"github.com/signet-kms/signet/internal/key"
)

func tokenCommand() *cobra.Command {
	cmd := command("new NAME", "Make an API token", "  signet token new billing --ttl 90d > billing.token")
	cmd.Long = `Print a new API token, and on standard error the lines that admit it as the
principal token:NAME. The config file holds only its hash. No server is needed.`
	var out output
	var ttl time.Duration
	durationFlag(cmd, &ttl, "ttl", "how long the token is good (default: until it is removed)")
	cmd.Flags().BoolVar(&out.json, "json", false, "print the result as JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if !key.ValidName.MatchString(args[0]) {
			return usagef(`NAME takes letters, digits, ".", "_" and "-"`)
		}
		token := access.NewToken()
		result := map[string]string{"token": token, "principal": "token:" + args[0], "sha256": fmt.Sprintf("%x", access.HashToken(token))}
		lines := fmt.Sprintf("access:\n  tokens:\n    %s:\n      sha256: %s", args[0], result["sha256"])
		if cmd.Flags().Changed("ttl") {
			result["expires"] = time.Now().Add(ttl).UTC().Format(time.RFC3339)
			lines += "\n      expires: " + result["expires"]
		}
		if !out.json {
			note("# Add this to the config file, with a grant to %s. The token is not shown again.\n%s", result["principal"], lines)
		}
		return out.result(result, []byte(token+"\n"))
	}
	return group("token", "Make API tokens", cmd)
}
