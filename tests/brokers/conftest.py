import uuid

import pytest

from tests.support.brokers import any_kafka


@pytest.fixture(scope="session")
def kafka(tmp_path_factory):
    with any_kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker


@pytest.fixture
def prefix():
    """For a test's own topics and group on the shared broker."""
    return f"test-{uuid.uuid4().hex[:8]}"
