from hypothesis import given
from hypothesis import strategies as st

from tfo.network.access.conditions import parse_conditional
from tfo.network.facts import Condition


def test_hours_sizes_and_users_are_told_apart():
    assert parse_conditional("no @ (Mo-Fr 07:00-09:00; Sa 08:00-10:00 AND weight>3.5); yes @ delivery") == [
        ("no", Condition(hours=("Mo-Fr 07:00-09:00; Sa 08:00-10:00",), sizes=(("weight_t", ">", 3.5),))),
        ("yes", Condition(users=("delivery",))),
    ]


def test_what_is_understood_of_a_condition_is_kept():
    assert parse_conditional("no @ (22:00-06:00 AND wet)") == [("no", Condition(("22:00-06:00",), is_understood=False))]


@given(st.lists(st.sampled_from([*"@;()-, ", "no", "Mo", "PH", "SH", "07:00", "25:61", " AND ", "weight>", "3"])))
def test_any_text_gives_a_clause(words):
    assert parse_conditional("".join(words))
