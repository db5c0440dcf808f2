"""TLS and passwords, and that no secret reaches a log."""

import asyncio
import ssl
import subprocess
from types import SimpleNamespace

import pytest

from tests.daemon.inside import serving
from tests.daemon.town import TOWN, position
from tests.support.brokers import Kafka, RedisServer
from tests.support.clients import KafkaClient, MqttClient, soon
from tests.support.processes import Daemon, Mosquitto, free_port, program
from tests.support.tls import certificate, tls_front
from tfo.errors import InputError
from tfo_daemon.settings.brokers import BrokerSettings

pytestmark = pytest.mark.xdist_group("brokers")

SECRETS = {"kafka": 'kafka-"sesame"', "mqtt": "mqtt-sesame/é", "redis": "redis-sesame@"}
MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512")


@pytest.fixture(scope="module")
def guarded_kafka(tmp_path_factory):
    folder = tmp_path_factory.mktemp("guarded")
    cert, key = certificate(folder)
    (both := folder / "both.pem").write_text(key.read_text() + cert.read_text())
    modules = "org.apache.kafka.common.security"
    plain = f"{modules}.plain.PlainLoginModule required user_tfo='{SECRETS['kafka']}';"
    settings = {
        "listener.security.protocol.map": "CLIENTS:SASL_SSL,PEERS:PLAINTEXT,CONTROLLER:PLAINTEXT",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": both,
        "sasl.enabled.mechanisms": ",".join(MECHANISMS),
        "listener.name.clients.plain.sasl.jaas.config": plain,
    }
    users = []
    for scram in MECHANISMS[1:]:
        settings[f"listener.name.clients.{scram.lower()}.sasl.jaas.config"] = (
            f"{modules}.scram.ScramLoginModule required;"
        )
        users += ["--add-scram", f'{scram}=[name=tfo,password="{SECRETS["kafka"]}"]']
    with Kafka(folder, settings, formatting=users) as kafka:
        yield kafka, cert, key


@pytest.fixture
async def guarded(tmp_path, guarded_kafka):
    """Three servers that demand TLS and a password. Redis demands a client certificate too."""
    kafka, cert, key = guarded_kafka
    client_cert, client_key = certificate(tmp_path, "client")
    users, redis_port = tmp_path / "users", free_port()
    add_user = [program("mosquitto_passwd", "mosquitto"), "-c", "-b", users, "tfo", SECRETS["mqtt"]]
    await asyncio.to_thread(subprocess.run, add_user, check=True)
    with (
        Mosquitto(tmp_path, f"certfile {cert}\nkeyfile {key}\npassword_file {users}") as mqtt,
        RedisServer(tmp_path, "--requirepass", SECRETS["redis"]) as redis,
    ):
        async with tls_front(redis_port, redis.port, cert, key, client_cert=client_cert):
            settings = {
                "kafka": kafka.address,
                "kafka_tls": True,
                "kafka_username": "tfo",
                "kafka_sasl": "SCRAM-SHA-512",
            }
            settings |= {"mqtt": f"mqtts://tfo@127.0.0.1:{mqtt.port}", "redis": f"rediss://127.0.0.1:{redis_port}"}
            settings |= {"broker_ca_file": cert, "broker_cert_file": client_cert, "broker_key_file": client_key}
            yield SimpleNamespace(settings=settings, kafka=kafka, mqtt=mqtt, cert=cert, stranger=client_cert)


