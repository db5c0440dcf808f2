"""Made-up ended trips."""

import numpy as np

from tfo_daemon.core.results.trip_rows import OUTCOMES, ROW, TripRows

START_S = 1_800_057_600.0  # a midnight in UTC


def made_up_trips(seed, count, *, saved_s=0.0, share=0.1, start_s=START_S):
    """Of a day from 07:00 to 19:00. Their delays are skewed, and grow with their length and in the rush hours."""
    random = np.random.default_rng(seed)
    rows = np.zeros(count, ROW)
    hour = np.sort(random.uniform(7, 19, count))
    rows["started_s"] = start_s + 3600 * hour
    rows["reference_m"] = random.lognormal(8, 0.6, count)
    rows["reference_s"] = rows["promised_s"] = 60 + rows["reference_m"] / random.uniform(6, 10, count)
    rows["promised_by_s"] = 1.3 * rows["promised_s"]
    rows["is_control"] = random.random(count) < share
    slowness = random.lognormal(0.15 * np.isin(hour.astype(int), (8, 17)), 0.2)
    rows["actual_s"] = rows["reference_s"] * slowness + max(-saved_s, 0) + saved_s * rows["is_control"]
    rows["distance_m"] = rows["reference_m"] * random.lognormal(0, 0.05, count)
    rows["recorded_s"] = rows["started_s"] + rows["actual_s"]
    rows["control_share"], rows["control_kind"], rows["outcome"] = share, 1, OUTCOMES.index("arrived")
    return TripRows(rows, [f"av-{number}" for number in range(count)], [None] * count, [None] * count)
