{{- if .Values.networkPolicy.enabled -}}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: {{ include "signet.name" . }}
  labels: {{- include "signet.labels" . | nindent 4 }}
spec:
  podSelector:
    matchLabels: {{- include "signet.serverLabels" . | nindent 6 }}
  policyTypes: [Ingress]
  ingress:
    {{- /* A rule without peers would admit everyone, so it is left out. */}}
    {{- with .Values.networkPolicy.grpcFrom }}
    - {ports: [{port: 7600}], from: {{ toJson . }}}
    {{- end }}
    {{- with .Values.networkPolicy.httpFrom }}
    - {ports: [{port: 7601}], from: {{ toJson . }}}
    {{- end }}
    {{- if .Values.keys }}
    - ports: [{port: 7600}]
      from:
        - podSelector:
            matchLabels: {{- include "signet.keysLabels" . | nindent 14 }}
    {{- end }}
    {{- with .Values.networkPolicy.extraIngress }}
    {{- toYaml . | nindent 4 }}
    {{- end }}
{{- end }}
