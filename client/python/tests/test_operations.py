import asyncio
import json
import os
import pickle
import socket
import subprocess
from datetime import UTC, date, datetime, timedelta, timezone

import jwt
import pytest

import signet
from signet import op
from signet.v1.batch_pb2 import BatchResponse
from signet.v1.keys_pb2 import GetKeyRequest


@pytest.mark.parametrize("ttl", [900, 900.0, timedelta(minutes=15)])
def test_ttl(signet_client, ttl):
    token = signet_client.sign_jwt("sessions", {}, ttl=ttl).jwt
    claims = signet_client.verify_jwt("sessions", token, leeway=5).claims
    assert claims["exp"] - claims["iat"] == 900


@pytest.mark.parametrize("value", [-1, True, "900", float("nan"), float("inf"), 10**30, timedelta(seconds=-1)])
def test_bad_durations(value):
    for call in (
        lambda: op.sign_jwt("k", {}, ttl=value),
        lambda: op.verify_jwt("k", "x", leeway=value),
        lambda: op.create_key("k", "ES256", retention=value),
        lambda: signet.Client("127.0.0.1:1", retry_time=value),
    ):
        with pytest.raises(signet.RequestError, match="number of seconds or a timedelta"):
            call()


def test_zero_is_not_taken_for_the_default():
    with pytest.raises(signet.RequestError, match="more than zero"):
        op.sign_jwt("k", {}, ttl=0)
    with pytest.raises(signet.RequestError, match="size"):
        op.generate_data_key("k", size=0)


def test_datetimes_as_claims(signet_client):
    past = datetime(2020, 1, 1, 2, 0, 0, 500, timezone(timedelta(hours=2)))
    given = {"exp": datetime(2100, 1, 1, tzinfo=UTC), "nbf": past, "iat": past}
    claims = signet_client.verify_jwt("sessions", signet_client.sign_jwt("sessions", given).jwt).claims
    assert (claims["exp"], claims["nbf"], claims["iat"]) == (4102444800, 1577836800, 1577836800)
    assert given["nbf"] is past


@pytest.mark.parametrize("value", [datetime.fromisoformat("2100-01-01T00:00"), date(2100, 1, 1)])
def test_a_time_needs_a_zone(value):
    with pytest.raises(signet.RequestError, match="time zone"):
        op.sign_jwt("k", {"exp": value})


def test_rewrap(signet_client):
    old = signet_client.encrypt("cards", b"4242", aad=b"row 1").jwe
    signet_client.rotate("cards")
    new = signet_client.rewrap("cards", old, aad=b"row 1")
    assert (new.source_version, new.version) == (1, 2)
    signet_client.create_key("other", "A256KW")
    moved = signet_client.rewrap("cards", new.jwe, destination_key="other")
    assert signet_client.decrypt("other", moved.jwe, aad=b"row 1").plaintext == b"4242"
    with pytest.raises(signet.InvalidObjectError):
        signet_client.rewrap("cards", old, aad=b"row 2")


def test_data_key(signet_client):
    key = signet_client.generate_data_key("cards", size=16, aad=b"file", context=b"tenant")
    assert len(key.plaintext) == 16
    assert "plaintext" not in repr(key)
    assert signet_client.decrypt("cards", key.jwe, aad=b"file", context=b"tenant").plaintext == key.plaintext


def test_public_keys(signet_client, token):
    public = signet_client.public_keys("sessions")
    assert (public.algorithm, [key.state for key in public.keys]) == ("ES256", ["primary", "next"])
    assert public.jwks == {"keys": [key.jwk for key in public.keys]}
    assert jwt.decode(token, public.keys[0].pem, ["ES256"], audience="api")["sub"] == "ann"


