"""Credentials, TLS, and a NATS that will not do."""

import base64
import json
import os

import nkeys
import pytest
import trustme

from cluster_nats import Nats
from kalrx import ConfigError
from kalrx_client import Client
from kalrx_server import Options, running
from serving import STREAM


def works(**options):
    with running(**options) as url:
        return Client(url).put_stream("s", STREAM) == STREAM


def refusal(**options):
    with pytest.raises(ConfigError) as refused:
        works(**options)
    return str(refused.value)


@pytest.mark.parametrize(
    ("settings", "login"), [('user: me, password: "se@cret"', "me:se%40cret"), ("token: secret", "secret")]
)
def test_a_login_in_the_url_is_used_and_never_shown(tmp_path, caplog, settings, login):
    caplog.set_level("INFO")
    with Nats(tmp_path, f"authorization {{{settings}}}") as nats:
        url = nats.url.replace("//", f"//{login}@")
        assert works(nats=url)
        message = refusal(nats=url.replace("cret", "cret2"))
    assert "authorization" in message.lower()
    assert "cret" not in message + caplog.text + repr(Options(nats=url))


def test_a_creds_file(tmp_path):
    kinds = nkeys.PREFIX_BYTE_OPERATOR, *[nkeys.PREFIX_BYTE_ACCOUNT] * 2, nkeys.PREFIX_BYTE_USER
    operator, system, account, user = (
        nkeys.from_seed(nkeys.encode_seed(os.urandom(32), each)) for each in kinds
    )

    def jwt(issuer, subject, kind, **claims):
        def part(value):
            return base64.urlsafe_b64encode(
                value if isinstance(value, bytes) else json.dumps(value).encode()
            ).rstrip(b"=")

        body = {"iss": issuer.public_key.decode(), "sub": subject.public_key.decode()}
        signed = part({"typ": "JWT", "alg": "ed25519-nkey"}) + b"."
        signed += part(body | {"nats": {"type": kind, "version": 2} | claims})
        return (signed + b"." + part(issuer.sign(signed))).decode()

    free = dict.fromkeys(["subs", "data", "payload"], -1)
    limits = free | dict.fromkeys(["conn", "disk_storage", "mem_storage", "streams", "consumer"], -1)
    settings = f"""
        operator: "{jwt(operator, operator, "operator")}"
        system_account: "{system.public_key.decode()}"
        resolver: MEMORY
        resolver_preload: {{
            "{system.public_key.decode()}": "{jwt(operator, system, "account")}"
            "{account.public_key.decode()}": "{jwt(operator, account, "account", limits=limits)}"
        }}
    """
    parts = {"NATS USER JWT": jwt(account, user, "user", **free), "USER NKEY SEED": user.seed.decode()}
    text = "".join(f"-----BEGIN {key}-----\n{each}\n------END {key}------\n\n" for key, each in parts.items())
    with Nats(tmp_path, settings) as nats:
        for encoding, newline in ("ascii", "\n"), ("utf-16", "\r\n"):
            (tmp_path / "user.creds").write_text(text, encoding, newline=newline)
            assert works(nats=nats.url, nats_creds=tmp_path / "user.creds")
        assert "authorization" in refusal(nats=nats.url).lower()
        assert "JWT and seed" in refusal(nats=nats.url, nats_creds=tmp_path / "nats.conf")


def test_tls_in_both_directions(tmp_path):
    authority, files = (
        trustme.CA(),
        {each: tmp_path / f"{each}.pem" for each in ("ca", "cert", "key", "other")},
    )
    leaf = authority.issue_cert("127.0.0.1")
    pems = authority.cert_pem, leaf.cert_chain_pems[0], leaf.private_key_pem, trustme.CA().cert_pem
    for pem, file in zip(pems, files.values(), strict=True):
        pem.write_to_path(file)
    settings = 'tls {{ca_file: "{ca}", cert_file: "{cert}", key_file: "{key}", verify: true}}'.format(**files)
    with Nats(tmp_path, settings) as nats:
        good = {"nats": nats.url} | {f"nats_{each}": files[each] for each in ("ca", "cert", "key")}
        assert works(**good)
        assert "certificate verify failed" in refusal(**good | {"nats_ca": files["other"]})
        assert "--nats-ca" in refusal(**good | {"nats_ca": files["key"]})
    with Nats(tmp_path / "plain") as plain:
        assert "secure" in refusal(**good | {"nats": plain.url.replace("nats:", "tls:")})


def test_of_several_servers_the_first_that_answers_is_used(nats, tmp_path):
    with Nats(tmp_path / "down") as down:
        pass
    assert works(nats=f"{down.url}, {nats.url}")


def test_mistakes_are_named(tmp_path, monkeypatch):
    monkeypatch.setattr("kalrx_server.settings.limits.JOIN_SECONDS", 0)
    with Nats(tmp_path, jetstream=False) as nats:
        assert "JetStream" in refusal(nats=nats.url)
    assert "cannot be reached" in refusal(nats=nats.url)
    with Nats(tmp_path, "max_payload: 1024") as nats:
        assert "max_payload" in refusal(nats=nats.url)
        assert "kalrx migrate" in refusal(nats=nats.url, state=tmp_path)
        assert "--nats-creds" in refusal(nats=nats.url, nats_creds=tmp_path / "lost")
        for url in "", nats.url.replace("nats:", "http:"), nats.url + "x":
            assert "nats://HOST:PORT" in refusal(nats=url)
