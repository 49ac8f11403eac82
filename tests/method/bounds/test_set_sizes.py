"""The number of descendants that each date gives a path."""

import pytest

import ilattice as il
from ilattice.method.bounds.set_sizes import SetSizes, typical_size
from ilattice.method.interpolant.fitted_date import DateFit, FittedDate
from ilattice.method.sampling.descendants import Descendants

MATURITY = FittedDate(1.0, True)
BEFORE_IT = FittedDate(0.9, True, fits=((),))


def fitted_with(n_descendants):
    return FittedDate(0.5, True, report=DateFit(0.5, 1024, n_descendants, 3, 0.1, 0.1, ()))


@pytest.mark.parametrize(("in_fit", "size"), [(64, 64), (128, 64), (256, 128), (4096, 256)])
def test_a_date_that_was_noisy_to_fit_gets_more(in_fit, size):
    assert SetSizes(64, 128).at(fitted_with(in_fit), BEFORE_IT) == size


def test_so_does_the_last_step():
    assert SetSizes(64, 128).at(fitted_with(128), MATURITY) == 128


def test_the_typical_size_is_a_power_of_two():
    assert typical_size((*map(fitted_with, [64, 64, 128, 512]), MATURITY)) == 128
    assert typical_size((fitted_with(0), MATURITY)) is None


@pytest.mark.filterwarnings("ignore::ilattice.ConvergenceWarning")
def test_a_size_in_the_settings_holds_on_every_date(monkeypatch):
    sizes, cluster = set(), Descendants.cluster

    def watched(self, hop, size):
        if hop.start > 0:
            sizes.add(size)
        return cluster(self, hop, size)

    monkeypatch.setattr(Descendants, "cluster", watched)
    option = il.Option(il.Put(100, on=il.Min()), il.Bermudan.evenly(1.0, 4))
    model = il.BlackScholes([100] * 3, 0.3, 0.05)
    il.price(option, model, rtol=1e-2, settings=il.Settings(n_descendants=128))
    assert sizes == {128}
