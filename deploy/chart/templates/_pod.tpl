{{/* What every pod has. */}}
{{- define "signet.anyPod" -}}
automountServiceAccountToken: false
{{- /* A service named "signet" would otherwise add SIGNET_ variables. */}}
enableServiceLinks: false
imagePullSecrets: {{ toJson .Values.imagePullSecrets }}
nodeSelector: {{ toJson .Values.nodeSelector }}
tolerations: {{ toJson .Values.tolerations }}
securityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  fsGroup: 65532
  fsGroupChangePolicy: OnRootMismatch
  seccompProfile: {type: RuntimeDefault}
{{- end }}

{{/* What the pods of the server and of backups share. Each part ends with a list that they may extend. */}}
{{- define "signet.pod" -}}
serviceAccountName: {{ include "signet.name" . }}
{{ include "signet.anyPod" . }}
volumes:
  - name: config
    configMap: {name: {{ include "signet.name" . }}}
  - name: data
    {{- if .Values.postgres.url }}
    emptyDir: {}
    {{- else }}
    persistentVolumeClaim: {claimName: {{ include "signet.dataClaim" . | quote }}}
    {{- end }}
  {{- with .Values.rootKeySecret }}
  {{- include "signet.secretVolume" (list "root-key" . "root.key") | nindent 2 }}
  {{- end }}
  {{- with .Values.tls.secret }}
  - name: tls
    secret: {secretName: {{ quote . }}, defaultMode: 0440}
  {{- end }}
  {{- with .Values.postgres.caSecret }}
  {{- include "signet.secretVolume" (list "postgres" . "ca.crt") | nindent 2 }}
  {{- end }}
  {{- with .Values.extraVolumes }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}

{{/* Takes a volume's name, a Secret and an entry. Naming the entry keeps a pod from starting without it. */}}
{{- define "signet.secretVolume" -}}
- name: {{ index . 0 }}
  secret:
    secretName: {{ index . 1 | quote }}
    defaultMode: 0440
    items: [{key: {{ index . 2 }}, path: {{ index . 2 }}}]
{{- end }}

{{- define "signet.anyContainer" -}}
image: {{ .Values.image | quote }}
imagePullPolicy: {{ .Values.imagePullPolicy }}
resources: {{ toJson .Values.resources }}
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}
{{- end }}

{{- define "signet.container" -}}
{{ include "signet.anyContainer" . }}
env:
  - {name: SIGNET_CONFIG, value: /etc/signet/signet.yaml}
  {{- with .Values.postgres.passwordSecret }}
  - name: PGPASSWORD
    valueFrom:
      secretKeyRef: {name: {{ quote . }}, key: password}
  {{- end }}
  {{- if .Values.postgres.caSecret }}
  - {name: PGSSLROOTCERT, value: /run/secrets/postgres/ca.crt}
  {{- end }}
  {{- with .Values.extraEnv }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
volumeMounts:
  - {name: config, mountPath: /etc/signet, readOnly: true}
  - {name: data, mountPath: /var/lib/signet}
  {{- if .Values.rootKeySecret }}
  - {name: root-key, mountPath: /run/secrets/root-key, readOnly: true}
  {{- end }}
  {{- if .Values.tls.secret }}
  - {name: tls, mountPath: /run/secrets/tls, readOnly: true}
  {{- end }}
  {{- if .Values.postgres.caSecret }}
  - {name: postgres, mountPath: /run/secrets/postgres, readOnly: true}
  {{- end }}
  {{- with .Values.extraVolumeMounts }}
  {{- toYaml . | nindent 2 }}
  {{- end }}
{{- end }}
