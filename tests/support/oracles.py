"""Slow and obvious versions of what the kernels compute. They share no code with them."""

import heapq
import itertools
import math
import re
from collections import defaultdict


def haversine_m(a, b):
    (lat1, lon1), (lat2, lon2) = map(math.radians, a), map(math.radians, b)
    h = math.sin((lat2 - lat1) / 2) ** 2 + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
    return 2 * 6_371_008.8 * math.asin(math.sqrt(h))


def pair_weights(points, step_s=10.0, headway_s=4.0):
    """Equations 2 to 4 over rows of points.csv, by ((vehicle, route), (vehicle, route))."""
    together, weights = defaultdict(list), defaultdict(float)
    for point in points:
        where = float(point["lat"]), float(point["lon"])
        together[point["t"], point["edge"]].append(
            ((point["vehicle_id"], int(point["route"])), where, float(point["speed_mps"]))
        )
    for group in together.values():
        for (a, here, speed_a), (b, there, speed_b) in itertools.combinations(sorted(group), 2):
            if a[0] != b[0]:
                weights[a, b] += step_s * max(1 - haversine_m(here, there) / (headway_s * (speed_a + speed_b) / 2), 0)
    return weights


def plan_cost(points, assignments, **model):
    """Equation 10 over rows of points.csv and assignments.csv."""
    chosen = {row["vehicle_id"]: row["route"] for row in assignments}
    weights = pair_weights([point for point in points if chosen[point["vehicle_id"]] == point["route"]], **model)
    return sum(weights.values()) + sum(float(row["penalty_s"]) for row in assignments)


def choice_cost(marks, first, linear, choice):
    """The cost of a choice from raw marks, pair by pair."""
    total = sum(linear[route] for route in choice)
    for a, b in itertools.combinations(choice, 2):
        for p in range(marks.first[a], marks.first[a + 1]):
            for q in range(marks.first[b], marks.first[b + 1]):
                if marks.edge[p] == marks.edge[q]:
                    closeness = max(1 - abs(marks.position[p] - marks.position[q]), 0)
                    total += marks.amplitude[p] * marks.amplitude[q] * closeness
    return total


def every_choice(first):
    return itertools.product(*(range(a, b) for a, b in itertools.pairwise(first)))


def dijkstra_s(network, edge_s, closed, origin, destination):
    """A car's least time between two (edge, offset) places, arriving on either side of the street.

    It is by the way that goes down least from through roads to service roads and private ones, and takes the fewest
    turns of last resort. There is none if that way passes through a private road.
    """
    turns, edges, uses = network.turns, network.edges, network.for_cars
    (start, start_m), (goal, goal_m) = origin, destination
    goals = {goal: goal_m / edges.length_m[goal], edges.twin[goal]: 1 - goal_m / edges.length_m[goal]}
    behind = start_m / edges.length_m[start]
    best = (
        (0, (goals[start] - behind) * edge_s[start], "") if goals.get(start, -1) >= behind else (math.inf,) * 2 + ("",)
    )
    queue, done = [(0, (1 - behind) * edge_s[start], str(uses.edge[start]), start)], set()

    def price(turn):
        before, after = ({1: 1, 2: 4}.get(uses.edge[edge[turn]], 0) for edge in (network.turn_edge, network.turn_onto))
        return max(after - before, 0) + int(uses.turn[turn] == 1)

    while queue:
        paid, time_s, kinds, link = heapq.heappop(queue)
        if link in done:
            continue
        done.add(link)
        moves = [turn for turn in range(turns.first[link], turns.first[link + 1]) if uses.turn[turn] < 3]
        moves = [
            turn for turn in moves if network.turn_onto[turn] not in closed and uses.edge[network.turn_onto[turn]] < 3
        ]
        has_way_on = any(not turns.u_turn[turn] and not price(turn) for turn in moves)
        for turn in (turn for turn in moves if not (has_way_on and turns.u_turn[turn])):
            edge, entered_s = turns.link_edge[turns.to[turn]], time_s + turns.cost_s[turn]
            onward = kinds + str(uses.edge[edge])
            if edge in goals:
                best = min(best, (paid + price(turn), entered_s + goals[edge] * edge_s[edge], onward))
            heapq.heappush(queue, (paid + price(turn), entered_s + edge_s[edge], onward, turns.to[turn]))
    return math.inf if re.search("0.*2.*0", best[2]) else best[1]
