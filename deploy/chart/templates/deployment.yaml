{{- $scheme := ternary "HTTP" "HTTPS" .Values.sidecar -}}
apiVersion: apps/v1
kind: Deployment
metadata:
  name: {{ include "signet.name" . }}
  labels: {{- include "signet.labels" . | nindent 4 }}
spec:
  replicas: {{ int .Values.replicas }}
  strategy:
    {{- if .Values.postgres.url }}
    type: RollingUpdate
    rollingUpdate: {maxUnavailable: 0, maxSurge: 1}
    {{- else }}
    {{- /* A second server on one volume is refused. */}}
    type: Recreate
    {{- end }}
  selector:
    matchLabels: {{- include "signet.serverLabels" . | nindent 6 }}
  template:
    metadata:
      labels: {{- merge (include "signet.serverLabels" . | fromYaml) .Values.podLabels | toYaml | nindent 8 }}
      annotations:
        {{- /* The server reads "access" again by itself. Any other change needs a restart. */}}
        signet/config: {{ omit (include "signet.config" . | fromYaml) "access" | toYaml | sha256sum | quote }}
        {{- with .Values.podAnnotations }}
        {{- toYaml . | nindent 8 }}
        {{- end }}
    spec:
      {{- include "signet.pod" . | nindent 6 }}
      terminationGracePeriodSeconds: {{ int .Values.terminationGracePeriodSeconds }}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: {{- include "signet.serverLabels" . | nindent 14 }}
      containers:
        - name: signet
          args: [serve]
          {{- include "signet.container" . | nindent 10 }}
          ports:
            - {name: grpc, containerPort: 7600}
            - {name: http, containerPort: 7601}
          startupProbe:
            httpGet: {path: /healthz, port: http, scheme: {{ $scheme }}}
            periodSeconds: 2
            failureThreshold: 60
          livenessProbe:
            httpGet: {path: /healthz, port: http, scheme: {{ $scheme }}}
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: http, scheme: {{ $scheme }}}
            periodSeconds: 2
