import jwt

from jobs import Job, answer


def write(job: Job) -> str:
    return jwt.PyJWS().encode(job.payload.encode(), jwt.PyJWK(job.key, job.alg), job.alg)


def read(job: Job) -> bytes:
    return bytes(jwt.PyJWS().decode(job.object, jwt.PyJWK(job.key, job.alg), [job.alg]))


answer(read, write)
