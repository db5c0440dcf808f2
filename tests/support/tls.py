"""A certificate for 127.0.0.1, and a front that puts TLS, and for Kafka SASL/PLAIN, before a server without them."""

import asyncio
import contextlib
import ssl
import struct
import subprocess

from tests.support.processes import program

SASL_HANDSHAKE, API_VERSIONS, SASL_AUTHENTICATE = 17, 18, 36


def certificate(folder, name="server"):
    """The files of a certificate that is its own authority, and of its key."""
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = [program("openssl", "openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-nodes", "-days", "2", "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-out", cert, "-keyout", key], check=True, capture_output=True)
    return cert, key


async def _frame(reader):
    size = await reader.readexactly(4)
    return size + await reader.readexactly(int.from_bytes(size))


async def pipe(reader, writer):
    while data := await reader.read(65536):
        writer.write(data)
    writer.close()


def kafka_login(username, password):
    """Until a client has logged in, it may ask the broker for nothing but its versions."""

    async def log_in(reader, writer, from_broker, to_broker):
        while True:
            request = await _frame(reader)
            kind, version = struct.unpack_from(">hh", request, 4)
            if kind == API_VERSIONS:
                to_broker.write(request)
                writer.write(await _frame(from_broker))
                continue
            known = kind == SASL_AUTHENTICATE and request.endswith(f"\0{username}\0{password}".encode())
            answer = struct.pack(">hih5s", 0, 1, 5, b"PLAIN")
            if kind != SASL_HANDSHAKE:
                answer = struct.pack(">hhi", 0 if known else 58, -1, 0) + bytes(8 * (version > 0))
            writer.write(struct.pack(">i", len(answer) + 4) + request[8:12] + answer)
            if kind != SASL_HANDSHAKE:
                return known

    return log_in


@contextlib.asynccontextmanager
async def tls_front(port, server_port, cert, key, *, log_in=None, client_cert=None):
    async def connect(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError):
            from_server, to_server = await asyncio.open_connection("127.0.0.1", server_port)
            with contextlib.closing(to_server):
                if not log_in or await log_in(reader, writer, from_server, to_server):
                    await asyncio.gather(pipe(reader, to_server), pipe(from_server, writer))

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=client_cert)
    context.verify_mode = ssl.CERT_REQUIRED if client_cert else ssl.CERT_NONE
    context.load_cert_chain(cert, key)
    with contextlib.closing(await asyncio.start_server(connect, "127.0.0.1", port, ssl=context)):
        yield
