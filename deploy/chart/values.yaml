# Build the Dockerfile, and name the result here.
image: signet
imagePullPolicy: IfNotPresent
imagePullSecrets: []

# The chart never makes a root key. Name a Secret with the entry root.key, which is
# the output of `openssl rand -base64 32`, and keep a copy outside the cluster.
# For a root key in an HSM or KMS, set config.root_key.provider instead.
rootKeySecret: ""

# Choose either tls.secret or sidecar.
tls:
  # A Secret with the entries tls.crt and tls.key.
  secret: ""
  # Accept the client certificates that its entry ca.crt vouches for.
  clientCertificates: false
# Serve plaintext, because a mesh's sidecar encrypts.
sidecar: false

# More than one needs PostgreSQL.
replicas: 1

postgres:
  # A postgres:// URL without the password. If it is empty, the keys are on a volume.
  url: ""
  # A Secret with the entry password.
  passwordSecret: ""
  # A Secret with the entry ca.crt, which has the roots of the database's certificate.
  caSecret: ""

# The volume of the keys, without PostgreSQL. Uninstalling keeps it.
volume:
  existingClaim: ""
  storageClass: ""
  size: 1Gi

# An upgrade between a volume and PostgreSQL, or to another claim, is refused, since
# the new store would be empty. Set this once a backup has been restored into it.
storeMoved: false

# Any other settings of the server. They are merged into its config file.
config: {}

# The keys to have, as in the file of `signet key apply`. A job applies them after each
# install and upgrade. Taking a key out of here leaves it in the server.
keys: {}
keysJob:
  # A Secret with the entry token. Without it, the job is known by its service account,
  # through a sidecar. Either way, grant it read, create and update in config.access.
  tokenSecret: ""
  # A Secret with the entry ca.crt, which has the roots of the server's certificate.
  # Set it if tls.secret lacks that entry.
  caSecret: ""
  # The name in the server's certificate, if that is not the Service's.
  serverName: ""
  podLabels: {}
  podAnnotations: {}

backup:
  # A cron schedule, such as "17 3 * * *". If it is empty, no backups are made.
  schedule: ""
  # How many of the newest backups stay.
  keep: 14
  # A Secret with the entry passphrase. Without it, the root key seals the backups.
  passphraseSecret: ""
  podLabels: {}
  podAnnotations: {}
  # Uninstalling keeps this volume too.
  volume:
    existingClaim: ""
    storageClass: ""
    size: 5Gi

networkPolicy:
  enabled: true
  # The peers that may reach the gRPC port and the HTTP port. An empty list admits none.
  grpcFrom: [{podSelector: {}}]
  httpFrom: [{podSelector: {}}]
  # Further ingress rules, such as for the ports of a sidecar.
  extraIngress: []

serviceAccountAnnotations: {}
podLabels: {}
podAnnotations: {}
resources:
  requests: {cpu: 250m, memory: 128Mi}
  limits: {memory: 1Gi}
# Keep this above config.shutdown_delay and config.shutdown_timeout together.
terminationGracePeriodSeconds: 30
nodeSelector: {}
tolerations: []

# These go to the server and to the backups.
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
