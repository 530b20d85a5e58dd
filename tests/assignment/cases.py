"""Small problems, and their answers worked out pair by pair in plain Python."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from hypothesis import strategies as st

from pta_pipeline.assignment.problem import Problem, Tasks, Work, Workers
from pta_pipeline.assignment.settings import AssignmentSettings

MINUTE_US = 60_000_000
NOW_US = 1_700_000_000_000_000
EARTH_KM = 6371.0088
DEGREES_PER_KM = 180 / math.pi / EARTH_KM
CATEGORIES = 3


def workers_at(lat, lon, radius_km=5.0, speed_kmh=30.0, **rest):
    ids = np.array([f"w{n}" for n in range(len(lat))], object)
    columns = (np.broadcast_to(values, len(lat)).astype(float) for values in (lat, lon, radius_km, speed_kmh))
    return Workers(ids, *columns, **rest)


def tasks_at(lat, lon, category=0, age_minutes=10, minutes_left=50, places=1):
    def whole(values):
        return np.broadcast_to(values, len(lat)).astype(np.int64)

    return Tasks(
        np.array([f"t{n}" for n in range(len(lat))], object),
        whole(category),
        np.array(lat, float),
        np.broadcast_to(lon, len(lat)).astype(float),
        NOW_US - whole(age_minutes) * MINUTE_US,
        NOW_US + whole(minutes_left) * MINUTE_US,
        whole(places),
    )


def from_table(table):
    table = np.array(table, float)
    return lambda worker, category: table[worker, category]


@dataclass
class Case:
    problem: Problem
    table: np.ndarray
    settings: AssignmentSettings

    @property
    def arguments(self):
        return self.problem, from_table(self.table), self.settings

    def pairs(self):
        return product(range(len(self.problem.workers.ids)), range(len(self.problem.tasks.ids)))

    def km(self, w, t):
        workers, tasks = self.problem.workers, self.problem.tasks
        lat1, lon1, lat2, lon2 = map(
            math.radians, (workers.lat[w], workers.lon[w], tasks.lat[t], tasks.lon[t])
        )
        h = (
            math.sin((lat2 - lat1) / 2) ** 2
            + math.cos(lat1) * math.cos(lat2) * math.sin((lon2 - lon1) / 2) ** 2
        )
        return 2 * EARTH_KM * math.asin(math.sqrt(min(h, 1)))

    def travel_us(self, w, t):
        return self.km(w, t) / self.problem.workers.speed_kmh[w] * 3.6e9

    def times_us(self, w, t):
        """Arrival, start and end, from the decision."""
        workers, tasks, work = self.problem.workers, self.problem.tasks, self.problem.tasks.work
        arrives = self.travel_us(w, t) + (0 if workers.free_us is None else workers.free_us[w] - NOW_US)
        if work is None:
            return arrives, arrives, arrives
        starts = max(arrives, work.ready_us[t] - NOW_US)
        ends = starts + work.service_us[t] + work.dropoff_us[t]
        if not math.isnan(work.dropoff_lat[t]):
            ends += abs(work.dropoff_lat[t] - tasks.lat[t]) / DEGREES_PER_KM / workers.speed_kmh[w] * 3.6e9
        return arrives, starts, ends

    def priority(self, t):
        return 0 if self.problem.tasks.work is None else self.problem.tasks.work.priority[t]

    def obstacle(self, w, t):
        workers, tasks, work = self.problem.workers, self.problem.tasks, self.problem.tasks.work
        _, starts, ends = self.times_us(w, t)
        if self.km(w, t) > workers.radius_km[w]:
            return "out_of_range"
        if work and work.ready_us[t] - NOW_US > self.settings.offer_ahead_minutes * MINUTE_US:
            return "not_ready"
        if starts > tasks.expires_us[t] - NOW_US:
            return "too_late"
        if workers.done_by_us is not None and ends > workers.done_by_us[w] - NOW_US:
            return "too_late"
        if work and ends > work.due_us[t] - NOW_US:
            return "past_due"
        covered = {"decision": 0, "start": starts, "end": ends}[self.settings.shift_covers]
        if workers.shift_until_us is not None and covered > workers.shift_until_us[w] - NOW_US:
            return "past_shift"
        if w in workers.allowed and tasks.category[t] not in workers.allowed[w]:
            return "not_allowed"
        if w * len(tasks.ids) + t in self.problem.barred:
            return "barred"
        if tasks.places[t] == 0:
            return "full"
        if self.settings.algorithm == "selective" and self.cost(w, t) > -5e-7:
            return "below_reserve"
        return None

    def cost(self, w, t):
        workers, tasks, settings = self.problem.workers, self.problem.tasks, self.settings
        liking, km = self.table[w, tasks.category[t]], self.km(w, t)
        left_us = tasks.expires_us[t] - NOW_US
        life_left = left_us / max(1, tasks.expires_us[t] - tasks.published_us[t])
        value = liking - settings.travel_penalty_per_km * km + settings.urgency_bonus * (1 - life_left)
        penalty = settings.workload_penalty * (0 if workers.workload is None else workers.workload[w])
        value -= penalty
        horizons_us = [
            settings.last_chance_minutes * MINUTE_US,
            (self.problem.next_decision_us or 0) - NOW_US,
        ]
        last_chance = settings.last_chance_minutes > 0 and left_us <= max(horizons_us)
        return {
            "pta": 1 / (1 + liking),
            "spta": 1 / (1 + liking * (1 - min(1, km / workers.radius_km[w]))),
            "tpta": 1 / (1 + liking) + life_left,
            "mcta": 0,
            "soonest": (self.times_us(w, t)[1] + 0.1 * self.travel_us(w, t)) / 3.6e9 + penalty,
            "nearest": km / workers.radius_km[w],
            "selective": -max(value, 1e-6) if last_chance else (settings.reserve or 0) - value,
        }[settings.algorithm]

    def every_matching(self):
        """All sets of eligible pairs that respect the places, whatever they are worth."""
        eligible = [pair for pair in self.pairs() if self.obstacle(*pair) in (None, "below_reserve")]
        options = [[None, *(p for p in eligible if p[0] == w)] for w in range(len(self.problem.workers.ids))]
        for choice in product(*options):
            chosen = [pair for pair in choice if pair]
            if all(n <= self.problem.tasks.places[t] for t, n in Counter(t for _, t in chosen).items()):
                yield chosen


def with_jobs(problem, random):
    """Drop-offs lie due north, so their distances are differences."""
    tasks, workers = problem.tasks, len(problem.workers.ids)

    def minutes_us(*choices, count=None):
        return random.choice(choices, len(tasks.ids) if count is None else count) * MINUTE_US

    north = random.choice([np.nan, 0.02], len(tasks.ids))
    work = Work(
        NOW_US + minutes_us(-5, -5, 7, 12, 30, 61),
        minutes_us(0, 4, 15),
        tasks.lat + north,
        tasks.lon + 0 * north,
        minutes_us(3) * ~np.isnan(north),
        NOW_US + minutes_us(25, 999, 999),
        random.choice([0, 0, 2.5, -1], len(tasks.ids)),
        north,
        np.zeros(len(tasks.ids)),
        np.zeros(len(tasks.ids), np.int64),
    )
    times = {"free_us": (0, 0, 3, 14), "shift_until_us": (20, 999, 999)}
    later = {name: NOW_US + minutes_us(*choices, count=workers) for name, choices in times.items()}
    return replace(problem, workers=replace(problem.workers, **later), tasks=replace(tasks, work=work))


@st.composite
def cases(draw, algorithm):
    """Up to four workers and four tasks within a few kilometres, in a city or across the date line."""
    random = np.random.default_rng(draw(st.integers(0, 2**32)))
    workers, tasks = (draw(st.sampled_from([4, 3, 4, 2, 1, 0])) for _ in range(2))
    lat, lon = draw(st.sampled_from([(40.7, -74.0), (-17.0, 179.98)]))

    def positions(n):
        return lat + random.integers(4, size=n) * 0.01, (
            lon + random.integers(4, size=n) * 0.011 + 180
        ) % 360 - 180

    def maybe(value):
        return value if draw(st.booleans()) else None

    problem = Problem(
        workers_at(
            *positions(workers),
            radius_km=random.choice([2, 5, 5, 8], workers),
            speed_kmh=random.choice([5, 30, 30], workers),
            workload=maybe(random.integers(4, size=workers)),
            done_by_us=maybe(NOW_US + random.choice([5, 99, 99], workers) * MINUTE_US),
            allowed={
                w: np.flatnonzero(random.random(CATEGORIES) < 0.5)
                for w in range(workers)
                if random.random() < 0.2
            },
        ),
        tasks_at(
            *positions(tasks),
            category=random.integers(CATEGORIES, size=tasks),
            age_minutes=random.integers(1, 60, tasks),
            minutes_left=random.choice([0, 8, 15, 40, 55], tasks),
            places=random.choice([0, 1, 1, 1, 2, 9], tasks),
        ),
        NOW_US,
        barred=random.permutation(np.flatnonzero(random.random(workers * tasks) < 0.1)),
        next_decision_us=maybe(NOW_US + 10 * MINUTE_US),
    )
    if draw(st.booleans()):
        problem = with_jobs(problem, random)
    problem = replace(problem, breaks_ties=draw(st.booleans()))
    settings = AssignmentSettings(
        shift_covers=draw(st.sampled_from(["decision", "start", "end"])),
        algorithm=algorithm,
        reserve=draw(st.sampled_from([0.3, None, 0.5])),
        travel_penalty_per_km=draw(st.sampled_from([0, 0.1])),
        urgency_bonus=draw(st.sampled_from([0, 0.2])),
        workload_penalty=draw(st.sampled_from([0, 0.1])),
        last_chance_minutes=draw(st.sampled_from([0, 1, 15])),
    )
    return Case(problem, random.random((workers, CATEGORIES)).round(1), settings)


def crowd(algorithm, workers, tasks, lat, lon, spread_degrees):
    """A larger case with every kind of obstacle, and radii that differ widely."""
    random = np.random.default_rng(0)

    def positions(n):
        north, east = random.uniform(-spread_degrees, spread_degrees, (2, n))
        return np.clip(lat + north, -90, 90), (lon + east + 180) % 360 - 180

    problem = Problem(
        workers_at(
            *positions(workers),
            radius_km=random.choice([1, 5, 5, 20], workers),
            allowed={w: np.array([w % CATEGORIES]) for w in range(0, workers, 3)},
        ),
        tasks_at(
            *positions(tasks),
            category=random.integers(CATEGORIES, size=tasks),
            minutes_left=random.integers(0, 40, tasks),
            places=random.integers(0, 3, tasks),
        ),
        NOW_US,
        barred=random.permutation(workers * tasks)[: workers * tasks // 10],
    )
    return Case(
        problem, random.random((workers, CATEGORIES)), AssignmentSettings(algorithm=algorithm, reserve=0.8)
    )
