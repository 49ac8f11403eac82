"""A saved program reaches the kernels. However it is damaged, it is refused or it runs."""

import copy
import json
import random
import warnings
import zipfile

import numpy as np
import pytest

import ilattice as il

MODEL = il.BlackScholes([100, 90], [0.2, 0.3], 0.05, 0.02, 0.3)
NUMBERS = 0, 1, -1, 2, 3, 7, 64, 10**6, 2**31, -(2**63), 10**30
NUMBERS += 0.0, 0.3, 0.5, -0.5, 1e-9, 1e-300, 1e9, 1e300, -1e300
OTHERS = None, True, "", [], [[]], [0, 0], {"type": "infinity", "sign": 1}, float("nan")


def note(c):
    """With a status, a coordinate, a level of each kind, an extreme and a fixing."""
    start, total, is_hit = c.observe(-0.1), 0, False
    for time in (0, 0.25, 0.5, 0.75):
        ratios = c.observe(time) / start
        is_hit = is_hit | (np.sort(ratios)[0] < 0.8)
        total = total + ratios @ [0.4, 0.6]
        c.pay(np.sqrt(np.prod(ratios)), at=time + 0.1)
        c.end(c.choose(by="issuer"), pay=104 - 4 * time)
    c.pay(np.where(is_hit, 22 * total, c.highest()[0]))


def swing(c):
    """With controls that are counts, and one that the prices move too."""
    taken = n_dear = 0
    for time in (0, 0.25, 0.5, 0.75):
        prices = c.observe(time)
        volume = c.choose([0, 1, 2])
        c.pay(volume * (np.stack([prices[0], 110]).min() - np.exp(np.log(prices[[1, 0]]).mean())))
        taken, n_dear = taken + volume, n_dear + (volume > 0) * (prices[0] // 100 > 0)
        c.require(taken <= 4)
    c.require(taken >= 2)
    c.pay(n_dear**2)


@pytest.fixture(scope="module", params=[note, swing])
def saved(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "lattice"
    fixings = {-0.1: [101, 92]} if request.param is note else None
    contract = il.Contract(request.param, 0.01, fixings)
    il.fit(contract, MODEL, rtol=0.05, n_threads=1).save(path)
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("lattice.json")), np.frombuffer(archive.read("numbers.f8"))


def places(value):
    """Each container under the value, with each of its keys."""
    for key in value if isinstance(value, dict) else range(len(value)):
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places(value[key])


def damage(document, numbers, rng):
    fields = document["content"]["fields"]
    part = rng.choice(["program", "program", "program", "solution", "features", "all", "numbers"])
    if part == "numbers":
        numbers[rng.randrange(len(numbers))] = rng.choice(NUMBERS)
        return
    every = list(places(fields if part == "all" else fields[part]))
    if rng.random() < 0.2:  # the entries with names, which the lists would outnumber
        every = [(x, key) for x, key in every if isinstance(key, str)]
    container, key = rng.choice(every)
    old = container[key]
    # What is of the same kind gets past the first checks.
    alike = [x[k] for x, k in every if type(x[k]) is type(old)]
    changes = [rng.choice(alike), rng.choice(alike), rng.choice(OTHERS)]
    if isinstance(old, int | float):
        changes += [old + 1, old - 1, -old, rng.choice(NUMBERS), rng.choice(NUMBERS)]
    if isinstance(old, list):
        changes += [old[1:], old[:-1], old[::-1], old * 2]
    container[key] = copy.deepcopy(rng.choice(changes))


def use(path):
    lattice = il.load(path)
    lattice.bounds(rtol=1e3, n_threads=1, refine=False, time_limit=5)
    lattice.value(MODEL.spot, 0.3, fixings={0.25: MODEL.spot}, choices={0: 0, 0.25: 0})


def try_damage(saved, seed, path):
    """Whether it ran."""
    rng = random.Random(seed)
    document, numbers = copy.deepcopy(saved[0]), saved[1].copy()
    damage(document, numbers, rng)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("lattice.json", json.dumps(document))
        archive.writestr("numbers.f8", numbers.tobytes())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            use(path)
        except ValueError:
            return False
    return True


@pytest.mark.parametrize(
    "seeds", [range(150), pytest.param(range(150, 4000), marks=pytest.mark.exhaustive)], ids=str
)
def test_a_damaged_file_is_refused_or_runs(saved, seeds, tmp_path):
    n_run = sum(try_damage(saved, seed, tmp_path / "damaged") for seed in seeds)
    assert 0.1 < n_run / len(seeds) < 0.9
