"""Rain: how many hours are wet, how unequal they are, and when they fall.

The day's total and the weather set the number of wet hours and their sorted amounts. The wet hours
are those in which a latent Gaussian series is highest. Neighbours share most of that series, so
their showers coincide whatever their totals are.
"""

from collections import ChainMap

import numpy as np

from ...numerics.jit import kernel
from .days import SIDES
from .terms import HOURS, Factors, Tables, combine, f32, select

# Every number in this file is part of the saved format.
_EDGE, _HALF = np.exp(-HOURS / f32(1.5)), np.exp(-HOURS / f32(6))
_TRACE, _DECISIVE = f32(0.0999), f32(100)


def _order_statistics() -> np.ndarray:
    """(rank, count): the log of the largest of `count` exponentials over each one, as expected."""
    table = np.full((24, 25), np.inf)
    for count in range(1, 25):
        expected = np.cumsum(1 / np.arange(count, 0, -1))[::-1]
        table[:count, count] = np.log(expected[0] / expected)
    return table


_ORDER_STATISTICS = _order_statistics()


@kernel
def _ranks(x: np.ndarray) -> np.ndarray:
    """For each hour, the number of the day's hours that are higher. Ties go to the earlier."""
    out = np.zeros(x.shape, np.int32)
    for start in range(0, x.shape[1], 128):
        stop = min(start + 128, x.shape[1])
        for hour in range(24):
            own, rank = x[hour, start:stop], out[hour, start:stop]
            for other in range(hour):
                theirs, their_rank = x[other, start:stop], out[other, start:stop]
                for i in range(len(own)):
                    higher = np.int32(own[i] > theirs[i])
                    their_rank[i] += higher
                    rank[i] += np.int32(1) - higher
    return out


def _amount(total: np.ndarray) -> np.ndarray:
    return np.log(total.clip(0.05, 200) / f32(3)) / f32(1.5)


def midnight_factors(factors: Factors, side: int) -> dict[str, np.ndarray]:
    """The factors of the midnight that opens (0) or closes (1) the day."""
    totals = [factors["pr" + name] for name in SIDES[side : side + 2]]
    lesser = np.minimum(*totals)
    return {
        "1": factors["1"],
        "lesser": _amount(lesser),
        "greater": _amount(np.maximum(*totals)),
        "both_wet": lesser >= _TRACE,
        "season_cos": factors["season_cos"],
        "season_sin": factors["season_sin"],
        "draw2": factors["draw2_after" if side else "draw2"],
    } | {
        name: (factors[name + SIDES[side]] + factors[name + SIDES[side + 1]]) / 2
        for name in ("warmth", "range", "clear")
    }


def crosses(tables: Tables, own: Factors) -> np.ndarray:
    """Whether it rains in both hours around a midnight: a probit."""
    return (combine(tables["crossing"], own) + own["draw2"] > 0) & own["both_wet"]


def rain_factors(factors: Factors, start: np.ndarray, end: np.ndarray) -> dict[str, np.ndarray]:
    """Predictors from the totals of three days, and from whether rain crosses `start` and `end`."""
    amount, totals = _amount(factors["pr"]), (factors["pr_before"], factors["pr_after"])
    wet = [(total >= _TRACE).astype(f32) for total in totals]
    more = [_amount(total) * is_wet for total, is_wet in zip(totals, wet, strict=True)]
    # Where rain does not cross, a coin that both days see keeps one of the two hours dry.
    tails, heads = factors["draw3"] < 0, factors["draw3_after"] >= 0
    return {
        "amount": amount,
        "light": np.minimum(amount + f32(0.5), 0),
        "heavy": np.maximum(amount - f32(0.8), 0),
        "rare": (2 * amount - f32(2.6)).clip(0, 1.5),
        "first": np.where(start, f32(1), -wet[0] * tails),
        "last": np.where(end, f32(1), -wet[1] * heads),
        "crossings": start.astype(f32) + end,
        "wet_neighbours": wet[0] + wet[1] - 1,
        "edge": _EDGE + _EDGE[::-1],
        "half": _HALF + _HALF[::-1],
        "crossed_edge": _EDGE * start + _EDGE[::-1] * end,
        "crossed_half": _HALF * start + _HALF[::-1] * end,
        "crossed_amount": _HALF * (start * more[0]) + _HALF[::-1] * (end * more[1]),
        "wet_half": _HALF * wet[0] + _HALF[::-1] * wet[1],
        "amount_half": _HALF * more[0] + _HALF[::-1] * more[1],
    }


