apiVersion: v1
kind: ServiceAccount
metadata:
  name: {{ include "signet.name" . }}
  labels: {{- include "signet.labels" . | nindent 4 }}
  annotations: {{ toJson .Values.serviceAccountAnnotations }}
automountServiceAccountToken: false
