apiVersion: v2
name: signet
description: A key service that signs, verifies, encrypts and decrypts in standard JOSE
type: application
version: 0.1.0
