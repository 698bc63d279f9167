version: "2"
run:
  timeout: 20m
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - gocritic
    - gosec
    - misspell
    - nolintlint
    - revive
    - rowserrcheck
    - unconvert
    - unparam
    - usetesting
  settings:
    gosec:
      excludes:
        - G101 # It takes the names of error reasons for credentials.
        - G115 # Lengths and counts are bounded by the limits before they are narrowed.
        - G304 # Reading the files that an operator names is the job.
    misspell:
      ignore-rules: [cancelled]
    nolintlint:
      require-explanation: true
      require-specific: true
  exclusions:
    presets:
      - std-error-handling
    rules:
      # Tests hold keys and run commands on purpose.
      - path: _test\.go
        linters: [gosec]
      # The format tests dot-import their own helpers.
      - path: ^internal/jose/.*_test\.go
        text: dot-imports
formatters:
  enable:
    - gofmt
    - gci
  settings:
    gci:
      sections: [standard, default, localmodule]
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
