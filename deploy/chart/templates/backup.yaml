{{- if .Values.backup.schedule -}}
apiVersion: batch/v1
kind: CronJob
metadata:
  name: {{ include "signet.name" . }}-backup
  labels: {{- include "signet.labels" . | nindent 4 }}
spec:
  schedule: {{ .Values.backup.schedule | quote }}
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 2
      {{- /* A job that never ends would keep every later one from starting. */}}
      activeDeadlineSeconds: 3600
      template:
        metadata:
          labels: {{- merge (dict "app.kubernetes.io/component" "backup") (include "signet.labels" . | fromYaml) .Values.backup.podLabels | toYaml | nindent 12 }}
          annotations: {{ toJson .Values.backup.podAnnotations }}
        spec:
          {{- include "signet.pod" . | nindent 10 }}
            - name: backups
              persistentVolumeClaim:
                claimName: {{ .Values.backup.volume.existingClaim | default (print (include "signet.name" .) "-backups") | quote }}
            {{- with .Values.backup.passphraseSecret }}
            {{- include "signet.secretVolume" (list "passphrase" . "passphrase") | nindent 12 }}
            {{- end }}
          restartPolicy: Never
          {{- if not .Values.postgres.url }}
          {{- /* The volume of the keys attaches to one node, and SQLite shares memory through it. */}}
          affinity:
            podAffinity:
              requiredDuringSchedulingIgnoredDuringExecution:
                - topologyKey: kubernetes.io/hostname
                  labelSelector:
                    matchLabels: {{- include "signet.serverLabels" . | nindent 22 }}
          {{- end }}
          containers:
            - name: backup
              workingDir: /var/backups/signet
              {{- /* Old backups go only after a new one has been written. */}}
              command:
                - sh
                - -ec
                - |
                  prefix={{ include "signet.name" . }}
                  signet backup "$prefix.$(date -u +%Y%m%dT%H%M%SZ).backup"
                  {{- if .Values.backup.passphraseSecret }} --passphrase-file /run/secrets/passphrase/passphrase{{ end }}
                  ls -r "$prefix".[0-9]*Z.backup | tail -n +{{ add1 .Values.backup.keep }} | xargs -r rm --
              {{- include "signet.container" . | nindent 14 }}
                - {name: backups, mountPath: /var/backups/signet}
                {{- if .Values.backup.passphraseSecret }}
                - {name: passphrase, mountPath: /run/secrets/passphrase, readOnly: true}
                {{- end }}
{{- end }}