def test_create_key(signet_client):
    profile = signet.Profile(issuer="https://a", audiences="api", default_ttl=60, max_ttl=timedelta(hours=1))
    created = signet_client.create_key("new", "ES384", profile=profile, rotation_period=timedelta(days=30))
    assert (created.name, created.algorithm, created.version) == ("new", "ES384", 1)
    policy = signet_client.stub.GetKey(GetKeyRequest(name="new")).key.policy
    assert (policy.rotation_period.seconds, policy.profile.max_ttl.seconds) == (30 * 86400, 3600)
    claims = signet_client.verify_jwt("new", signet_client.sign_jwt("new", {}).jwt, audience="api").claims
    assert (claims["iss"], claims["exp"] - claims["iat"]) == ("https://a", 60)
    with pytest.raises(signet.RequestError, match="KEY_EXISTS"):
        signet_client.create_key("new", "ES384")


def test_the_async_client_has_the_same_calls(signet_server):
    async def main():
        async with signet.AsyncClient(signet_server.address, token=signet_server.token) as client:
            await client.create_key("new", "ECDH-ES", curve="X25519")
            assert (await client.public_keys("new")).keys[0].jwk["crv"] == "X25519"
            key = await client.generate_data_key("cards")
            moved = await client.rewrap("cards", key.jwe, destination_key="new")
            assert (await client.decrypt("new", moved.jwe)).plaintext == key.plaintext
            with pytest.raises(signet.RequestError, match="KEY_NOT_FOUND"):
                await client.public_keys("absent")

    asyncio.run(main())


def test_batch_items_have_kinds(signet_client):
    jwe = signet_client.encrypt("cards", b"x").jwe
    items = [op.rewrap("cards", jwe), op.generate_data_key("cards"), op.decrypt("cards", "x"), op.sign("absent", b"")]
    kinds = [signet.Rewrapped, signet.DataKey, signet.InvalidObjectError, signet.RequestError]
    assert [type(item) for item in signet_client.batch(items)] == kinds


@pytest.mark.parametrize(("code", "kind"), [(3, signet.InvalidObjectError), (12, signet.RequestError)])
def test_unsupported_in_a_batch(code, kind):
    response = BatchResponse(results=[{"error": {"code": code, "reason": "UNSUPPORTED"}}])
    assert type(op.batch([op.sign("k", b"")]).read(response)[0]) is kind


def test_an_error_keeps_its_kind_between_processes(signet_server):
    with signet.Client(signet_server.address, token="wrong") as client, pytest.raises(signet.SignetError) as caught:
        client.sign("sessions", b"")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (type(error), error.reason) == (signet.AccessError, "UNAUTHENTICATED")


@pytest.mark.parametrize(
    ("address", "advice"),
    [
        ("https://127.0.0.1:1/path", "127.0.0.1:1"),
        ("grpcs://localhost", "localhost:PORT"),
        ("127.0.0.1:2, HTTP://ann:secret,/@secret@[::1]:1", "[::1]:1"),
    ],
)
def test_a_url_is_not_an_address(address, advice):
    with pytest.raises(signet.RequestError, match="tls=True") as caught:
        signet.Client(address)
    assert f'"{advice}"' in caught.value.message
    assert "secret" not in caught.value.message


def test_an_error_has_only_its_public_attributes(signet_client):
    with pytest.raises(signet.SignetError) as raised:
        signet_client.verify_jwt("sessions", "x")
    assert sorted(vars(raised.value)) == ["message", "reason", "retry_delay"]
    assert type(pickle.loads(pickle.dumps(raised.value))) is signet.InvalidObjectError


def test_a_new_client_does_not_inherit_the_outage_of_another():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
    with signet.Client(address, retry_time=0) as old:
        with pytest.raises(signet.TemporaryError):
            old.sign("k", b"")
        command = [os.environ["SIGNET_BINARY"], "serve", "--dev", "--until-stdin-closes", "--listen", address]
        with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as server:
            token = json.loads(server.stdout.readline())["token"]
            with signet.Client(address, token=token, retry_time=0) as new:
                assert new.create_key("k", "ES256")
