"""The saved lattice: a zip archive of one JSON document and its arrays, with no pickle."""

import dataclasses
import io
import json
import math
import os
import secrets
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ilattice import checks, contracts, models
from ilattice.checks import Array
from ilattice.contracts import CustomPayoff, Option
from ilattice.limits import MAX_MEMORY
from ilattice.method.arbitrage import without_worthless_exercise
from ilattice.method.claim import Claim, DateFit, Stage
from ilattice.method.layout import Layout
from ilattice.method.mixture import Mixture
from ilattice.method.settings import Settings
from ilattice.method.solution import Solution
from ilattice.pricing import request

FORMAT, VERSION = "ilattice-lattice", 1
_DOCUMENT, _NUMBERS = "lattice.json", "numbers.f8"
_LARGEST = MAX_MEMORY // 4

# The only classes that a file can name. Their fields are part of the format.
_CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        *(
            contracts.Call,
            contracts.Put,
            contracts.European,
            contracts.Bermudan,
            contracts.American,
        ),
        *(contracts.Max, contracts.Min, contracts.Rank, contracts.Basket, contracts.Geometric),
        *(models.BlackScholes, models.Heston, models.Curve, models.Dividend),
        *(Settings, Layout, Stage, Mixture, DateFit),
    )
}
_SIZES = (
    "top_level",
    "grade",
    "n_descendants",
    "fit_work",
    "longest_step",
    "step_shift",
    "step_doubt",
    "reach",
)


def _is_storable(value: object) -> bool:
    return _CLASSES.get(type(value).__name__) is type(value)


def _encode(value: Any, numbers: io.BytesIO) -> Any:
    if isinstance(value, np.ndarray):
        offset = numbers.tell() // 8
        numbers.write(np.ascontiguousarray(value, "<f8").tobytes())
        return {"type": "array", "offset": offset, "shape": value.shape}
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and math.isinf(value):
        return {"type": "infinity", "sign": 1 if value > 0 else -1}
    if isinstance(value, list | tuple):
        return [_encode(item, numbers) for item in value]
    if isinstance(value, dict):
        return {"type": "table", "fields": {k: _encode(v, numbers) for k, v in value.items()}}
    if _is_storable(value):
        names = [field.name for field in dataclasses.fields(value) if field.init]
        fields = {name: _encode(getattr(value, name), numbers) for name in names}
        return {"type": type(value).__name__, "fields": fields}
    return value


def _decode(value: Any, numbers: Array) -> Any:
    if isinstance(value, list):
        return tuple(_decode(item, numbers) for item in value)
    if not isinstance(value, dict):
        return value
    if value["type"] == "array":
        first, shape = value["offset"], value["shape"]
        return numbers[first : first + math.prod(shape)].reshape(shape)
    if value["type"] == "infinity":
        return math.inf * value["sign"]
    fields = {name: _decode(item, numbers) for name, item in value["fields"].items()}
    return fields if value["type"] == "table" else _CLASSES[value["type"]](**fields)


def _probe(claim: Claim, shocks: Array) -> dict[str, Array]:
    """What the model and the payoff do on a few shocks, to recognise them when handed back."""
    dynamics, maturity = claim.dynamics, claim.option.maturity
    states, moves = dynamics.today(shocks.shape[1]), []
    for start in (0.0, maturity / 2) if maturity else ():
        end = dynamics.knots(start, start + min(maturity / 2, claim.step_limit))[1]
        states = dynamics.step(states, start, end, shocks)
        moves.append(states.ravel())
    prices = dynamics.prices(states)
    paid = [claim.option.amounts(prices, time) for time in claim.option.exercise.times[::-1][:64]]
    features = claim.view(states, maturity, True, 1).features[claim.recipe.n_features :]
    return {
        "model": np.concatenate([dynamics.start, *moves, [dynamics.discount(maturity)]]),
        "payoff": np.concatenate([*paid, features.ravel()]),
    }


