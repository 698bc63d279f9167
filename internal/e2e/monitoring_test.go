package e2e

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/testkit/certtest"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

const alertRules = root + "/deploy/prometheus/alerts.yaml"

var signetMetric = regexp.MustCompile(`\bsignet_[a-z_]+`)

func TestTheAlertRules(t *testing.T) {
	expect.Long(t)
	rules, cases := string(expect.Must(os.ReadFile(alertRules))), string(expect.Must(os.ReadFile(root+"/deploy/prometheus/alerts_test.yaml")))
	for _, row := range tableOf("operations.md", "## Metrics") {
		if len(row) > 2 { // It says when to alert.
			expect.Contains(t, rules, signetMetric.FindAllString(row[0], -1)...)
		}
	}
	for _, alert := range regexp.MustCompile(`alert: (\w+)`).FindAllStringSubmatch(rules, -1) {
		expect.Contains(t, cases, "- alertname: "+alert[1]+"\n")
	}
	run(t, "", filepath.Dir(alertRules), "promtool", "check", "rules", "--lint-fatal", "alerts.yaml")
	run(t, "", filepath.Dir(alertRules), "promtool", "test", "rules", "alerts_test.yaml")
}

// scrape starts a Prometheus that scrapes p, and returns what counts the series of a query.
func scrape(t *testing.T, p *process, caFile string) func(query string) int {
	needTool(t, "prometheus")
	dir, addr := t.TempDir(), freeAddress(t)
	expect.OK(t, os.WriteFile(dir+"/prometheus.yaml", fmt.Appendf(nil, `scrape_configs:
  - {job_name: signet, scrape_interval: 500ms, scheme: https, tls_config: {ca_file: %q}, static_configs: [{targets: [%q]}]}`, caFile, p.httpAddr), 0o600))
	cmd := exec.Command("prometheus", "--config.file="+dir+"/prometheus.yaml", "--storage.tsdb.path="+dir+"/data", "--web.listen-address="+addr)
	expect.OK(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	return func(query string) int {
		resp, err := http.Get("http://" + addr + "/api/v1/query?query=" + url.QueryEscape(query))
		if err != nil {
			return 0
		}
		defer resp.Body.Close()
		var answer struct{ Data struct{ Result []any } }
		_ = json.NewDecoder(resp.Body).Decode(&answer) // An answer that is not one has no series.
		return len(answer.Data.Result)
	}
}

// TestEveryQueryFindsRealMetrics has a Prometheus answer the dashboard's queries from a
// server under a little traffic.
func TestEveryQueryFindsRealMetrics(t *testing.T) {
	expect.Long(t)
	dir, ca := t.TempDir(), certtest.NewCA()
	cert := ca.Issue("server", func(c *x509.Certificate) { c.IPAddresses = []net.IP{net.IPv4(127, 0, 0, 1)} })
	for name, text := range map[string]string{"ca.pem": ca.PEM(), "server.pem": cert.PEM(), "server.key": cert.KeyPEM()} {
		expect.OK(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	p := serve(t, dir, "--set", "tls.cert_file="+dir+"/server.pem", "--set", "tls.key_file="+dir+"/server.key")
	admin, series := p.admin(t, client.WithTLS(&tls.Config{RootCAs: ca.Pool()})), scrape(t, p, dir+"/ca.pem")
	expect.Must(admin.CreateKey(t.Context(), "orders", client.KeySpec{Algorithm: "ES256"}, nil))

	var dashboard struct {
		Templating struct{ List []struct{ Query string } }
		Panels     []struct{ Targets []struct{ Expr string } }
	}
	expect.OK(t, json.Unmarshal(expect.Must(os.ReadFile(root+"/deploy/grafana/dashboard.json")), &dashboard))
	queries := signetMetric.FindAllString(string(expect.Must(os.ReadFile(alertRules))), -1)
	for _, variable := range dashboard.Templating.List {
		if m := regexp.MustCompile(`^label_values\((.*), (\w+)\)$`).FindStringSubmatch(variable.Query); m != nil {
			queries = append(queries, fmt.Sprintf("count by (%s) (%s)", m[2], m[1]))
		}
	}
	expect.Equal(t, "the dashboard has panels", len(dashboard.Panels) > 0, true)
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	variables := strings.NewReplacer("$job", "signet", "$instance", p.httpAddr, "$__rate_interval", "1m", "$__range", "1h")
	for _, query := range queries {
		expect.Eventually(t, "a series of "+query, func() bool {
			expect.Refused(t, expect.Err(admin.Verify(t.Context(), "orders", "", nil)), client.ErrMalformed)
			return series(variables.Replace(query)) > 0
		})
	}
}
