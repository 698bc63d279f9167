import json

from jwcrypto import jwa, jwe, jwk, jws

from jobs import Job, answer

jwa.default_max_pbkdf2_iterations = 1_000_000


def write(job: Job) -> str:
    key, header, compact = jwk.JWK(**job.key), json.dumps(job.header), job.format == "compact"
    if job.enc:
        sealed = jwe.JWE(job.payload.encode(), header, algs=job.algorithms)
        sealed.add_recipient(key)
        return sealed.serialize(compact)
    signed = jws.JWS(job.payload.encode())
    signed.add_signature(key, protected=header)
    return signed.serialize(compact)


def read(job: Job) -> bytes:
    given = jwe.JWE() if job.enc else jws.JWS()
    given.allowed_algs = job.algorithms
    given.deserialize(job.object, jwk.JWK(**job.key))
    return bytes(given.payload)


answer(read, write)
