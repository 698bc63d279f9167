"""Takes the local verifier through the shared scenarios, with the asyncio client if given --async."""

import asyncio
import inspect
import json
import sys
from typing import Any

import signet

Members = dict[str, Any]

KINDS = {
    signet.InvalidObjectError: "object",
    signet.AccessError: "access",
    signet.RequestError: "request",
    signet.TemporaryError: "temporary",
}
CHECKS = {
    "audiences": "audience",
    "any_audience": "allow_any_audience",
    "issuer": "issuer",
    "subject": "subject",
    "typ": "typ",
    "allow_missing_expiry": "allow_missing_expiry",
    "critical": "understood_critical",
}


async def settled(value: object) -> Any:
    return await value if inspect.isawaitable(value) else value


def seconds(m: Members, member: str, argument: str) -> Members:
    return {argument: m[member] / 1000} if member in m else {}


def checks(m: Members) -> Members:
    arguments = {CHECKS[name]: m[name] for name in m.keys() & CHECKS.keys()} | seconds(m, "leeway_ms", "leeway")
    if "claims" in m:
        arguments["required_claims"] = {
            c["name"]: signet.OneOf(*c["one_of"]) if "one_of" in c else signet.Contains(*c["contains"])
            for c in m["claims"]
        }
    return arguments


class Driver:
    client: signet.Client | signet.AsyncClient
    verifier: signet.Verifier | signet.AsyncVerifier

    async def answer(self, m: Members) -> Members:
        match m["op"]:
            case "connect":
                await self.close()
                make = signet.AsyncClient if "--async" in sys.argv else signet.Client
                self.client = make(m["addresses"], token=m["token"], **seconds(m, "retry_ms", "retry_time"))
                return {}
            case "verifier":
                options = checks(m["checks"]) | seconds(m, "max_stale_ms", "max_stale")
                self.verifier = await settled(self.client.verifier(m["key"], **options))
                return {}
            case "verify_locally":
                token = await settled(self.verifier.verify(m["object"]))
            case "verify_jwt":
                token = await settled(self.client.verify_jwt(m["key"], m["object"], **checks(m["checks"])))
            case unknown:
                raise ValueError(f"unknown op {unknown}")
        return {"claims": json.dumps(token.claims), "kid": token.kid}

    async def close(self) -> None:
        if hasattr(self, "client"):
            await settled(self.client.close())


async def main() -> None:
    driver = Driver()
    while line := await asyncio.to_thread(sys.stdin.buffer.readline):
        try:
            reply = await driver.answer(json.loads(line))
        except signet.SignetError as error:
            reply = {"reason": error.reason, "message": error.message, "kind": KINDS[type(error)]}
        print(json.dumps(reply), flush=True)
    await driver.close()


asyncio.run(main())
