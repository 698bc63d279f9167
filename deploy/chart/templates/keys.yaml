{{- if .Values.keys -}}
{{- $name := print (include "signet.name" .) "-keys" -}}
apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ $name }}
  labels: {{- include "signet.labels" . | nindent 4 }}
automountServiceAccountToken: false
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: {{ $name }}
  labels: {{- include "signet.labels" . | nindent 4 }}
data:
  keys.yaml: |
    {{- dict "keys" .Values.keys | toYaml | nindent 4 }}
---
apiVersion: batch/v1
kind: Job
metadata:
  name: {{ $name }}
  labels: {{- include "signet.labels" . | nindent 4 }}
  annotations:
    helm.sh/hook: post-install,post-upgrade
    {{- /* The job stays until the next one, since its log says what it changed. */}}
    helm.sh/hook-delete-policy: before-hook-creation
spec:
  {{- /* The first tries may come before the server is ready, or has read a new grant. */}}
  backoffLimit: 5
  template:
    metadata:
      labels: {{- merge (include "signet.keysLabels" . | fromYaml) .Values.keysJob.podLabels | toYaml | nindent 8 }}
      annotations: {{ toJson .Values.keysJob.podAnnotations }}
    spec:
      serviceAccountName: {{ $name }}
      {{- include "signet.anyPod" . | nindent 6 }}
      restartPolicy: Never
      volumes:
        - name: keys
          configMap: {name: {{ $name }}}
        {{- with .Values.keysJob.tokenSecret }}
        {{- include "signet.secretVolume" (list "token" . "token") | nindent 8 }}
        {{- end }}
        {{- with .Values.tls.secret }}
        {{- include "signet.secretVolume" (list "tls" ($.Values.keysJob.caSecret | default .) "ca.crt") | nindent 8 }}
        {{- end }}
      containers:
        - name: keys
          {{- include "signet.anyContainer" . | nindent 10 }}
          args:
            - key
            - apply
            - /etc/signet/keys.yaml
            - --addr={{ include "signet.name" . }}.{{ .Release.Namespace }}.svc:7600
            - {{ ternary "--allow-plaintext" "--ca-file=/run/secrets/tls/ca.crt" .Values.sidecar }}
            {{- with .Values.keysJob.serverName }}
            - {{ print "--server-name=" . | quote }}
            {{- end }}
            {{- if .Values.keysJob.tokenSecret }}
            - --token-file=/run/secrets/token/token
            {{- end }}
          volumeMounts:
            - {name: keys, mountPath: /etc/signet, readOnly: true}
            {{- if .Values.keysJob.tokenSecret }}
            - {name: token, mountPath: /run/secrets/token, readOnly: true}
            {{- end }}
            {{- if .Values.tls.secret }}
            - {name: tls, mountPath: /run/secrets/tls, readOnly: true}
            {{- end }}
{{- end }}
