keys:
  sessions: {alg: ES256}
  cards: {alg: A256KW}
