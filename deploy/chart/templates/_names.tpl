{{/* A CronJob's name has at most 52 characters, and "-backup" takes 7. */}}
{{- define "signet.name" -}}
{{- $name := ternary .Release.Name (print .Release.Name "-signet") (contains "signet" .Release.Name) | replace "." "-" -}}
{{- if gt (len $name) 45 -}}
{{- $name = print (trunc 36 $name) "-" (sha256sum $name | trunc 8) -}}
{{- end -}}
{{- $name -}}
{{- end }}

{{- define "signet.labels" -}}
app.kubernetes.io/name: signet
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end }}

{{/* The component keeps the pods of backups out of the services. */}}
{{- define "signet.serverLabels" -}}
{{ include "signet.labels" . }}
app.kubernetes.io/component: server
{{- end }}

{{- define "signet.keysLabels" -}}
{{ include "signet.labels" . }}
app.kubernetes.io/component: keys
{{- end }}

{{- define "signet.dataClaim" -}}
{{ .Values.volume.existingClaim | default (print (include "signet.name" .) "-data") }}
{{- end }}

{{- define "signet.store" -}}
{{ if .Values.postgres.url }}PostgreSQL at {{ regexReplaceAll "^[a-z]+://([^/]*@)?|\\?.*$" .Values.postgres.url "" }}{{ else }}the claim {{ include "signet.dataClaim" . }}{{ end }}
{{- end }}
