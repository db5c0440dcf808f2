"""How much a quote may ask for."""

from dataclasses import dataclass

from tfo.parameters import Parameters, setting

LEAST_URL_BYTES = 2**21
URL_BYTES_A_PLACE = 200


@dataclass(frozen=True, kw_only=True)
class QuoteLimits(Parameters):
    max_route_places: int = setting(500, "Most places in a route quote.", at_least=2)
    max_table_places: int = setting(1000, "Most sources, and most destinations, in a table.", at_least=1)
    max_match_fixes: int = setting(5000, "Most fixes in a trace to be matched.", at_least=2)
    max_waiting_quotes: int = setting(
        256, "Quotes that may wait before more get 429. Of large ones, a sixteenth as many.", at_least=1
    )

    @property
    def url_bytes(self) -> int:
        """Room for a question well past the limits, so that it is told what they are."""
        places = max(self.max_route_places, 2 * self.max_table_places, self.max_match_fixes)
        return max(LEAST_URL_BYTES, URL_BYTES_A_PLACE * places)
