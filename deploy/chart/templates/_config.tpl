{{- define "signet.config" -}}
{{- $config := dict
  "listen" "0.0.0.0:7600"
  "http_listen" "0.0.0.0:7601"
  "data_dir" "/var/lib/signet/data"
  "shutdown_delay" "5s"
  "log" (dict "format" "json")
  "audit" (dict "file" "-")
  "access" (dict "admin_token" false) -}}
{{- with .Values.postgres.url -}}
  {{- $_ := set $config "store" . -}}
{{- end -}}
{{- if .Values.rootKeySecret -}}
  {{- $_ := set $config "root_key" (dict "file" "/run/secrets/root-key/root.key") -}}
{{- end -}}
{{- if .Values.sidecar -}}
  {{- $_ := set $config "allow_plaintext" true -}}
{{- else -}}
  {{- $tls := dict "cert_file" "/run/secrets/tls/tls.crt" "key_file" "/run/secrets/tls/tls.key" -}}
  {{- if .Values.tls.clientCertificates -}}
    {{- $_ := set $tls "client_ca_file" "/run/secrets/tls/ca.crt" -}}
  {{- end -}}
  {{- $_ := set $config "tls" $tls -}}
{{- end -}}
{{- mustMergeOverwrite $config (deepCopy (.Values.config | default dict)) | toYaml -}}
{{- end }}