def write(solution: Solution, path: str | os.PathLike[str]) -> None:
    claim, numbers = solution.claim, io.BytesIO()
    content: dict[str, Any] = {
        name: getattr(solution, name) for name in ("settings", "spot_range", "levels", *_SIZES)
    }
    option = solution.asked or claim.option
    content |= {"exercise": option.exercise, "layout": claim.layout}
    content["as_european"] = solution.asked is not None
    parts = {"payoff": option.payoff, "model": claim.dynamics.model}
    underlying = getattr(claim.option.payoff, "on", None)
    content |= {name: part if _is_storable(part) else None for name, part in parts.items()}
    if underlying is not None and not _is_storable(underlying):
        content["payoff"] = None
    if content["payoff"] is None or content["model"] is None:
        spread = np.linspace(0.5, 3.0, 32)
        shocks = np.random.default_rng(0).standard_normal((claim.dynamics.n_shocks, 32)) * spread
        content["probe"] = {"shocks": shocks} | _probe(claim, shocks)
    document = {"format": FORMAT, "version": VERSION, "content": _encode(content, numbers)}

    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(
            f"path={str(path)!r} is in a folder that does not exist; create it first"
        )
    target = target.resolve()
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as file:
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))
                archive.writestr(_NUMBERS, numbers.getvalue())
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        temporary.unlink(missing_ok=True)


def _damaged(path: object, cause: object) -> ValueError:
    return ValueError(
        f"path={str(path)!r} is damaged or is not a saved lattice ({cause}); restore it, "
        "or fit and save again"
    )


_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    ArithmeticError,
)


def _content(path: str | os.PathLike[str]) -> dict[str, Any]:
    with open(os.fspath(path), "rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > _LARGEST:
                    raise ValueError(f"it unpacks to more than {_LARGEST // 2**20} MiB")
                document = json.loads(archive.read(_DOCUMENT))
                if document["format"] != FORMAT:
                    raise ValueError(f"its format is {checks.show(document['format'])}")
                version = checks.integer("version", document["version"], minimum=1)
                if version <= VERSION:
                    numbers = np.frombuffer(archive.read(_NUMBERS), "<f8").astype(float)
                    if not np.isfinite(numbers).all():
                        raise ValueError("it holds NaN or infinity")
                    content = _decode(document["content"], numbers)
                    return {
                        name: content[name] for name in (*content, "payoff", "model", "exercise")
                    }
        except _DAMAGE as error:
            raise _damaged(path, error) from error
    raise ValueError(
        f"path={str(path)!r} has format version {version}, "
        f"newer than the {VERSION} that this release reads; upgrade ilattice"
    )


def _part(name: str, stored: Any, given: Any, path: object) -> Any:
    if stored is None and given is None:
        raise ValueError(
            f"path={str(path)!r} was fitted with a {name} made of code, which files do not hold; "
            f"call load(path, {name}=...) with the same one"
        )
    if stored is not None and given is not None and given != stored:
        raise ValueError(
            f"{name}={checks.show(given)} differs from the {checks.show(stored)} in "
            f"path={str(path)!r}; leave it out"
        )
    return given if stored is None else stored


def read(path: str | os.PathLike[str], payoff: CustomPayoff | None, model: Any) -> Solution:
    content = _content(path)
    option = Option(_part("payoff", content["payoff"], payoff, path), content["exercise"])
    model = _part("model", content["model"], model, path)
    request.check_model(model, option.maturity)
    asked = option if content.get("as_european") else None
    if asked is not None:
        option = without_worthless_exercise(asked, model)
    try:
        settings, layout, probe = content["settings"], content["layout"], content.get("probe")
        n_assets, analytic = len(layout.recipe["units"]), settings.propagation == "analytic"
        sizes = {name: content[name] for name in ("spot_range", "levels", *_SIZES)}
        stages = [stage for level in content["levels"] for stage in level]
        widths = {
            m.terms and len(m.center)
            for stage in stages
            for m in (stage.continuation, stage.value)
            if m
        }
        if any(level[-1].time != option.maturity for level in content["levels"]):
            raise ValueError("its dates do not end at maturity")
        claim = Claim(option, model, analytic, layout) if n_assets == model.n_assets else None
    except _DAMAGE as error:
        raise _damaged(path, error) from error

    differing = (
        "model" if claim is None or (probe and len(probe["shocks"]) != model.n_shocks) else None
    )
    if claim is not None and probe and not differing:
        seen = _probe(claim, probe["shocks"])
        same = {
            name: v.shape == probe[name].shape
            and np.allclose(v, probe[name], 1e-4, 1e-6 * np.abs(v).max())
            for name, v in seen.items()
        }
        differing = next((name for name, is_same in same.items() if not is_same), None)
    if claim is None or differing:
        raise ValueError(
            f"the {differing} handed to load is not the one that path={str(path)!r} was fitted "
            "with; pass that one, or fit again"
        )
    if widths - {claim.n_features}:
        raise _damaged(path, "its terms do not match its features")
    return Solution(claim, settings, asked=asked, **sizes)
