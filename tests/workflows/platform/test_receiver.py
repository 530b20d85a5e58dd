import base64
import socket
import ssl
import subprocess
from threading import Thread

import pytest

from pta_pipeline.errors import PtaError
from pta_pipeline.workflows.platform.receiver import PostError, Receiver
from tests.receiver import SECRET, receiving

BODY = b'{"events":[]}'
NEW, OTHER = ("whsec_" + base64.b64encode(bytes([n] * 32)).decode() for n in (1, 2))


def test_either_secret_verifies_during_a_rotation(receiver, monkeypatch):
    monkeypatch.setenv("PTA_WEBHOOK_SECRET", f"{NEW} {SECRET}")
    for receiver.secret in (SECRET, NEW):
        Receiver(receiver.url, 10).post("m", BODY)
    receiver.secret = OTHER
    with pytest.raises(PostError, match="answered 401"):
        Receiver(receiver.url, 10).post("m", BODY)


@pytest.mark.parametrize("secret", [f"{NEW} whsec_", f"{NEW},{SECRET}", f"{NEW[:22]}\n{NEW[22:]}"])
def test_a_broken_secret_signs_nothing(receiver, monkeypatch, secret):
    monkeypatch.setenv("PTA_WEBHOOK_SECRET", secret)
    with pytest.raises(PtaError, match="is not whsec_"):
        Receiver(receiver.url, 10).post("m", BODY)
    assert receiver.posts == []


def test_a_413_is_heard_from_a_server_that_hangs_up_without_reading():
    def refuse():
        with server.accept()[0] as connection:
            connection.recv(100)
            connection.sendall(b"HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\n\r\n")

    with socket.create_server(("127.0.0.1", 0)) as server:
        Thread(target=refuse, daemon=True).start()
        with pytest.raises(PostError, match="answered 413"):
            Receiver(f"http://127.0.0.1:{server.getsockname()[1]}", 10).post("m", bytes(20_000_000))


def test_https_needs_the_private_ca_and_the_right_name(tmp_path, monkeypatch):
    def certify(name, options):
        key = f"-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout {name}.key"
        command = f"openssl req -x509 {key} -subj /CN={name} -out {name}.pem {options}"
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)

    def serving(name, alternative_name):
        extensions = f"-addext basicConstraints=CA:FALSE -addext subjectAltName={alternative_name}"
        certify(name, f"-CA ca.pem -CAkey ca.key {extensions}")
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(tmp_path / f"{name}.pem", tmp_path / f"{name}.key")
        return receiving(tls)

    monkeypatch.setenv("PTA_WEBHOOK_SECRET", SECRET)
    certify("ca", "-addext keyUsage=keyCertSign")
    with serving("app", "IP:127.0.0.1") as app, serving("other", "DNS:other.invalid") as other:
        with pytest.raises(PostError, match=r"not trusted: unable to get local issuer.*SSL_CERT_FILE"):
            Receiver(app.url, 10).post("m", BODY)
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        Receiver(app.url, 10).post("m", BODY)
        with pytest.raises(PostError, match="not trusted: IP address mismatch"):
            Receiver(other.url, 10).post("m", BODY)
    assert ([post.status for post in app.posts], other.posts) == ([204], [])
