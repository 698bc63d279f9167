import json
import warnings

from joserfc import jwe, jwk, jws

from jobs import Job, answer

warnings.simplefilter("ignore")  # It advises against EdDSA and RSA1_5.


def write(job: Job) -> str:
    key, payload = jwk.import_key(job.key), job.payload.encode()
    if job.format == "compact" and job.enc:
        return jwe.encrypt_compact(job.header, payload, key, job.algorithms)
    if job.format == "compact":
        return jws.serialize_compact(job.header, payload, key, job.algorithms)
    if job.enc and job.format == "json":
        general = jwe.GeneralJSONEncryption(job.header, payload)
        general.add_recipient({}, key)
        return json.dumps(jwe.encrypt_json(general, key, job.algorithms))
    if job.enc:
        flattened = jwe.FlattenedJSONEncryption(job.header, payload)
        flattened.add_recipient({}, key)
        return json.dumps(jwe.encrypt_json(flattened, key, job.algorithms))
    if job.format == "json":
        return json.dumps(jws.serialize_json([{"protected": job.header}], payload, key, job.algorithms))
    return json.dumps(jws.serialize_json({"protected": job.header}, payload, key, job.algorithms))


def read(job: Job) -> bytes:
    key = jwk.import_key(job.key)
    if job.format == "compact" and job.enc:
        return jwe.decrypt_compact(job.object, key, job.algorithms).plaintext or b""
    if job.format == "compact":
        return jws.deserialize_compact(job.object, key, job.algorithms).payload
    if job.enc:
        return jwe.decrypt_json(json.loads(job.object), key, job.algorithms).plaintext or b""
    return bytes(jws.deserialize_json(json.loads(job.object), key, job.algorithms).payload)


answer(read, write)
