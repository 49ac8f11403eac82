"""Keys in the wrong table, assets named by numbers, and files nested past all use."""

import tomllib

import pytest
from desk import write, write_trade

import ilattice as il
from ilattice.frontends.files.market.markets import read_market
from ilattice.frontends.files.trades import read_trade

MARKET = 'assets = ["A", "B"]\nspot = [100, 95]\nvol = 0.2\nrate = 0.04\n'
TRADE = 'type = "call"\non = "max"\nstrike = 100\nmaturity = 1\nexercise = 2\n' + MARKET


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        (
            '[source]\nvendor = "close"\n\ndividend_yield = 0.05\ncorrelation = 0.9',
            r"line 10: source holds dividend_yield, correlation, as \[source\] takes in",
        ),
        ('[[Note]]\ntext = "a"\n[[Note]]\n"Dividend Yield" = "5%"', "note holds dividend_yield"),
        ('[ "source" . vendor ]\nweights = [1, 2]', "source holds weights"),
        ("[published]\nrate = 0.05\ncorrelation = 0.5", "published holds rate, correlation"),
        ("[dividend_yield]\ntimes = [1]\nvalues = [0]\ncorrelation = 0.9", "yield holds correl"),
    ],
    ids=range(5),
)
def test_a_key_below_a_header_is_not_dropped(ending, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read_trade(write(tmp_path / "trade.toml", TRADE + ending))


@pytest.mark.parametrize("ending", ["[published]\nrate = 0.05", '[group]\nexercise = "american"'])
def test_a_remark_on_a_key_that_the_file_has_still_reads_as_released(ending, tmp_path):
    expected = read_trade(write(tmp_path / "plain.toml", TRADE))
    with pytest.warns(UserWarning, match=r"not priced: \w+ holds (rate|exercise), .* in braces"):
        assert read_trade(write(tmp_path / "trade.toml", TRADE + ending)) == expected


def test_a_key_below_a_header_is_not_dropped_from_a_market(tmp_path):
    with pytest.raises(ValueError, match="source holds cash_dividends"):
        read_market(write(tmp_path / "m.toml", MARKET + "[source]\ncash_dividends = [[0, 1, 2]]"))


@pytest.mark.parametrize(
    "note",
    [
        '[source]\ntype = "close"\nvol = "broker"\ncorrelation = "historical"\nrate = 0.04',
        "source = { correlation = 0.9 }",
        "source.correlation = 0.9",
        "# " + "a." * 100,
        'note = "\\"' + "a." * 100 + '"',
        "note = '''it's\n" + "a." * 100 + "'''",
        'note = """a "b"\n' + "a." * 100 + '""""',
        "note = [" + "0.5, " * 100 + "]",
        "note" + ".a" * 20 + " = 1",
    ],
    ids=range(9),
)
def test_a_real_note_changes_nothing(note, tmp_path):
    expected = read_trade(write(tmp_path / "plain.toml", TRADE))
    assert read_trade(write(tmp_path / "noted.toml", TRADE + note)) == expected


def dividend_payer(tmp_path, names, asset):
    path = write_trade(tmp_path, assets=names, on="max", cash_dividends=[[asset, 0.5, 3]])
    [dividend] = read_trade(path)[1].model.cash_dividends
    assert dividend == il.Dividend(dividend.asset, 0.5, 3)
    return dividend.asset


@pytest.mark.parametrize(
    ("names", "asset", "remedy"),
    [
        (["1", "5"], 1, 'write "1", in quotes, .* or "5" for the one in that position'),
        (["1", "5"], 1.0, 'write "1"'),
        (["0001", "0005"], 1, 'write "0001"'),
        (["0001", "0005"], "1", 'write "0001"'),
        (["7203", "6758"], 7203, 'write "7203", in quotes, for the asset of that name$'),
    ],
)
def test_a_number_that_is_also_a_name_is_refused(names, asset, remedy, tmp_path):
    with pytest.raises(ValueError, match=f"may be a name or a position; {remedy}"):
        dividend_payer(tmp_path, names, asset)


@pytest.mark.parametrize(
    ("names", "asset", "position"), [(["1", "5"], "1", 0), (["1", "5"], 0, 0), (["0", "1"], 1, 1)]
)
def test_a_name_or_a_position_with_one_reading_is_read(names, asset, position, tmp_path):
    assert dividend_payer(tmp_path, names, asset) == position


@pytest.mark.parametrize("part", ["a.", '"a" . ', "'#'.\t", '"\\"".'])
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "note = {{ {} = 1 }}", "{}"])
def test_a_huge_dotted_key_is_refused_before_it_is_parsed(part, form, tmp_path, monkeypatch):
    monkeypatch.setattr(tomllib, "loads", lambda text: pytest.fail("the file was parsed"))
    text = 'id = """two\nlines"""\n' + form.format(part * 20_000 + "a")
    with pytest.raises(ValueError, match="line 3: this dotted key is nested too deeply"):
        read_trade(write(tmp_path / "trade.toml", text))


@pytest.mark.parametrize(
    "value",
    [
        "[" * 20_000,
        "{a = " * 20_000,
        ("{" + "a." * 30 + "a = ") * 100 + "1" + "}" * 100,
    ],
    ids=["lists", "tables", "dotted tables"],
)
def test_deep_nesting_is_refused(value, tmp_path):
    with pytest.raises(ValueError, match="nested too deeply"):
        read_trade(write(tmp_path / "trade.toml", TRADE.replace('"call"', value)))
