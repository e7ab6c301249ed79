"""From a case with `[upscale]` to the same case with its velocity and memory terms stated."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from app.case import schema
from app.case.fields import scaled
from app.case.formula import Formula
from app.runtime.arrays import Floats
from app.runtime.errors import InputError
from app.upscaling.covariance import Covariance, upscale_covariance
from app.upscaling.kernel import fit_kernel
from app.upscaling.layers import upscale_layers

_LARGE_FLUCTUATION = 0.5
_MANY_TERMS = 50
_AUTO_WINDOW = 1e-3  # of the end time, where the step is not known yet


@dataclass(frozen=True, eq=False)
class Upscaled:
    """What the memory terms were derived from, and what is to be said of that."""

    source: schema.Upscale
    summary: dict[str, Any]  # its part of summary.json
    notices: list[str] = field(default_factory=list)
    kernel: Floats | None = None  # rows: times, a fitted kernel's values, and its fit's


type _Derived = tuple[schema.Flow | None, list[schema.MemoryTerm], Upscaled]


def derive_terms(
    case: schema.Case, measure: Callable[[schema.Flow], Covariance]
) -> tuple[schema.Case, Upscaled | None]:
    """The case with its terms stated. `measure` gives the statistics of a velocity field."""
    source = case.upscale
    if source is None:
        return case, None
    if isinstance(source, schema.MeasuredFlow):
        measured = measure(source.velocity)
        source = schema.RandomFlow(
            measured.mean.tolist(), measured.variance.tolist(), measured.length
        )
    try:
        if isinstance(source, schema.Layers):
            velocity, terms, upscaled = _from_layers(case, source)
        elif isinstance(source, schema.RandomFlow):
            velocity, terms, upscaled = _from_covariance(case, source)
        else:
            velocity, terms, upscaled = _from_kernel(case, source)
    except InputError as error:
        raise InputError(f"upscale: {error}") from None
    stated = replace(
        case,
        upscale=None,
        darcy=case.darcy if "darcy" in (velocity, *(term.drift for term in terms)) else None,
        transport=replace(case.transport, velocity=velocity),
        memory=tuple(terms),
    )
    return stated, upscaled


def _constants(values: Floats | list[float]) -> schema.Vector:
    return tuple(schema.Field(float(value), "upscale") for value in values)


def _reaction(case: schema.Case) -> float:
    """Rk, since the terms run on a clock that R slows, and k does not."""
    value = case.transport.reaction.value
    if not isinstance(value, float) or value < 0:
        raise InputError(
            "the terms carry the reaction; give transport.reaction one number, 0 or more"
        )
    retardation = case.transport.retardation.value if case.transport.retardation else 1.0
    if not isinstance(retardation, float):
        raise InputError("the terms need one R; give transport.retardation one number")
    return retardation * value


def _from_layers(case: schema.Case, layers: schema.Layers) -> _Derived:
    found = upscale_layers(
        layers.thickness, layers.velocity, terms=layers.terms, reaction=_reaction(case)
    )

    def along_x(value: float) -> schema.Vector:
        return _constants([value] + [0.0] * (case.mesh.dimension - 1))

    pairs = zip(found.weights, found.drifts, strict=True)
    terms = [
        schema.MemoryTerm(along_x(weight), found.decay, along_x(drift)) for weight, drift in pairs
    ]
    summary = {
        "kind": "layers",
        "layers": len(layers.velocity),
        "variance": float(found.weights.sum()),
    }
    upscaled = Upscaled(layers, summary, list(layers.notices))
    if len(terms) > _MANY_TERMS and layers.terms is None:
        upscaled.notices.append(
            f"the layers give {len(terms)} memory terms, each as costly as the rest of a run; "
            "upscale.terms = 20 keeps their first 41 moments"
        )
    return along_x(found.velocity), terms, upscaled


def _from_covariance(case: schema.Case, flow: schema.RandomFlow) -> _Derived:
    found = upscale_covariance(flow.mean, flow.variance, flow.length, reaction=_reaction(case))
    velocity = _constants(found.velocity)
    kappa: schema.Tensor = tuple(_constants(row) for row in found.kappa)
    if np.ndim(flow.variance) == 0:
        (kappa,) = _constants([found.kappa[0, 0]])
    summary = {
        "kind": "covariance",
        "variance": found.kappa.tolist(),
        "length": flow.length if math.isfinite(flow.length) else None,
        "fluctuation": found.fluctuation if math.isfinite(found.fluctuation) else None,
    }
    upscaled = Upscaled(flow, summary)
    if found.fluctuation > _LARGE_FLUCTUATION:
        upscaled.notices.append(
            f"upscale: the velocity's fluctuations are {found.fluctuation:.0%} of its mean, too "
            f"large for a theory that holds to about {_LARGE_FLUCTUATION:.0%}; resolve the flow "
            'with transport.velocity, or use kind = "layers" for a layered medium'
        )
    return velocity, [schema.MemoryTerm(kappa, found.decay, velocity)], upscaled


def _from_kernel(case: schema.Case, kernel: schema.Kernel) -> _Derived:
    end, step, shape = case.time.end, case.time.step, kernel.shape
    start = _AUTO_WINDOW * end if isinstance(step, str) else min(step, end / 2)
    if case.solve.tolerance and isinstance(case.output.times, tuple):
        start = min(start, case.output.times[0] / 5)
    if isinstance(shape, Formula):
        fit = fit_kernel(shape.at_times, kernel.window or (start, end), tolerance=kernel.tolerance)
    else:  # with the rows just outside, so that the fit covers the whole window
        times = np.array(shape)[:, 0]
        around = times[times <= start].max(initial=0), times[times >= end].min(initial=times.max())
        fit = fit_kernel(shape, kernel.window or around, tolerance=kernel.tolerance)
    window = [float(fit.times[0]), float(fit.times[-1])]
    if fit.misfit > kernel.tolerance:
        raise InputError(
            f"the kernel cannot be fitted on the window {window}: the best sum of exponentials "
            f"with non-negative weights has a relative misfit of {fit.misfit:.3g}, above the "
            f"tolerance of {kernel.tolerance:g}; give a kernel that falls ever more slowly, "
            "or raise upscale.tolerance"
        )
    pairs = zip(fit.weights.tolist(), fit.decays.tolist(), strict=True)
    terms = [
        schema.MemoryTerm(scaled(kernel.kappa, w, case.mesh), decay, kernel.drift)
        for w, decay in pairs
    ]
    summary = {
        "kind": "kernel",
        "misfit": fit.misfit,
        "window": window,
        "weights": fit.weights.tolist(),
    }
    upscaled = Upscaled(kernel, summary, kernel=np.array([fit.times, fit.values, fit(fit.times)]))
    if window[1] < end:
        upscaled.notices.append(
            f"upscale: the kernel is fitted only up to t = {window[1]:g}, short of time.end; "
            "widen upscale.window, or lengthen the table"
        )
    return case.transport.velocity, terms, upscaled