async def test_routes_pass_through_tls_and_passwords_and_no_secret_is_logged(tmp_path, guarded):
    (secret_file := tmp_path / "secret").write_text(SECRETS["redis"] + "\n")
    environment = {f"TFO_{name.upper()}": str(value) for name, value in guarded.settings.items()}
    environment |= {"TFO_KAFKA_PASSWORD": SECRETS["kafka"], "TFO_MQTT_PASSWORD": SECRETS["mqtt"]}
    flags = ["--map", TOWN.path, "--redis-password-file", secret_file, "--log-level", "debug", "--kafka-partitions", 1]
    daemon = await asyncio.to_thread(Daemon(tmp_path, *flags, environment=environment).start)
    try:
        trust = ssl.create_default_context(cafile=guarded.cert)
        login = {"security_protocol": "SASL_SSL", "sasl_plain_username": "tfo", "sasl_plain_password": SECRETS["kafka"]}
        async with (
            KafkaClient(guarded.kafka.address, ssl_context=trust, **login) as kafka,
            MqttClient(guarded.mqtt.port, username="tfo", password=SECRETS["mqtt"], tls_context=trust) as mqtt,
        ):
            await kafka.send("positions", position("by-kafka"))
            await asyncio.gather(*(mqtt.send("positions", position(f"by-mqtt-{n}")) for n in range(300)))
            await soon(lambda: mqtt.held("by-kafka") and all(kafka.held(f"by-mqtt-{n}") for n in range(300)))
            await kafka.send("incidents", {"incident_id": " ".join(SECRETS.values()), "status": "cleared"})
            await soon(lambda: kafka.heard["incident-acks"])
    finally:
        await asyncio.to_thread(daemon.stop)
    assert "*** *** ***" in daemon.log.read_text() and "sesame" not in daemon.log.read_text()


@pytest.mark.parametrize("mechanism", MECHANISMS)
async def test_kafka_lets_the_daemon_in_by_each_mechanism(tmp_path, guarded, prefix, mechanism):
    settings = {name: value for name, value in guarded.settings.items() if name.startswith(("kafka", "broker"))}
    settings |= {"kafka_sasl": mechanism, "kafka_password": SECRETS["kafka"], "kafka_prefix": prefix}
    async with serving(tmp_path, settings) as daemon:
        await daemon.post("positions", position("av-1"))
        await daemon.until_counted("assignments_published_total", transport="kafka")


@pytest.mark.parametrize("flaw", ["password", "authority"])
async def test_a_wrong_password_or_authority_keeps_the_daemon_out_and_is_named(tmp_path, guarded, flaw, monkeypatch):
    complaints = {}
    monkeypatch.setattr(
        "tfo_daemon.telemetry.health.Connection.down", lambda c, error: complaints.update({c.part: str(error)})
    )
    for part in SECRETS:
        settings = {name: value for name, value in guarded.settings.items() if name.startswith((part, "broker"))}
        settings[f"{part}_password"] = "wrong" if flaw == "password" else SECRETS[part]
        settings |= {"broker_ca_file": guarded.stranger} if flaw == "authority" else {}
        async with serving(tmp_path, settings, ready=False) as daemon:
            await soon(lambda part=part: part in complaints)
            await daemon.until(ready=False, **{part: False})
    causes = ("password", "authorized", "authentication") if flaw == "password" else ("certificate",)
    assert all(any(cause in said.lower() for cause in causes) for said in complaints.values()), complaints


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"redis": "http://user:sesame@127.0.0.1"}, "must look like redis://"),
        ({"redis": "redis://user:sesame@127.0.0.1:port"}, "bad host or port"),
        ({"redis": "redis://:sesame@127.0.0.1/zero"}, "database's number"),
        ({"redis": "redis+sentinel://:sesame@127.0.0.1:1,127.0.0.1:2"}, "primary's name"),
        ({"redis": "redis+sentinel://:sesame@127.0.0.1:1,127.0.0.1:port/main"}, "bad host or port"),
        ({"mqtt": "127.0.0.1", "mqtt_password": "sesame"}, "needs a user"),
        ({"kafka": "user:sesame@127.0.0.1:9092"}, "HOST:PORT"),
        ({"kafka": "127.0.0.1:9092", "kafka_password": "sesame"}, "both kafka_username and a password"),
    ],
)
def test_a_bad_address_is_refused_without_being_quoted(settings, cause):
    with pytest.raises(InputError, match=cause) as refusal:
        BrokerSettings(**settings).secrets()
    assert "sesame" not in str(refusal.value)