def wet_hours(tables: Tables, factors: Factors) -> np.ndarray:
    """The number of wet hours: logit-normal, and at most what the total can fill."""
    share = 1 / (1 + np.exp(-combine(tables["hours"], factors).clip(-20, 20)))
    most = np.floor(factors["pr"] / f32(tables["constants"]["least"]) + f32(1e-3)).clip(1, 24)
    count = np.maximum(1 + np.floor(24 * share), factors["crossings"])
    return np.fmax(np.minimum(count, most), 1).astype(np.int32)


def duration(count: np.ndarray) -> dict[str, np.ndarray]:
    return {"count": count, "duration": np.log(count.astype(f32) / 5)}


def sorted_amounts(tables: Tables, factors: Factors) -> np.ndarray:
    """The hours' amounts from the largest down: the least amount, plus Weibull-like shares."""
    total, count = factors["pr"], factors["count"]
    power = np.exp(combine(tables["peak"], factors).clip(-3, 2.5))
    gaps = _ORDER_STATISTICS ** np.exp(tables["runner_up"]["1"])
    shares = np.exp(gaps.astype(f32).take(count, axis=1) * -power)
    least = np.minimum(f32(tables["constants"]["least"]), total / count.astype(f32))
    shares *= np.maximum(total - least * count.astype(f32), 0) / shares.sum(axis=0)
    shares += least * (count.astype(f32) > HOURS)
    return shares


def occurrence(tables: Tables, factors: Factors) -> tuple[np.ndarray, np.ndarray]:
    """The latent series, and which hours are wet."""
    latent = combine(tables["timing"], factors) + factors["noise2"]
    forced = latent.copy()
    forced[0] += _DECISIVE * factors["first"]
    forced[23] += _DECISIVE * factors["last"]
    return latent, _ranks(forced) < factors["count"]


def arrange(
    tables: Tables, factors: Factors, latent: np.ndarray, is_wet: np.ndarray, amounts: np.ndarray
) -> np.ndarray:
    """Give the sorted `amounts` to the wet hours, the largest where the latent series peaks."""
    index = _ranks(latent + combine(tables["intensity"], factors) + _DECISIVE * is_wet)
    index *= amounts.shape[1]
    index += np.arange(amounts.shape[1], dtype=np.int32)
    return amounts.take(index)


def draw_duration(tables: Tables, factors: Factors) -> Factors:
    """The factors, with those that follow from drawing the midnights and the wet hours."""
    start, end = (crosses(tables, midnight_factors(factors, side)) for side in (0, 1))
    factors = ChainMap(rain_factors(factors, start, end), factors)  # type: ignore[arg-type]
    # A normal in place of a predictor would leave out its variance, and with it the extremes.
    for k, name in enumerate(("range", "warmth", "clear"), 4):
        factors[name] = factors[name] + factors[f"{name}_unexplained"] * factors[f"draw{k}"]
    return factors.new_child(duration(wet_hours(tables, factors)))


def rain(tables: Tables, factors: Factors) -> np.ndarray:
    """Hourly amounts that add up to the day's total."""
    hours, wet = np.tile(0 * factors["pr"], (24, 1)), np.flatnonzero(factors["pr"] > 0)
    if wet.size:
        own = draw_duration(tables, select(factors, wet))
        hours[:, wet] = arrange(tables, own, *occurrence(tables, own), sorted_amounts(tables, own))
    return hours
