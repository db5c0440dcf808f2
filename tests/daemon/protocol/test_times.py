"""Times as an operator types them."""

from datetime import datetime

import pytest

from tfo.errors import InputError
from tfo_daemon.protocol.times import parse_time, parse_typed_time

NOW = datetime(2027, 6, 7, 12, 0).astimezone()  # a Monday, in the machine's zone


@pytest.mark.parametrize(
    ("text", "as_start", "as_end"),
    [
        ("18:00", "07 18:00", "07 18:00"),
        ("6 am", "08 06:00", "08 06:00"),
        ("11:30", "07 11:30", "08 11:30"),
        ("tomorrow 06:00", "08 06:00", "08 06:00"),
        ("6:30pm Tomorrow", "08 18:30", "08 18:30"),
        ("tomorrow", "08 00:00", "09 00:00"),
        ("Friday at 18h", "11 18:00", "11 18:00"),
        ("Fri, 18 June 2027 09:00", "18 09:00", "18 09:00"),
        ("2027-06-20", "20 00:00", "21 00:00"),
    ],
)
def test_a_time_is_the_next_such(text, as_start, as_end):
    found = parse_typed_time(text, NOW), parse_typed_time(text, NOW, ends=NOW)
    assert [f"{each.astimezone():%d %H:%M}" for each in found] == [as_start, as_end]


@pytest.mark.parametrize("text", ["18", "25:00", "tomorrow soon", "13 pm", ""])
def test_what_is_no_time_is_refused(text):
    with pytest.raises(InputError, match="must be a time"):
        parse_typed_time(text, NOW)


def test_a_file_has_no_today():
    with pytest.raises(InputError):
        parse_time("18:00")
