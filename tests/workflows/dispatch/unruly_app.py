"""A synthetic platform that does all that real ones do, and knows only what the webhook tells it.

Each seed is a shift in a district of its own, far from the others, so that many share one workspace. They
share its database and receiver too, and so their outages. After the unruly decisions come calm ones, in which
fresh workers take whatever they are offered. By then every task must be done.
"""

import json
import random
import sqlite3
from collections import Counter, defaultdict
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import combinations, count, groupby, pairwise
from zoneinfo import ZoneInfo

from pta_pipeline import Workspace
from pta_pipeline.base.clock import instances_between, to_us
from pta_pipeline.stages.scenario import resolve_scenario
from pta_pipeline.store.folder import Folder
from pta_pipeline.store.ledger import jobs, reading_ledger
from pta_pipeline.workflows.dispatch.cycle import Log, dispatch
from pta_pipeline.workflows.forget import forget
from pta_pipeline.workflows.platform.delivery import deliver
from tests.town import DEGREES_PER_KM, ZONE

MINUTE = timedelta(minutes=1)
STEP, OVERRUN = 10 * MINUTE, 600 * MINUTE
# Shortly before the clocks go back, before they go forward, and before midnight.
BEGINNINGS = [datetime(2024, *when, tzinfo=UTC) for when in [(11, 3, 6, 20), (3, 10, 7, 20), (4, 11, 4, 20)]]
CALM_DECISIONS = 5
STANDING = ("offered", "accepted", "completed")
TABLES = {
    "workers": "worker_id, shift_id, lat, lon, online_from, online_until",
    "tasks": "task_id, category, lat, lon, published_at, expires_at, max_workers, ready_at, service_minutes, "
    "dropoff_lat, dropoff_lon, pay, cancelled_at",
    "outcomes": "worker_id, task_id, at, status, offer_id",
    "positions": "worker_id, at, lat, lon, status",
}


def moment(text):
    return text and datetime.fromisoformat(text)


