"""What a symbol does must be what NumPy does to numbers, in Python and in the kernels."""

import numpy as np
import pytest

import ilattice as il

pytestmark = pytest.mark.filterwarnings("error::ilattice.ConvergenceWarning")
SPOT = np.array([90.0, 120.0, 75.0])
YIELDS = np.array([-0.3, 0.2, 0.05])
# ``a`` holds the prices after half a year, and ``b`` those after a year.
NAMES = {
    "np": np,
    "w": np.array([0.5, -1.25, 2.0]),
    "m": np.array([[1.0, 2.0, -1.0], [0.5, 0.0, 3.0]]),
    "mask": np.array([True, False, True]),
    "two": np.float64(2),
}
FORMULAS = """
a + b; a - b; a * b; a / b; a ** 2; a ** -1; a ** 0.3; a ** 0; (a - 100) ** 3; (a - 100) ** -2
a // 7; a % 7; (100 - a) // 7; (100 - a) % 7; a % -7; b // a; b % a; -a; +a; abs(a - 100)
3 + a; 3 - a; 3 * a; 3 / a; 1.01 ** a; 500 // a; 500 % a; (a / 100) ** (b / 100); a ** w
two + a; two - a; two * a; two / a; two ** (a / 50); two < a - 100; np.float32(2) * a[0]
w + a; w - a; w * a; w / a; w > a - 100; m * a; a[0] * w; [1, 2, 3] * a; a - (1, 2, 3)
np.int64(3) * a; np.array(3.0) - a; np.True_ & (a > 100); mask | (a > 100); mask * a
a @ w; w @ a; a @ b; m @ a; a @ m.T; [1, 2, 3] @ a; np.stack([a, b]) @ m.T; m.T @ np.stack([a, b])
a > b; a >= 100; a < b[0]; a <= a; a == np.max(a); a != np.min(a); 100 < a; a > a; a < np.inf
(a > 100) & (b > 100); (a > 100) | (b < 80); (a > 100) ^ (b > 100); ~(a > 100); True & (a > 100)
~False & (a > 100); ~True & (a > 100); (a > 100) * b; 1 - (a > 100); (a > 100) / 4; 2 ** (a > 100)
(a - 100) ** (b > 100); (-1) ** (a > 100); 0 ** (a > 100)
sum(x > 100 for x in (a[0], a[1], b[0])); np.sum(a > 100) == 2; np.mean(a > 100); np.prod(a > 70)
np.maximum(a, b); np.maximum(a, 100); np.minimum(100, a); np.minimum(a, w + 100)
np.maximum(a, -1e9)
np.maximum(a, -np.inf); np.minimum(a, np.inf); np.maximum(a > 100, b > 100)
np.minimum(a > 100, 0.5)
np.where(a > 100, a, b); np.where(a > 100, 1, -2); np.where(mask, a, 0); np.where(a[0] > 100, w, b)
np.where(a > 100, np.log(a - 100), 0); np.where(np.maximum(a - 100, 0), 1, 2)
np.where(np.sum(a > 200) > 0, b / np.sum(a > 200), 1); np.where(a[2] > 100, np.sqrt(b - 100), 1)
np.min(np.where(a > 100, b, np.inf)); np.max(np.where(mask, a, -np.inf))
np.max(np.where(a < 100, b, -np.inf)); np.min(np.where(a > 100, b, 1e9))
np.min(b + 1e9 * (a > 100)) > 60; np.min(b + 1e9 * (a < 100)); np.max(b - 1e9 * ~(a > 100))
np.min(np.maximum(b, 1e9 * (a > 100))) > 60; np.min(np.where(a > 100, b + 1e9, b))
1e6 * (a > 100) + b
np.exp(-a / 5) > 1e-9; (a / 104 - 1) ** 4 > 1e-10; a * 0.1 * 3 >= a * 0.3
np.clip(a, 80, 105); np.clip(a, None, 100); a.clip(100); a.clip(max=100); np.clip(100, a, b)
np.clip(a, a_min=80, a_max=b); np.clip(a, 105, 80); np.abs(a - b); np.fabs(a - 100)
np.exp(a / 100); np.exp(a / 10 - 10); np.exp(a - 100); np.log(a); np.log(b / a); np.sqrt(a)
np.sqrt(a * b)
np.exp(np.mean(np.log(a))); np.exp(np.log(a / 50) @ w); np.prod(a ** w); np.prod(a) ** (1 / 3)
np.sum(a); a.sum(); np.mean(a); b.mean(); np.prod(a); (a / 100).prod(); np.prod(a * w)
np.prod(a - 1)
np.min(a); a.min(); np.max(b); b.max(); np.max(-a); np.min(100 - a); np.max(a * w); np.max(a - w)
np.max(np.log(a)); np.sum(np.log(a) * w + 1); np.sum(a ** 2); np.max(a / [90, 120, 75])
np.sum(0 * a)
np.sum(a - a[0]); np.sum(a + w); np.mean(2 - a); np.sum(np.sort(a)); np.max(np.sort(a))
np.prod(np.sort(a))
np.any(a > 105); (a > 200).any(); np.all(a > 70); (a > 100).all(); np.any(a); np.all(a - a)
np.sort(a); np.sort(-a); np.sort(a * w); np.sort(a - 5)[::-1]; np.sort(a / [3, 1, 2])[1]
np.sort(b / a)
np.sort(a) @ w; np.sort(a) * w; np.sort(np.sort(a)); np.sort(a > 100)
np.sort(a / [3, 1, 2])[-2:].mean()
np.sort(np.stack([a, b]), axis=0); np.sort(np.stack([a, b])); np.sum(np.sort(a / [3, 1, 2]))
np.stack([a, b]); np.stack([a, w], axis=1); np.stack([a[0], 3, b[1]]); np.stack((a, b), -1)
np.stack([a, b]).max(axis=0); np.min(np.stack([a, b]), 1); np.stack([a, b]).mean()
np.sum(m * a, axis=-2)
np.sum([a[0], b[1]]); np.mean([a[0], b[1]]); np.array([a[0], b[1]]) @ [1, 2]; np.prod([a[0], b[1]])
np.maximum(a[0], [b[0], b[1]]); np.array([a[0], b[1]]) * a[2]; np.sum([a[0] > 100, b[0] > 100])
a[0]; a[-1]; a[np.int64(1)]; a[1:]; a[::-1]; a[:-1]; a[[2, 0]]; a[mask]; a[..., 1]; a[None]; a[:]
a[:, None] - b; a[None].sum(axis=0); a[None].max(axis=1); np.stack([a, b])[1, 2]
np.stack([a, b])[:, 0]
(a * w)[1]; (a + w)[1:]; np.log(a)[2]; (a > 100).astype(float); a[:2] @ [1, 2]; np.sort(a[None])
"""
FORMULAS = [each for line in FORMULAS.strip().splitlines() for each in line.split("; ")]


