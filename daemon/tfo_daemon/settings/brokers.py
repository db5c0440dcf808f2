"""Where the brokers and Redis are, and how to be let in: the settings, and each client's arguments."""

import re
import ssl
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import SplitResult, unquote, urlsplit

from tfo.errors import InputError
from tfo.parameters import Parameters, setting


class SentinelAccess(NamedTuple):
    addresses: list[tuple[str, int]]
    primary: str
    password: str | None


@dataclass(frozen=True, kw_only=True)
class BrokerAccess(Parameters):
    """What any client of the brokers needs."""

    mqtt: str | None = setting(None, "MQTT broker, as mqtt[s]://[user@]host[:port].")
    mqtt_password: str | None = setting(None, "Its password. Prefer TFO_MQTT_PASSWORD to the flag.")
    mqtt_password_file: Path | None = setting(None, "File that holds that password.")
    kafka: str | None = setting(None, "Kafka bootstrap servers, as HOST:PORT[,HOST:PORT].")
    kafka_prefix: str = setting("tfo", "What the names of the Kafka topics begin with.")
    kafka_tls: bool = setting(False, "Speak TLS to Kafka.")
    kafka_sasl: str = setting(
        "PLAIN", "SASL mechanism, if there is a user name.", choices=("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")
    )
    kafka_username: str | None = setting(None, "SASL user name.")
    kafka_password: str | None = setting(None, "SASL password. Prefer TFO_KAFKA_PASSWORD to the flag.")
    kafka_password_file: Path | None = setting(None, "File that holds that password.")
    broker_ca_file: Path | None = setting(None, "Authorities to trust for Kafka, MQTT and Redis, if not the system's.")
    broker_cert_file: Path | None = setting(None, "Client certificate to show them.")
    broker_key_file: Path | None = setting(None, "Its key, if the certificate's file lacks it.")

    def mqtt_options(self) -> dict[str, Any]:
        """The arguments of `aiomqtt.Client`."""
        url = _split("MQTT", self.mqtt or "", ("mqtt", "mqtts", "tcp"))
        secure = url.scheme == "mqtts"
        username, password = url.username and unquote(url.username), self._password("mqtt", url)
        if password and not username:
            raise InputError("an MQTT password needs a user: mqtt://user@host")
        return {
            "hostname": url.hostname,
            "port": url.port or (8883 if secure else 1883),
            "username": username,
            "password": password,
            "tls_context": self._tls_context() if secure else None,
        }

    def kafka_options(self) -> dict[str, Any]:
        """The arguments that aiokafka's clients share."""
        servers = [server.strip().removeprefix("kafka://") for server in (self.kafka or "").split(",")]
        for server in servers:
            url = _split("Kafka", server, ("kafka",))
            if url.username or url.path:
                raise InputError("Kafka servers must look like HOST:PORT[,HOST:PORT]")
        if not re.fullmatch(r"[\w.-]{1,200}", self.kafka_prefix, re.ASCII):
            raise InputError("kafka_prefix must be made of letters, digits, '-', '_' and '.'")
        options: dict[str, Any] = {"bootstrap_servers": servers, "client_id": "tfo"}
        protocol = "SSL" if self.kafka_tls else "PLAINTEXT"
        password = self._password("kafka")
        if bool(self.kafka_username) != bool(password):
            raise InputError("SASL needs both kafka_username and a password (TFO_KAFKA_PASSWORD or its file)")
        if password:
            protocol = f"SASL_{protocol}"
            options |= {"sasl_plain_username": self.kafka_username, "sasl_plain_password": password}
            options["sasl_mechanism"] = self.kafka_sasl
        return options | {"security_protocol": protocol, "ssl_context": self._tls_context() if self.kafka_tls else None}

    def _password(self, part: str, url: SplitResult | None = None) -> str | None:
        """From its file, else its setting, else the URL."""
        if path := getattr(self, f"{part}_password_file"):
            try:
                return str(path.read_text(encoding="utf-8").rstrip("\r\n"))
            except (OSError, UnicodeError) as error:
                cause = getattr(error, "strerror", "it is not UTF-8")
                raise InputError(f"cannot read {part}_password_file {path}: {cause}") from None
        return getattr(self, f"{part}_password") or (unquote(url.password) if url and url.password else None)

    def _tls_context(self) -> ssl.SSLContext:
        try:
            context = ssl.create_default_context(cafile=self.broker_ca_file)
        except OSError as error:
            raise InputError(f"cannot use broker_ca_file {self.broker_ca_file}: {error.strerror}") from error
        try:
            if self.broker_cert_file:
                context.load_cert_chain(self.broker_cert_file, self.broker_key_file, password="")
        except OSError as error:
            raise InputError(f"cannot use broker_cert_file {self.broker_cert_file} or its key: {error}") from error
        return context


