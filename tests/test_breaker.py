from tfo.breaker import Breaker


def test_the_breaker_rests_a_solver_and_then_allows_one_try():
    breaker = Breaker(2, 60)
    breaker.failed(0), breaker.succeeded(), breaker.failed(1)
    assert not breaker.is_open(1)
    breaker.failed(2)
    assert breaker.is_open(61) and not breaker.is_open(62)
    breaker.failed(62)
    assert breaker.is_open(63)
