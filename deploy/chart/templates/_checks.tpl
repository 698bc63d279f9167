{{/* Refuses values that would lose keys, expose them, or never start. */}}
{{- define "signet.check" -}}
{{- $config := .Values.config | default dict -}}
{{- $rootKey := $config.root_key | default dict -}}
{{- if or (hasKey $rootKey "file") (hasKey $rootKey "passphrase_file") -}}
  {{- fail "config.root_key takes only a provider's key; for a key file, set rootKeySecret" -}}
{{- end -}}
{{- if eq (empty .Values.rootKeySecret) (empty $rootKey.provider) -}}
  {{- fail "set exactly one of rootKeySecret and config.root_key.provider; the chart never makes a root key" -}}
{{- end -}}
{{- if eq (empty .Values.tls.secret) (not .Values.sidecar) -}}
  {{- fail "set exactly one of tls.secret and sidecar" -}}
{{- end -}}
{{- if and .Values.tls.clientCertificates (not .Values.tls.secret) -}}
  {{- fail "tls.clientCertificates needs tls.secret" -}}
{{- end -}}
{{- range $setting := list "listen" "http_listen" "data_dir" "store" "allow_plaintext" -}}
  {{- if hasKey $config $setting -}}
    {{- fail (printf "config.%s is set by the chart, whose ports and volumes depend on it" $setting) -}}
  {{- end -}}
{{- end -}}
{{- if and .Values.sidecar $config.tls -}}
  {{- fail "config.tls needs tls.secret in place of sidecar" -}}
{{- end -}}
{{- if and .Values.keys (not .Values.sidecar) (not .Values.keysJob.tokenSecret) -}}
  {{- fail "keys needs keysJob.tokenSecret, or a sidecar that says who the job is" -}}
{{- end -}}
{{- if and .Values.keys (dig "tls" "require_client_cert" false $config) -}}
  {{- fail "the job that applies keys has no client certificate, and config.tls.require_client_cert needs one" -}}
{{- end -}}
{{- with .Values.postgres.url -}}
  {{- if not (regexMatch "^postgres(ql)?://" .) -}}
    {{- fail "postgres.url must start with postgres://" -}}
  {{- end -}}
  {{- if regexMatch "^[a-z]+://[^/@:]*:[^/]*@|[?&]password=" . -}}
    {{- fail "postgres.url has a password, which would be readable in a ConfigMap; set postgres.passwordSecret" -}}
  {{- end -}}
{{- else -}}
  {{- if gt (int .Values.replicas) 1 -}}
    {{- fail "more than one replica needs postgres.url" -}}
  {{- end -}}
  {{- if or .Values.postgres.passwordSecret .Values.postgres.caSecret -}}
    {{- fail "postgres.passwordSecret and postgres.caSecret need postgres.url" -}}
  {{- end -}}
{{- end -}}
{{- $installed := lookup "v1" "ConfigMap" .Release.Namespace (include "signet.name" .) -}}
{{- $store := include "signet.store" . -}}
{{- $before := dig "metadata" "annotations" "signet/store" $store $installed -}}
{{- if and (ne $before $store) (not .Values.storeMoved) -}}
  {{- fail (printf "the keys are in %s, and this upgrade would serve from %s; restore a backup there, then set storeMoved" $before $store) -}}
{{- end -}}
{{- end }}