@dataclass(frozen=True, kw_only=True)
class BrokerSettings(BrokerAccess):
    """What the daemon needs besides."""

    mqtt_version: str = setting("5", "MQTT version. With 3.1.1 the broker sets the window.", choices=("5", "3.1.1"))
    kafka_group: str = setting("tfo", "Consumer group. Daemons in one group share the regions.")
    kafka_partitions: int = setting(12, "Partitions of the Kafka topics that the daemon creates.", at_least=1)
    kafka_replicas: int = setting(3, "Copies of those topics, or as many as there are brokers.", at_least=1)
    takeover_s: float = setting(10.0, "Silence after which a daemon loses its regions.", at_least=6, at_most=300)
    redis: str | None = setting(
        None,
        "Redis for the state instead of SQLite, as redis[s]://[user@]host[:port][/db], "
        "or redis[s]+sentinel://[user@]host[:port][,host[:port]]/name[/db].",
    )
    redis_password: str | None = setting(None, "Its password. Prefer TFO_REDIS_PASSWORD to the flag.")
    redis_password_file: Path | None = setting(None, "File that holds that password.")
    redis_sentinel_password: str | None = setting(
        None, "The Sentinels' own password. Prefer TFO_REDIS_SENTINEL_PASSWORD to the flag."
    )

    def redis_options(self) -> dict[str, Any]:
        """The arguments of `redis.Redis`. With Sentinel, `sentinel` stands in place of `host` and `port`."""
        if "+sentinel://" in (self.redis or ""):
            url, sentinel, database = self._sentinel()
            options: dict[str, Any] = {"sentinel": sentinel}
        else:
            url = _split("Redis", self.redis or "", ("redis", "rediss"))
            database = url.path
            options = {"host": url.hostname, "port": url.port or 6379}
        if not (database := database.strip("/") or "0").isdecimal() or url.query:
            raise InputError("the Redis URL may end with a database's number, and nothing else")
        options["db"] = int(database)
        options |= {"username": unquote(url.username or "") or None, "password": self._password("redis", url)}
        if url.scheme.startswith("rediss"):
            self._tls_context()  # redis-py would read the files only when it connects.
            files = {
                "ca_certs": self.broker_ca_file,
                "certfile": self.broker_cert_file,
                "keyfile": self.broker_key_file,
            }
            options |= {f"ssl_{name}": str(path) for name, path in files.items() if path}
            options |= {"ssl": True, "ssl_check_hostname": True}
        return options

    def _sentinel(self) -> tuple[SplitResult, SentinelAccess, str]:
        """The URL with only its first Sentinel, all of them, and what follows the primary's name."""
        scheme, _, rest = (self.redis or "").partition("://")
        authority, _, path = rest.partition("/")
        user, at, hosts = authority.rpartition("@")
        schemes = "redis+sentinel", "rediss+sentinel"
        urls = [_split("Redis", f"{scheme}://{user}{at}{host}/{path}", schemes) for host in hosts.split(",")]
        name, _, database = urls[0].path[1:].partition("/")
        if not name:
            raise InputError("a Sentinel URL needs the primary's name: redis+sentinel://host:port,host:port/name")
        addresses = [(url.hostname or "", url.port or 26379) for url in urls]
        return urls[0], SentinelAccess(addresses, unquote(name), self.redis_sentinel_password), database

    def secrets(self) -> list[str]:
        """The passwords in use. Raises `InputError` if an address or a file is wrong."""
        found = [
            self.mqtt and self.mqtt_options()["password"],
            self.kafka and self.kafka_options().get("sasl_plain_password"),
            self.redis and self.redis_options()["password"],
            self.redis_sentinel_password,
        ]
        return [secret for secret in found if secret]


def _split(what: str, address: str, schemes: tuple[str, ...]) -> SplitResult:
    """The errors never quote the address, which may hold a password."""
    try:
        url = urlsplit(address if "://" in address else f"{schemes[0]}://{address}")
        if url.scheme in schemes and url.hostname and url.port != 0:
            return url
    except ValueError:
        raise InputError(f"the {what} address has a bad host or port") from None
    raise InputError(f"the {what} address must look like {schemes[0]}://host[:port]")
