"""Makes the calls that the shared scenarios ask for, with the asyncio client if given --async."""

import asyncio
import inspect
import json
import sys
from base64 import b64decode, b64encode
from typing import Any, cast

import signet
from signet.v1.keys_pb2 import ListKeysRequest

Members = dict[str, Any]
AnyClient = signet.Client | signet.AsyncClient


async def settled(value: object) -> Any:
    return await value if inspect.isawaitable(value) else value


def connect(m: Members) -> AnyClient:
    options = {name: m[name] for name in ("token", "token_file", "ca_file", "cert_file", "key_file") if name in m}
    if "timeout_ms" in m:
        options["timeout"] = m["timeout_ms"] / 1000
    if "--async" in sys.argv:
        return signet.AsyncClient(m["addresses"], **options)
    return signet.Client(m["addresses"], **options)


async def answer(client: AnyClient, m: Members) -> Members:
    key, payload, aad = m.get("key", ""), b64decode(m.get("payload", "")), b64decode(m.get("aad", ""))
    context = b64decode(m.get("context", ""))
    match m["op"]:
        case "sign":
            r = await settled(client.sign(key, payload))
            return {"object": r.jws, "version": r.version, "kid": r.kid}
        case "encrypt":
            r = await settled(client.encrypt(key, payload, aad=aad, context=context))
            return {"object": r.jwe, "version": r.version, "kid": r.kid}
        case "verify":
            r = await settled(client.verify(key, m["object"]))
            return {"payload": b64encode(r.payload).decode()}
        case "decrypt":
            r = await settled(client.decrypt(key, m["object"], aad=aad, context=context))
            return {"payload": b64encode(r.plaintext).decode()}
        case "sign_jwt":
            r = await settled(client.sign_jwt(key, json.loads(m["claims"])))
            return {"object": r.jwt}
        case "verify_jwt":
            checks: Members = {"required_claims": {m["claim"]: m["value"]}} if "claim" in m else {}
            r = await settled(client.verify_jwt(key, m["object"], audience=m["audience"], **checks))
            return {"claims": json.dumps(r.claims)}
        case "rotate":
            r = await settled(client.rotate(key))
            return {"version": r.version}
        case "batch":
            r = await settled(client.batch([signet.op.sign(name, payload) for name in m["keys"]]))
            return {"items": [refusal(i) if isinstance(i, signet.SignetError) else {"object": i.jws} for i in r]}
        case "list_keys":
            r = await settled(client.stub.ListKeys(ListKeysRequest()))
            return {"names": [listed.name for listed in r.keys]}
    raise ValueError(f"unknown op {m['op']}")


def refusal(error: signet.SignetError) -> Members:
    return {"reason": error.reason, "message": error.message}


async def main() -> None:
    client: AnyClient | None = None
    while line := await asyncio.to_thread(sys.stdin.buffer.readline):
        members, reply = json.loads(line), {}
        try:
            if members["op"] == "connect":
                await close(client)
                client = connect(members)
            else:
                reply = await answer(cast(AnyClient, client), members)
        except signet.SignetError as error:
            reply = refusal(error)
        print(json.dumps(reply), flush=True)
    await close(client)


async def close(client: AnyClient | None) -> None:
    if isinstance(client, signet.AsyncClient):
        await client.close()
    elif client:
        client.close()


asyncio.run(main())