class District:
    def __init__(self, seed, row, begins):
        self.name, self.draw, self._lat, self._ids = f"s{seed}", random.Random(seed), 20 + row / 2, count()
        self.names_offers = self.draw.random() < 0.5
        self.shifts, self.tasks, self.online, self.forgotten = {}, {}, set(), set()
        # Rows on their way to the database, each with when it gets there.
        self.outbox = []
        # By offer, its latest event and the worker's last word. A job assigned by hand has no event.
        self.events, self.said, self.by_hand = {}, {}, []
        self.completed = defaultdict(set)
        for _ in range(3):
            self.log_on(self.new_id("w"), begins - MINUTE)
            self.publish(begins + MINUTE)

    def new_id(self, letter):
        return f"{self.name}-{letter}{next(self._ids)}"

    def place(self, prefix="", spread_km=3):
        lat = self._lat + self.draw.uniform(0, spread_km) * DEGREES_PER_KM
        return {f"{prefix}lat": lat, f"{prefix}lon": -87.0}

    def send(self, table, row, now, *, is_prompt=True):
        delays = (
            [0] if is_prompt else self.draw.choices([0, 0, 0, 0, 9, 14, 27], k=self.draw.choice([1, 1, 2]))
        )
        self.outbox += [(now + delay * MINUTE, table, dict(row)) for delay in delays]

    def log_on(self, worker_id, now):
        shift = {"worker_id": worker_id, "shift_id": self.new_id("shift"), **self.place()}
        self.shifts[worker_id] = shift | {"online_from": now, "online_until": now + 600 * MINUTE}
        self.online.add(worker_id)
        self.send("workers", self.shifts[worker_id], now)

    def publish(self, now):
        draw, task_id = self.draw, self.new_id("t")
        self.tasks[task_id] = {"task_id": task_id, "category": "Parcels", **self.place(), "pay": 6}
        self.tasks[task_id] |= {
            "published_at": now,
            "expires_at": now + 600 * MINUTE,
            "max_workers": draw.choice([1, 1, 1, 2]),
            "ready_at": now + draw.choice([0, 0, 0, 15, 45]) * MINUTE,
            "service_minutes": draw.choice([0, 5, 15, 30]),
            **(self.place("dropoff_") if draw.random() < 0.4 else {}),
        }
        self.send("tasks", self.tasks[task_id], now)

    def say(self, job, status, now, *, is_prompt):
        """`job` is an event, or like one."""
        self.said[job["offer_id"]] = "accepted" if status == "picked_up" else status
        if status == "completed":
            self.completed[job["task_id"]].add(job["worker_id"])
        named = job["offer_id"] if self.names_offers and job["offer_id"] in self.events else None
        row = {name: job[name] for name in ("worker_id", "task_id")} | {"status": status, "offer_id": named}
        self.send("outcomes", row | {"at": now}, now, is_prompt=is_prompt)

    def misbehave(self, decided):
        """Through the ten minutes after a decision. Times are whole minutes, so that many fall together."""
        draw = self.draw
        for now in (decided + minutes * MINUTE for minutes in range(10)):
            for job in [*self.events.values(), *self.by_hand]:
                if job["worker_id"] not in self.forgotten:
                    self._work(job, now)
            deed = draw.choice([self.publish, self._edit, self._edit, self._come_or_go, self._assign_by_hand])
            if draw.random() < 0.4:
                deed(now)

    def _work(self, job, now):
        draw, said, is_told_to = self.draw, self.said.get(job["offer_id"]), job["event"] == "offered"
        if (
            said is None
            and job["worker_id"] in self.online
            and draw.random() < (0.12 if is_told_to else 0.04)
        ):
            said = draw.choice(["accepted"] * 5 + ["declined", "ignored"])
            self.say(job, said, now, is_prompt=False)
        elif said == "declined" and draw.random() < 0.005:
            self.say(job, "accepted", now, is_prompt=False)
        elif said == "accepted" and job.get("dropoff_lat") and is_told_to and draw.random() < 0.03:
            self.say(job, "picked_up", now, is_prompt=False)
        if said == "accepted" and draw.random() < (0.04 if is_told_to else 0.005):
            self.say(job, draw.choice(["completed"] * 4 + ["abandoned"]), now, is_prompt=False)

    def _edit(self, now):
        draw = self.draw
        task = self.tasks[draw.choice(sorted(self.tasks))]
        edits = [
            self.place(),
            self.place(spread_km=40),
            self.place("dropoff_"),
            {"ready_at": now + draw.choice([0, 30, 300]) * MINUTE},
            {"service_minutes": draw.choice([0, 10, 50])},
            {"max_workers": 3 - task["max_workers"]},
            {"pay": task["pay"] + 3},
            {"cancelled_at": now + draw.choice([-12, 0, 0, 15]) * MINUTE},
            {"published_at": now + draw.choice([0, 25]) * MINUTE, "cancelled_at": None},
        ]
        task |= draw.choice([*edits[-1:], {"cancelled_at": None}] if task.get("cancelled_at") else edits)
        self.send("tasks", task, now)

    def _come_or_go(self, now):
        worker_id, deed = self.draw.choice(sorted(self.shifts)), self.draw.random()
        report = {"worker_id": worker_id, "at": now, **self.place()}
        if worker_id not in self.online:
            self.log_on(worker_id, now + MINUTE)
        elif deed < 0.4:
            self.online.remove(worker_id)
            self.send("positions", report | {"status": "offline"}, now, is_prompt=False)
        elif deed < 0.6:
            self.shifts[worker_id]["online_from"] -= 5 * MINUTE
            self.send("workers", self.shifts[worker_id], now)
        else:
            self.send("positions", report | {"status": "online"}, now, is_prompt=False)

    def _assign_by_hand(self, now):
        worker_id = self.draw.choice([*sorted(self.shifts), f"{self.name}-outsider"])
        pair = {"worker_id": worker_id, "task_id": self.draw.choice(sorted(self.tasks))}
        if not any(pair.items() <= job.items() for job in [*self.events.values(), *self.by_hand]):
            self.by_hand.append(job := pair | {"offer_id": self.new_id("hand"), "event": "offered"})
            self.say(job, self.draw.choice(["accepted", "accepted", "completed"]), now, is_prompt=False)

    def calm_down(self, now):
        self.outbox = [(now, *rest) for _, *rest in sorted(self.outbox, key=lambda each: each[0])]
        for task in self.tasks.values():
            task |= self.place() | {"ready_at": now, "service_minutes": 0}
            task["published_at"] = min(task["published_at"], now)
            self.send("tasks", task, now)
            for _ in range(task["max_workers"] + 1):
                self.log_on(self.new_id("fresh"), now)

    def behave(self, now):
        for job in [*self.events.values(), *self.by_hand]:
            if job["event"] == "offered" and job["worker_id"] not in self.forgotten:
                if job["offer_id"] not in self.said:
                    self.say(job, "accepted", now, is_prompt=True)
                if self.said[job["offer_id"]] == "accepted":
                    self.say(job, "completed", now, is_prompt=True)


