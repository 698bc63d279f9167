{{- define "signet.service" -}}
selector: {{- include "signet.serverLabels" . | nindent 2 }}
ports:
  - {name: grpc, port: 7600, targetPort: grpc, appProtocol: {{ ternary "grpc" "tls" .Values.sidecar }}}
  - {name: http, port: 7601, targetPort: http, appProtocol: {{ ternary "http" "https" .Values.sidecar }}}
{{- end -}}
apiVersion: v1
kind: Service
metadata:
  name: {{ include "signet.name" . }}
  labels: {{- include "signet.labels" . | nindent 4 }}
spec:
  {{- include "signet.service" . | nindent 2 }}
---
apiVersion: v1
kind: Service
metadata:
  name: {{ include "signet.name" . }}-headless
  labels: {{- include "signet.labels" . | nindent 4 }}
spec:
  clusterIP: None
  {{- include "signet.service" . | nindent 2 }}
