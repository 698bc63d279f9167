{{- include "signet.check" . -}}
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ include "signet.name" . }}
  labels: {{- include "signet.labels" . | nindent 4 }}
  annotations:
    signet/store: {{ include "signet.store" . | quote }}
data:
  signet.yaml: |
    {{- include "signet.config" . | nindent 4 }}
