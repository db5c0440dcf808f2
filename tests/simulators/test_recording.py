import pytest

from tfo.errors import InputError
from tfo_simulators.recording import read_recording


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.jsonl", '{"format": "tfo-recording", "version": 2}\n', "reads recordings up to 1"),
        ("a.jsonl", '{"format": "tfo-recording", "version": 1}\n{"time": 1, "posi', "line 2"),
        ("a.jsonl", "", "line 1"),
        ("a.gz", "not compressed", "line 1"),
    ],
)
def test_a_bad_recording_is_refused_with_the_cause(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=cause):
        list(read_recording(tmp_path / name))
