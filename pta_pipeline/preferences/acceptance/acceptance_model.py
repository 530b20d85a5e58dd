"""The fitted `acceptance` model."""

from dataclasses import fields
from functools import cached_property

import numpy as np

from pta_pipeline.base.arrays import Floats, Ints
from pta_pipeline.base.clock import SLOTS_PER_DAY
from pta_pipeline.preferences.acceptance.link import linked, tempered
from pta_pipeline.preferences.acceptance.places import nearness
from pta_pipeline.preferences.acceptance.signals import KINDS, MEASURE_COUNT, Signals
from pta_pipeline.preferences.axis import Axis
from pta_pipeline.preferences.habits.habit_model import HabitModel
from pta_pipeline.preferences.model import Contribution, Diagnostics, PreferenceModel
from pta_pipeline.preferences.offers import Offers, Singles
from pta_pipeline.preferences.tucker.tensors import paired_products

HABIT_PREFIX = "habit_"
_PAIRS_AT_ONCE = 2**15
_HOURS_PER_ENTRY = 2
_RARE_HABIT, _USUAL_HABIT = 0.02, 0.2
_TOPIC_NAMES = {
    "keenness": "how often this worker says yes",
    "category": "this worker's taste for the category",
    "hour": "this worker's hours",
    "habit": "this worker's habits in check-ins and completed jobs",
    "place": "how well this worker knows the place",
    "distance": "the distance",
    "pay": "the pay",
}


def familiarity(share: Singles, jobs: Singles, floor: float, usual: float) -> Singles:
    """0 for a place of the usual familiarity, and near 0 for a worker with few jobs."""
    return np.asarray((np.log(share + floor) - usual) * jobs / (jobs + 1), np.float32)


