"""Both bounds along paths, against a twin that tries every sequence of options."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import descendant_inputs as cases
import plan_twins
from ilcore.clusters import Cluster, fractions
from ilcore.paths import Stage, follow
from ilcore.plans import BARRED
from kernel_inputs import FEATURE_MAPS
from plan_inputs import with_plan

pytestmark = pytest.mark.usefixtures("instruction_set")

N_DATES = 3


def lattice(rng, choices):
    """Legs and fits with no randomness, whose descendants are therefore known; and the stages."""
    parts, stages = [], []
    for k in range(N_DATES + 1):
        move = cases.lognormal(rng, 3) | {"loadings": np.zeros((1, 3))}
        case = with_plan(rng, cases.case(rng, FEATURE_MAPS["basket"], move), None, choices, 6)
        case["plan"]["next_modes"][:: int(np.prod(np.abs(choices)))] = 0
        arguments = cases.arguments(case)
        parts.append((arguments["leg"], arguments["fits"]))
        stages.append(Stage(*parts[-1], Cluster(case["points"], False, np.ones(3)), k))
    return parts, stages


def options(parts, k, state, inputs, mode):
    """The next point, and each option's cash, continuation value and mode."""
    leg, fits = parts[k]
    rows, state = leg.walk(state, np.zeros((3, 1), np.float32), 1)
    inputs, _, _, found = leg.arrive(rows, inputs, fits, np.array([[mode]], np.intp), False, 1)
    cash, held, modes = found[:, 0, :, 0].astype(float)
    return state, inputs, np.where(modes == BARRED, np.nan, cash + held), held, modes.astype(int)


def twin(parts, choices, k, point, mode, free):
    """The sum from date k on, where the side `free` is 1 or -1 and chooses in hindsight."""
    if k == N_DATES:
        return 0.0
    state, inputs, values, held, modes = options(parts, k, *point, mode)

    def total(option):
        advantage = values[option] - plan_twins.best(values, choices)
        if modes[option] < 0:
            return advantage
        mean = plan_twins.best(options(parts, k + 1, state, inputs, modes[option])[2], choices)
        rest = twin(parts, choices, k + 1, (state, inputs), modes[option], free)
        return advantage + mean - held[option] + rest

    def chosen(own, depth):
        if depth == len(choices):
            return total(own[0])
        side, runs = np.sign(choices[depth]), np.split(own, abs(choices[depth]))
        runs = [run for run in runs if not np.isnan(values[run]).all()]
        if side == free:
            return side * max(side * chosen(run, depth + 1) for run in runs)
        fitted = [side * plan_twins.best(values[run], choices[depth + 1 :]) for run in runs]
        return chosen(runs[np.argmax(fitted)], depth + 1)

    return chosen(np.arange(len(values)), 0)


def starts(rng, n):
    return (
        rng.uniform(70, 130, (n, 3)),
        rng.normal(size=(n, 2)),
        rng.integers(6, size=n, dtype=np.intp),
    )


@pytest.mark.parametrize("choices", [(), (3,), (-2,), (2, -2), (-2, 2)], ids=str)
def test_the_sums_are_those_of_every_sequence_of_options(choices, rng):
    (parts, stages), (states, inputs, modes) = lattice(rng, choices), starts(rng, 67)
    (found,), _ = follow([stages], states, inputs, modes, 5, n_sharing=4)
    for j in (0, 1, 15, 16, 63, 64, 66):
        point = states[j : j + 1], inputs[j : j + 1]
        followed, *others = (twin(parts, choices, 0, point, modes[j], x) for x in (0, 1, -1))
        assert_allclose(found[:, j], [followed, *np.subtract(others, followed)], atol=2e-5)


def test_a_stride_and_weights_scale_the_gaps(rng):
    (_, stages), points = lattice(rng, (2, -2)), starts(rng, 100)
    (plain,), _ = follow([stages], *points, 5)
    weights = rng.uniform(0.5, 2, 100)
    (found,), _ = follow([stages], *points, 5, stride=8, steer=lambda k, shocks: weights)
    expected = plain * weights
    expected[1:] *= 8 * (np.arange(100) % 8 == 0)
    assert_allclose(found, expected, atol=1e-5)
    assert not follow([stages], *points, 5, stride=0)[0][0, 1:].any()


def random_stages(rng, **options):
    stages = []
    for k in range(N_DATES):
        arguments = cases.arguments(cases.case(rng, FEATURE_MAPS["basket"]) | {"limits": (0, 2)})
        stages.append(
            Stage(arguments["leg"], arguments["fits"], arguments["cluster"], k, **options)
        )
    return stages


def alike(n):
    return np.full((n, 3), 30.0), np.zeros((n, 0)), np.zeros(n, np.intp)


def test_threads_change_no_bit_and_copies_share_their_numbers(rng):
    stages = random_stages(rng)
    found = [follow([stages], *alike(4000), 1, n_copies=2, n_threads=n)[0] for n in (1, 2, 3)]
    assert found[0].tobytes() == found[1].tobytes() == found[2].tobytes()
    # The compiler may round the vectors of a block differently, so bits agree only in like places.
    assert_allclose(*np.split(found[0], 2, axis=2), atol=1e-6)
    assert_array_equal(*np.split(follow([stages], *alike(4096), 1, n_copies=2)[0], 2, axis=2))


def test_skipping_paths_leaves_the_mean(rng):
    stages = random_stages(rng, is_never_negative=True)
    full, thinned = (follow([stages], *alike(20000), 1, stride=n)[0][0, 0] for n in (1, 8))
    assert 0 < abs(np.mean(full - thinned)) < 4 * np.std(full - thinned) / np.sqrt(20000)


def test_stages_that_do_not_join_are_refused(rng):
    with pytest.raises(ValueError, match="modes"):
        follow([[*random_stages(rng), *lattice(rng, ())[1]]], *alike(4), 0)
    with pytest.raises(ValueError, match="a mode"):
        follow([random_stages(rng)], *alike(4)[:2], np.ones(4, np.intp), 0)


def test_fractions_are_splitmix64_and_depend_on_their_place_alone():
    def draw(seed, place):
        x = (seed + (place + 1) * 0x9E3779B97F4A7C15) % 2**64
        x = (x ^ x >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        x = (x ^ x >> 27) * 0x94D049BB133111EB % 2**64
        return x ^ x >> 31

    expected = np.array([[draw(draw(draw(7, 2), a), j) >> 32 for j in range(5)] for a in range(3)])
    assert_array_equal(fractions(7, 2, 3, 5, 3), expected)
    assert_array_equal(fractions(7, 2, 2, 4, 1), [expected[0, :4], 2**32 - 1 - expected[1, :4]])
