from contextlib import asynccontextmanager
from typing import Annotated

import fastapi
import flask
import httpx
import pytest
from fastapi.testclient import TestClient

import signet
import signet.fastapi
import signet.flask


def fastapi_app(verifier):
    app = fastapi.FastAPI()
    user = signet.fastapi.bearer(verifier)

    @app.get("/me")
    def me(jwt: Annotated[signet.VerifiedJWT, fastapi.Depends(user)]):
        return {"sub": jwt.claims["sub"]}

    return TestClient(app)


def flask_app(verifier):
    app = flask.Flask(__name__)
    protected = signet.flask.bearer(verifier)

    @app.get("/me")
    @protected
    def me():
        return {"sub": flask.g.jwt.claims["sub"]}

    return httpx.Client(transport=httpx.WSGITransport(app), base_url="http://127.0.0.1")


@pytest.fixture(params=[fastapi_app, flask_app])
def web(request, signet_server, clock):
    with signet.Client(signet_server.address, token=signet_server.token, retry_time=0) as client:
        yield request.param(client.verifier("sessions", audience="api"))


def get(web, token):
    return web.get("/me", headers={"Authorization": f"bearer {token}"})


def test_a_good_token(web, token):
    assert get(web, token).json() == {"sub": "ann"}


@pytest.mark.parametrize("credentials", [None, "Basic YTpi", "Bearer"])
def test_no_token(web, credentials):
    headers = {"Authorization": credentials} if credentials else {}
    response = web.get("/me", headers=headers)
    assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")


def test_a_bad_token(web, signet_client):
    response = get(web, signet_client.sign_jwt("sessions", {"aud": "web"}).jwt)
    assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, 'Bearer error="invalid_token"')
    assert "CLAIM_MISMATCH" in response.text
    assert "audience" not in response.text


def test_an_outage(web, signet_server, token, clock):
    signet_server.stop()
    clock.now += 3600
    assert get(web, token).status_code == 200
    clock.now += 3600
    response = get(web, token)
    assert (response.status_code, "WWW-Authenticate" in response.headers) == (503, False)


@pytest.mark.parametrize("app", [fastapi_app, flask_app])
def test_our_own_bad_credential_is_not_the_callers_fault(app, signet_server, token, clock):
    credentials = ["wrong", signet_server.token]
    with signet.Client(signet_server.address, token=credentials.pop) as client:
        web = app(client.verifier("sessions", audience="api"))
        clock.now += 7200
        assert get(web, token).status_code == 503


def test_fastapi_documents_the_scheme_and_takes_one_token(signet_client, token):
    web = fastapi_app(signet_client.verifier("sessions", audience="api"))
    assert web.get("/openapi.json").json()["paths"]["/me"]["get"]["security"] == [{"HTTPBearer": []}]
    assert web.get("/me", headers=[("Authorization", f"Bearer {token}")] * 2).status_code == 401


def test_fastapi_with_the_async_client(signet_server, token):
    @asynccontextmanager
    async def lifespan(app):
        async with signet.AsyncClient(signet_server.address, token=signet_server.token) as client:
            user = signet.fastapi.bearer(await client.verifier("sessions", audience="api"))
            app.add_api_route("/me", lambda: "in", dependencies=[fastapi.Depends(user)])
            yield

    with TestClient(fastapi.FastAPI(lifespan=lifespan)) as web:
        assert (get(web, token).status_code, get(web, "x").status_code) == (200, 401)


def test_flask_does_not_decode_another_scheme(signet_client, token):
    app = flask.Flask(__name__)
    app.get("/me")(signet.flask.bearer(signet_client.verifier("sessions", audience="api"))(lambda: "ann"))
    assert app.test_client().get("/me", headers={"Authorization": "Basic Zoë"}).status_code == 401