class Platform:
    def __init__(self, path, receiver, seeds, **policy):
        self.draw, self.receiver, self.folder = random.Random(-1 - seeds[0]), receiver, Folder(path / "pta")
        self.now, self.file = self.draw.choice(BEGINNINGS), path / "platform.db"
        self.url = f"sqlite:///{self.file}"
        self.districts = {f"s{seed}": District(seed, row, self.now) for row, seed in enumerate(seeds)}
        # What the database holds, and what of that a decision has been able to read.
        self.written, self.read = [], defaultdict(list)
        self.reasons, self.last_event_id = Counter(), 0
        settings = {
            "timezone": ZONE,
            "model": "avf",
            "algorithm": self.draw.choice(["soonest", "nearest"]),
            "offer_timeout_minutes": 5 if seeds[0] % 40 else 15,
            "overrun_minutes": OVERRUN / MINUTE,
            "webhook_url": receiver.url,
            **policy,
        }
        self.max_jobs = policy.get("max_jobs", 1)
        lines = [f"{name} = {json.dumps(value)}" for name, value in settings.items()]
        with closing(sqlite3.connect(self.file)) as database:
            for table, columns in TABLES.items():
                database.execute(
                    f"CREATE TABLE {table} (version INTEGER PRIMARY KEY AUTOINCREMENT, {columns})"
                )
                query = f"SELECT * FROM {table} ORDER BY version"
                lines += [f"[sources.{table}]", f'kind = "{table}"', f'query = "{query}"']
                lines += ['changed_column = "version"']
        self.folder.root.mkdir()
        self.folder.settings_file.write_text("\n".join(lines))

    def run(self, unruly_decisions):
        is_down = {"database": False, "receiver": False}
        firsts = {name: self.draw.randrange(1, unruly_decisions - 2) for name in is_down}
        outages = {name: range(first, first + self.draw.randint(2, 4)) for name, first in firsts.items()}
        for step in range(unruly_decisions):
            self.decide(is_down)
            for district in self.districts.values():
                district.misbehave(self.now)
            if step == unruly_decisions // 2:
                self._forget(self.draw.choice(list(self.districts.values())))
            is_down = {name: step + 1 in steps for name, steps in outages.items()}
        for district in self.districts.values():
            district.calm_down(self.now + STEP - MINUTE)
        for _ in range(CALM_DECISIONS):
            self.decide({"database": False, "receiver": False})
            for district in self.districts.values():
                district.behave(self.now)
        for district in self.districts.values():
            for task_id, task in district.tasks.items():
                is_done = len(district.completed[task_id]) >= task["max_workers"]
                assert is_done or task.get("cancelled_at"), f"{task_id} is stranded"
        return self.reasons

    def _forget(self, district):
        worker_id = min(district.shifts)
        # Their rows that are still on the way would be refused, and so could leave a task undone.
        if not any(row.get("worker_id") == worker_id for *_, row in [*district.outbox, *self.written]):
            list(forget(self.folder, worker_id))
            district.forgotten.add(worker_id)
            district.online.discard(worker_id)
            del district.shifts[worker_id]

    def decide(self, is_down):
        self.now += STEP
        self._write()
        self.receiver.status = 503 if is_down["receiver"] else 204
        scenario, warnings = resolve_scenario(self.folder), []
        if self.draw.random() < 0.5:
            # The sensor that sends what the webhook has missed.
            deliver(self.folder, scenario.settings)
            self._receive()
        seen = {offer_id for district in self.districts.values() for offer_id in district.events}
        if is_down["database"]:
            self.file.rename(away := self.file.with_suffix(".away"))
        instances = instances_between(to_us(self.now - STEP), to_us(self.now), ZONE, 10)
        result, _ = dispatch(self.folder, scenario, lambda _: instances, Log(lambda _: None, warnings.append))
        assert result.faults == [], result.faults
        if is_down["database"]:
            away.rename(self.file)
        else:
            assert [warning for warning in warnings if "not read" in warning or "rejects" in warning] == []
            for table, row in self.written:
                self.read[table].append(row)
            self.written = []
        self._receive()
        self._check(is_down, seen)

    def _write(self):
        with closing(sqlite3.connect(self.file)) as database, database:
            for district in self.districts.values():
                due = [each for each in district.outbox if each[0] < self.now]
                district.outbox = [each for each in district.outbox if each[0] >= self.now]
                for _, table, row in sorted(due, key=lambda each: each[0]):
                    values = [
                        each.astimezone(ZoneInfo(ZONE)).isoformat() if isinstance(each, datetime) else each
                        for each in row.values()
                    ]
                    slots = ", ".join("?" * len(row))
                    if table == "tasks":
                        database.execute("DELETE FROM tasks WHERE task_id = ?", [row["task_id"]])
                    database.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({slots})", values)
                    self.written.append((table, row))

    def _receive(self):
        for post in self.receiver.posts:
            for event in post.events if post.status == 204 else ():
                if event["event"] == "rerouted":
                    continue
                district = self.districts[event["task_id"].split("-")[0]]
                if event["event"] == "offered" or event["offer_id"] in district.events:
                    district.events[event["offer_id"]] = event
        self.receiver.posts.clear()

    def _check(self, is_down, seen):
        sql = Workspace(self.folder.root).sql
        events = sql("FROM offer_events ORDER BY event_id").to_dicts()
        routes = {event["worker_id"]: event["route"] for event in events if event["event"] == "rerouted"}
        events = [event for event in events if event["event"] != "rerouted"]
        if self.max_jobs > 1:
            self._check_routes(routes, sql("FROM stops ORDER BY worker_id, sequence").to_dicts())
        latest = {event["offer_id"]: event for event in events}
        by_time = {
            event["offer_id"]: event for event in sorted(events, key=lambda event: event["at"].timestamp())
        }
        assert by_time == latest
        for event in events[self.last_event_id :]:
            self.reasons[event["reason"]] += 1
            if event["reason"] == "timed_out":
                assert not is_down["database"], event
                assert event["offer_id"] in seen, event
        self.last_event_id = len(events)
        tasks = {row["task_id"]: row for row in self.read["tasks"]}
        for offer in sql("FROM dispatches").to_dicts():
            event = latest[offer["offer_id"]]
            self._check_agreement(offer, event, is_down)
            if offer["status"] in ("offered", "accepted"):
                self._check_is_current(offer, event, tasks[offer["task_id"]], is_down)
        with reading_ledger(self.folder) as ledger:
            record = jobs.record_of(ledger, range(1, ledger.next_number("jobs")))
        for task_id, held in record.of_task.items():
            # A worker who reports a task done under two offers has still filled one place.
            done = len({job.worker_id for job in held if job.now.state == "completed"})
            unfinished = sum(job.now.state in STANDING[:2] for job in held)
            assert done + unfinished <= max(tasks[task_id]["max_workers"], done), f"{task_id} is overfilled"
        for worker_id, held in record.of_worker.items():
            self._check_bookings(worker_id, [job for job in held if job.now.state in STANDING[:2]])

    def _check_routes(self, told, stops):
        """What is left of the last route that the app was told is the ledger's, and can be driven."""
        for worker_id, own in groupby(stops, lambda stop: stop["worker_id"]):
            left, route = ([self._brief(stop) for stop in each] for each in (own, told[worker_id]))
            assert route[-len(left) :] == left, worker_id
            for (*_, lat, arrives_s), (*_, next_lat, next_s) in pairwise(left):
                assert next_s - arrives_s >= abs(next_lat - lat) / DEGREES_PER_KM * 120 - 1, (worker_id, left)
            for place, (task_id, kind, *_) in enumerate(left):
                assert kind != "pickup" or (task_id, "dropoff") in [each[:2] for each in left[place:]], left

    @staticmethod
    def _brief(stop):
        return stop["task_id"], stop["kind"], stop["lat"], stop["arrives_at"].timestamp()

    def _check_agreement(self, offer, event, is_down):
        district, status = self.districts[offer["task_id"].split("-")[0]], offer["status"]
        if event["event"] == "revoked":
            assert status not in STANDING, (offer, event)
        elif status not in STANDING:
            # The app needs no telling of what its own workers said.
            said = (row for row in self.read["outcomes"] if row["task_id"] == offer["task_id"])
            assert status in {row["status"] for row in said}, (offer, event)
        elif offer["worker_id"] in district.shifts and self.max_jobs == 1:
            assert offer["ends_at"].timestamp() == event["ends_at"].timestamp(), (offer, event)
        if not is_down["receiver"] and (known := district.events.get(offer["offer_id"])):
            assert known["event_id"] == event["event_id"]

    def _check_is_current(self, offer, event, task, is_down):
        """Nobody holds a task on terms that are gone, or without meaning to do it."""
        assert not task.get("cancelled_at") or task["cancelled_at"] > self.now, (offer, task)
        assert not offer["worker_id"].startswith("forgotten-"), offer
        assert (event["lat"], event["dropoff_lat"]) == (task["lat"], task.get("dropoff_lat")), (event, task)
        assert offer["starts_at"] >= task["ready_at"], (offer, task)
        assert task["published_at"] < self.now or offer["starts_at"] >= task["published_at"], (offer, task)
        if offer["status"] == "offered":
            assert is_down["database"] or event["answer_by"] > self.now, event
            reports = (row for row in self.read["positions"] if row["worker_id"] == offer["worker_id"])
            log_offs = (row["at"] for row in reports if row["status"] == "offline")
            assert not any(event["at"] <= at <= self.now for at in log_offs), event

    def _check_bookings(self, worker_id, held):
        now_us, timed = to_us(self.now), [job for job in held if job.now.terms]
        unanswered = sum(job.now.state == "offered" for job in held)
        assert not unanswered or len(timed) <= self.max_jobs or unanswered == self.max_jobs == 1, worker_id
        for one, other in combinations(timed, 2) if self.max_jobs == 1 else ():
            first, second = sorted((one.now.terms, other.now.terms), key=lambda terms: terms.starts_us)
            is_past = min(first.ends_us, second.ends_us) <= now_us
            assert is_past or first.ends_us <= second.starts_us, f"{worker_id} is booked twice"