def check(formula, model, a, b, rel):
    """The entries are paid with weights that all differ. Returns the lattice."""
    with np.errstate(all="ignore"):
        expected = np.asarray(eval(formula, NAMES | {"a": a, "b": b}))

    def terms(c):
        found = eval(formula, NAMES | {"a": c.observe(0.5), "b": c.observe(1)})
        c.pay(sum(found[place] * weight for place, weight in np.ndenumerate(weights)))

    weights = np.sqrt(np.arange(expected.size) + 1.0).reshape(expected.shape)
    size = np.sum(np.abs(expected * weights)) + 0.1
    result = il.price(il.Contract(terms), model, atol=rel * size, n_threads=1)
    assert result.price == pytest.approx(np.sum(expected * weights), abs=rel * size)
    return result.lattice


@pytest.mark.parametrize("formula", FORMULAS)
def test_symbols_do_as_numbers_do(formula):
    a, b = SPOT * np.exp(-YIELDS / 2), SPOT * np.exp(-YIELDS)
    check(formula, il.BlackScholes(SPOT, 0, 0, YIELDS), a, b, 1e-7)
    # With any vol at all, the kernels work it out.
    check(formula, il.BlackScholes(SPOT, 1e-6, 0, YIELDS), a, b, 1e-4)


@pytest.mark.parametrize("formula", FORMULAS)
def test_and_so_they_do_on_normal_prices_and_once_saved(formula, tmp_path):
    spot = SPOT * np.exp(-YIELDS / 2)
    lattice = check(formula, il.Bachelier(spot, 0, 0), spot, spot, 1e-7)
    lattice.save(tmp_path / "lattice")
    loaded = il.load(tmp_path / "lattice").option
    assert loaded == lattice.option and loaded.timetable() == lattice.option.timetable()
