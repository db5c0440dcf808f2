"""A certificate for 127.0.0.1, and a front that puts TLS before a server without it."""

import asyncio
import contextlib
import ssl
import subprocess

from tests.support.processes import program


def certificate(folder, name="server"):
    """The files of a certificate that is its own authority, and of its key."""
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = [program("openssl", "openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-nodes", "-days", "2", "-subj", f"/CN={name}", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([*command, "-out", cert, "-keyout", key], check=True, capture_output=True)
    return cert, key


async def pipe(reader, writer):
    while data := await reader.read(65536):
        writer.write(data)
    writer.close()


@contextlib.asynccontextmanager
async def tls_front(port, server_port, cert, key, *, client_cert=None):
    async def connect(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError, EOFError):
            from_server, to_server = await asyncio.open_connection("127.0.0.1", server_port)
            with contextlib.closing(to_server):
                await asyncio.gather(pipe(reader, to_server), pipe(from_server, writer))

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=client_cert)
    context.verify_mode = ssl.CERT_REQUIRED if client_cert else ssl.CERT_NONE
    context.load_cert_chain(cert, key)
    with contextlib.closing(await asyncio.start_server(connect, "127.0.0.1", port, ssl=context)):
        yield
