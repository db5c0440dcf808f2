"""What the decision logic can be told."""

from dataclasses import dataclass, field, replace

from tfo.congestion.delay import DelayParameters
from tfo.congestion.objectives.catalogue import OBJECTIVES
from tfo.congestion.sampling import SamplingParameters
from tfo.errors import InputError
from tfo.optimize.chain import ChainParameters
from tfo.optimize.clusters import ClusterParameters
from tfo.optimize.planner import Tolerances
from tfo.parameters import Parameters, setting
from tfo.routing.search.alternatives import RouteParameters
from tfo.routing.search.valhalla import ValhallaParameters
from tfo.traffic.live.window import WindowParameters
from tfo_daemon.core.profiles import read_profiles

CONTROL_KINDS = ("plain", "uncoordinated")


@dataclass(frozen=True, kw_only=True)
class Stability(Parameters):
    switch_price_s: float = setting(20.0, "What a change of route must gain.", at_least=0)
    cooldown_s: float = setting(30.0, "Time after a change of route in which there is no other.", at_least=0)
    frozen_s: float = setting(6.0, "The road this many seconds ahead of a vehicle never changes.", at_least=0)
    frozen_m: float = setting(30.0, "The least length of that stretch.", at_least=0)


@dataclass(frozen=True, kw_only=True)
class CoordinatorParameters(Parameters):
    objective: str = setting(
        "delay", "What the plan minimises: seconds of delay, or the paper's cost.", choices=tuple(OBJECTIVES)
    )
    coordination: bool | None = setting(
        None,
        "Price what vehicles cost each other. Without it, each takes its fastest route and no solver is asked."
        "  [default: while they cost each other enough, unless the first solver is shortest]",
    )
    cycle_s: float = setting(10.0, "Time between planning cycles.", above=0)
    seed: int = setting(0, "Seed of every random choice.", at_least=0, at_most=2**32)
    search_every_s: float = setting(30.0, "Time between searches for a vehicle's alternatives.", at_least=0)
    search_share: float = setting(
        0.04, "Share of a large fleet that one cycle searches for. It may always do 1,024.", at_least=0, at_most=1
    )
    give_way_s: float = setting(60.0, "Price of each road shared with an emergency vehicle.", at_least=0, at_most=3600)
    vehicle_timeout_s: float = setting(
        120.0, "Seconds without a report before a vehicle's route is withdrawn.", above=0
    )
    trip_timeout_s: float = setting(
        3600.0,
        "Seconds without a report before a vehicle's trip is dropped. Until then it can resume the trip.",
        at_least=0,
    )
    assignment_ttl_s: float = setting(900.0, "Life of an assignment. It is renewed before it ends.", above=0)
    max_vehicles: int = setting(500_000, "Most vehicles tracked at once.", at_least=1)
    max_incidents: int = setting(50_000, "Most incidents held at once.", at_least=1)
    profiles: str | None = setting(None, "Kinds of vehicle, as a JSON object by name. In tfo.toml: [profiles.NAME].")
    max_profiles: int = setting(32, "Most profiles defined at once.", at_least=0)
    time_zone: str | None = setting(None, "The city's time zone, for its history.  [default: that of the map]")
    control_share: float = setting(
        0.0, "Share of the trips that is drawn as a control group, to measure TFO against.", at_least=0, at_most=1
    )
    control_kind: str = setting(
        "plain",
        "Its routes: the fastest at the map's own speeds, or at TFO's travel times with no coordination.",
        choices=CONTROL_KINDS,
    )
    chain: ChainParameters = field(default_factory=ChainParameters)
    stability: Stability = field(default_factory=Stability)
    routing: RouteParameters = field(default_factory=RouteParameters)
    valhalla: ValhallaParameters = field(default_factory=ValhallaParameters)
    delay: DelayParameters = field(default_factory=DelayParameters)
    sampling: SamplingParameters = field(default_factory=SamplingParameters)
    window: WindowParameters = field(default_factory=WindowParameters)
    clustering: ClusterParameters = field(default_factory=ClusterParameters)
    tolerances: Tolerances = field(default_factory=Tolerances)

    def __post_init__(self) -> None:
        super().__post_init__()
        if (count := len(read_profiles(self.profiles))) > self.max_profiles:
            raise InputError(
                f"profiles has {count} profiles, and at most {self.max_profiles} are allowed (max_profiles)"
            )

    @property
    def coordinates(self) -> bool:
        """The solver `shortest` promises every vehicle its fastest route, which it could not keep under tolls."""
        return self.chain.solvers[:1] != ("shortest",) if self.coordination is None else self.coordination

    @property
    def chain_in_use(self) -> ChainParameters:
        return replace(self.chain, solvers=("shortest",)) if self.coordination is False else self.chain
