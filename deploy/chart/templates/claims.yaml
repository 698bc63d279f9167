{{- $volumes := dict }}
{{- if not .Values.postgres.url }}
  {{- $_ := set $volumes "data" .Values.volume }}
{{- end }}
{{- if .Values.backup.schedule }}
  {{- $_ := set $volumes "backups" .Values.backup.volume }}
{{- end }}
{{- range $name, $volume := $volumes }}
{{- if not $volume.existingClaim }}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: {{ include "signet.name" $ }}-{{ $name }}
  labels: {{- include "signet.labels" $ | nindent 4 }}
  annotations:
    helm.sh/resource-policy: keep
spec:
  accessModes: [ReadWriteOnce]
  {{- with $volume.storageClass }}
  storageClassName: {{ quote . }}
  {{- end }}
  resources:
    requests: {storage: {{ quote $volume.size }}}
{{- end }}
{{- end }}