class AcceptanceModel(PreferenceModel):
    """The last row of an array by worker is a stranger's, and the last by category an unknown one's.

    weights (N + 1, signals).  variances (N + 1, common categories + 1), of the log odds.  changed (N + 1).
    spots: see `Jobs.spots`.  place: the scale in km, floor and usual value of `familiarity`.
    by_*: the tables, in the order of `_entries`.  habit_*: a `HabitModel` of the workers and categories
    flagged in has_habits and is_habit.  The rest are the fields of `Signals`, the link and the diagnostics.
    """

    _reads_category_and_slot_only = False

    def __repr__(self) -> str:
        state = "calibrated" if self._parameters["calibrated"] else "not calibrated"
        return f"{super().__repr__()[:-1]}, {int(self._parameters['answers']):,} answers, {state}>"

    def _diagnostics(self) -> Diagnostics:
        stored = self._parameters
        return super()._diagnostics() | {
            "calibrated": bool(stored["calibrated"]),
            "answers": int(stored["answers"]),
            "half_life_days": float(stored["half_life_days"]),
            "place_scale_km": float(stored["place"][0]),
        }

    def _score(self, workers: Ints, categories: Ints, slot: int) -> Floats:
        """With no place, distance or pay to go by: the chance of a usual offer, or else the habit itself."""
        unknown, nowhere = np.full(len(workers), np.nan), np.full((len(workers), 3), np.nan, np.float32)
        offers = Offers(workers, categories, np.full(len(workers), slot), nowhere, unknown, unknown)
        if not self._parameters["answers"]:
            return self._habit_shares(offers)
        usual_km, usual_pay = self._signals.distances_km[0], self._signals.usual_pay[0]
        return self._score_offers(
            offers._replace(distance_km=np.full(len(workers), usual_km), pay=np.full(len(workers), usual_pay))
        )

    def _score_offers(self, offers: Offers) -> Floats:
        chances = np.empty(len(offers.worker))
        for start in range(0, len(chances), _PAIRS_AT_ONCE):
            rows = slice(start, start + _PAIRS_AT_ONCE)
            part = offers.take(rows)
            chances[rows] = self._chance(part, self._log_odds(part))
        return chances

    def _log_odds(self, offers: Offers) -> Floats:
        signals, (of_measures, of_labels) = self._signals, self._split_weights
        measures = signals.measures(offers, self._familiarity(offers), self._habit(offers))
        own = np.einsum("pm,pm->p", measures, of_measures.take(offers.worker, axis=0))
        own += paired_products(of_labels, offers.worker, signals.labels, signals.label_rows(offers))
        return np.asarray(own + sum(self._table_values(offers)), np.float64)

    def _chance(self, offers: Offers, log_odds: Floats) -> Floats:
        variance = self._parameters["variances"][offers.worker, self._signals.common[offers.category]]
        return linked(self._parameters["link"], tempered(log_odds, variance))

    def _contributions(self, offer: Offers) -> list[Contribution]:
        """The change of the chance is shared out in proportion to the terms of the log odds."""
        design = self._signals.design(offer, self._familiarity(offer), self._habit(offer))[0].astype(float)
        crowd, own = self._parameters["weights"][[-1, offer.worker[0]]] * design
        topics = np.array([KINDS[kind].topic for kind in self._signals.kinds])
        start = np.array([crowd[topics == "keenness"].sum()])
        crowd[:MEASURE_COUNT] = 0
        terms = {name: (own - crowd)[topics == topic].sum() for topic, name in _TOPIC_NAMES.items()}
        *of_crowd, of_worker = (values[0] for values in self._table_values(offer))
        terms[_TOPIC_NAMES["category"]] += of_worker
        terms["how the crowd takes this category at this hour"] = crowd.sum() - start[0] + sum(of_crowd)
        usual = self._chance(offer._replace(worker=np.full(1, -1), category=np.full(1, -1)), start)[0]
        # Averaging over what is unknown of a worker pulls towards a half, and the known are pulled less.
        known = self._chance(offer, start)[0]
        total = sum(terms.values())
        rate = (self._score_offers(offer)[0] - known) / total if abs(total) > 1e-4 else known * (1 - known)
        changes = {name: term * rate for name, term in terms.items()}
        changes[_TOPIC_NAMES["keenness"]] += known - usual
        return [
            Contribution("a usual offer to a usual worker", float(usual)),
            *(Contribution(name, float(change)) for name, change in changes.items()),
        ]

    def _uncertainty(self, workers: Ints, categories: Ints) -> Floats:
        variances, common = self._parameters["variances"], self._signals.common[categories]
        # Squared, so that a worker who is half known takes little from one who is new.
        unlearned = (variances[workers, common] / variances[-1, common]) ** 2
        return np.asarray(np.maximum(unlearned, self._parameters["changed"][workers]).clip(0, 1), np.float64)

    @cached_property
    def _signals(self) -> Signals:
        return Signals(*(self._parameters[field.name] for field in fields(Signals)))

    @cached_property
    def _split_weights(self) -> list[Floats]:
        return [
            np.ascontiguousarray(part) for part in np.hsplit(self._parameters["weights"], [MEASURE_COUNT])
        ]

    def _familiarity(self, offers: Offers) -> Singles:
        scale_km, floor, usual = self._parameters["place"]
        shares, jobs = nearness(self._parameters["spots"], offers.worker, offers.place_km, [scale_km])
        return familiarity(shares[0], jobs, floor, usual)

    @cached_property
    def _habits(self) -> tuple[HabitModel, Ints, Ints]:
        """And its codes for this model's workers and categories."""
        stored = self._parameters
        workers = Axis(self._workers.names.filter(stored["has_habits"]))
        categories = Axis(self._categories.names.filter(stored["is_habit"]))
        own = {
            name.removeprefix(HABIT_PREFIX): stored[name] for name in stored if name.startswith(HABIT_PREFIX)
        }
        rows, columns = workers.codes(self._workers.names), categories.codes(self._categories.names)
        return HabitModel(self.timezone, workers, categories, **own), np.r_[rows, -1], np.r_[columns, -1]

    def _habit_shares(self, offers: Offers) -> Floats:
        model, rows, columns = self._habits
        return model._score_by_slot(rows[offers.worker], columns[offers.category], offers.slot)

    def _habit(self, offers: Offers) -> Floats:
        if not self._parameters["is_habit"].any():
            return np.zeros(len(offers.worker))
        habit = np.log((self._habit_shares(offers) + _RARE_HABIT) / _USUAL_HABIT)
        return np.where(offers.category < 0, 0, habit)

    def _table_values(self, offers: Offers) -> list[Floats]:
        return [self._parameters[name][entry] for name, entry in self._entries(offers).items()]

    def _entries(self, offers: Offers) -> dict[str, Ints]:
        """Each offer's entry in each table; 0 for none."""
        is_weekend = self._parameters["is_weekend"] if offers.is_weekend is None else offers.is_weekend
        category, pairs = offers.category + 1, self._parameters["rare_pairs"]
        wanted = self._pair_keys(offers)
        found = np.searchsorted(pairs, wanted).clip(max=len(pairs) - 1)
        hour = category * (SLOTS_PER_DAY // _HOURS_PER_ENTRY) + offers.slot // _HOURS_PER_ENTRY
        return {
            "by_category": category,
            "by_category_and_hour": np.where(category > 0, hour, 0),
            "by_category_and_day": np.where(category > 0, 2 * category + is_weekend, 0),
            "by_hour_and_day": 1 + offers.slot + SLOTS_PER_DAY * is_weekend,
            "by_worker_and_rare_category": np.where(pairs[found] == wanted, found, 0),
        }

    def _table_sizes(self) -> list[int]:
        categories = len(self._categories) + 1
        by_hour = categories * SLOTS_PER_DAY // _HOURS_PER_ENTRY
        return [
            categories,
            by_hour,
            2 * categories,
            1 + 2 * SLOTS_PER_DAY,
            len(self._parameters["rare_pairs"]),
        ]

    def _pair_keys(self, offers: Offers) -> Ints:
        """−1 unless the category is a rare one, for which a worker has no weight."""
        is_rare = self._signals.common[offers.category] == self._signals.common_count
        is_known = (offers.worker >= 0) & (offers.category >= 0)
        return np.where(is_rare & is_known, offers.worker * len(self._categories) + offers.category, -1)
