"""What is Python's own. The verdicts that all verifiers share are tested in internal/e2e/sdk."""

import asyncio
import base64
import os
import signal
import subprocess
import sys

import pytest

import signet
from signet.v1.tokens_pb2 import SignJWTRequest


def encode(text):
    return base64.urlsafe_b64encode(text.encode()).rstrip(b"=").decode()


@pytest.mark.parametrize("algorithm", ["RS256", "PS512", "ES256", "ES512", "EdDSA", "Ed25519"])
def test_it_returns_what_verify_jwt_does(signet_client, algorithm):
    signet_client.create_key("k", algorithm)
    token, other = (signet_client.sign_jwt("k", {"aud": "api", "id": 2**70, "x": [1.5, None]}).jwt for _ in range(2))
    verifier = signet_client.verifier("k", audience="api")
    assert verifier.verify(token) == signet_client.verify_jwt("k", token, audience="api")
    for signature in other.rpartition(".")[2], "", "AAAA":
        with pytest.raises(signet.InvalidObjectError, match="SIGNATURE_INVALID"):
            verifier.verify(f"{token.rpartition('.')[0]}.{signature}")


def test_a_number_of_thousands_of_digits(signet_client):
    token = signet_client.stub.SignJWT(SignJWTRequest(key="sessions", claims=f'{{"n":1{"0" * 5000}}}')).jwt
    for verified in signet_client.verifier("sessions").verify(token), signet_client.verify_jwt("sessions", token):
        assert verified.claims["n"] == 10**5000


def test_odd_tokens_get_the_servers_reason(signet_client):
    verifier = signet_client.verifier("sessions")
    headers = [
        '{"alg":"ES256","b64":true}',
        '{"alg":"ES256","crit":["x","x"],"x":1}',
        '{"alg":"ES256","crit":"x","x":1}',
        '{"alg":"ES256","crit":[' + ",".join(['"x"'] * 4097) + "]}",
        '{"alg":null}',
        '{"alg":"ES256","\\udc00":1}',
        '{"alg":"ES256","x":"' + "[" * 100 + '"}',
        '{"alg":"ES256","x":' + "[" * 63 + "]" * 63 + "}",
        '{"alg":"ES256","x":' + "[" * 64 + "]" * 64 + "}",
        "{" + ",".join(f'"{n}":0' for n in range(4097)) + "}",
    ]
    for token in [None, b"a.b.c", "", "..", "\ud800..", *(encode(header) + ".e30.AAAA" for header in headers)]:
        with pytest.raises(signet.InvalidObjectError) as local:
            verifier.verify(token)
        with pytest.raises(signet.InvalidObjectError) as remote:
            signet_client.verify_jwt("sessions", token)
        assert local.value.reason == remote.value.reason, token


def test_refusals_at_construction(signet_client):
    signet_client.create_key("quantum", "ML-DSA-44")
    with pytest.raises(signet.RequestError, match="ML-DSA-44, with which this client cannot verify"):
        signet_client.verifier("quantum")
    with pytest.raises(signet.RequestError, match="audience"):
        signet_client.verifier("sessions", audience=None)
    with pytest.raises(signet.RequestError, match="max_stale"):
        signet_client.verifier("sessions", max_stale=-1)
    with pytest.raises(signet.SignetError, match="256 values"):
        signet_client.verifier("sessions", required_claims={"a": signet.OneOf(*range(257))})


def test_the_event_loop_runs_while_a_frozen_server_is_awaited(signet_server, token, clock):
    async def main():
        async with signet.AsyncClient(signet_server.address, token=signet_server.token) as client:
            verifier = await client.verifier("sessions", audience="api")
            unknown = encode('{"alg":"ES256","kid":"x"}') + ".e30.AAAA"
            os.kill(signet_server.pid, signal.SIGSTOP)
            os.waitpid(signet_server.pid, os.WUNTRACED)
            cancelled, waiting = (asyncio.create_task(verifier.verify(unknown)) for _ in range(2))
            await asyncio.sleep(0)
            assert (await verifier.verify(token)).claims["sub"] == "ann"
            assert not waiting.done()
            cancelled.cancel()  # The fetch that it began must go on for the other.
            await asyncio.wait([cancelled])
            os.kill(signet_server.pid, signal.SIGCONT)
            with pytest.raises(signet.InvalidObjectError, match="UNKNOWN_KEY_ID"):
                await waiting

    asyncio.run(main())


def test_without_the_extra(signet_server):
    program = f"""
import sys
sys.modules["jwt"] = sys.modules["cryptography"] = None
import signet
signet.Client("{signet_server.address}").verifier("sessions")
"""
    stderr = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stderr
    assert stderr.strip().endswith("install signet-kms[verify]")
