"""Pressures along a path through an EPANET model, simulated by WNTR. All in SI units."""

import contextlib
import logging
import math
import tempfile
import warnings
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from longline.errors import LonglineError
from longline.records import Floats
from longline.site.spelling import some

try:
    import networkx
    import wntr
except ImportError as error:
    raise LonglineError(
        f"EPANET models need WNTR ({error}); install it with: pip install 'longline[epanet]'"
    ) from error

MAX_MODEL_MB = 100
MAX_RESULTS = 50_000_000  # slots times the model's nodes and links

_DISCHARGE = 0.75  # of a hole in a pipe wall: WNTR's own default
_GRAVITY = 9.80665
_BURST, _HOLE = "longline-burst", "longline-hole"

log = logging.getLogger(__name__)
# WNTR logs what it also raises, and names its temporary files.
logging.getLogger("wntr").propagate = False


@dataclass(frozen=True)
class Leak:
    position_m: float
    diameter_m: float
    start_s: int


@dataclass(frozen=True)
class Pressures:
    chainage_m: Floats  # of the junctions on the path
    heads_m: Floats  # of water above the pipe, by slot and junction
    leak_m3_s: float | None  # the mean, while it leaks

    def at(self, positions_m: Floats) -> Floats:
        """By slot and position. Along a pipe, head and height both change linearly."""
        return np.array([np.interp(positions_m, self.chainage_m, row) for row in self.heads_m])


class Main:
    """The shortest open path between two junctions. Pumps and valves on it have no length."""

    def __init__(self, path: Path, start: str, end: str) -> None:
        self._path = path
        self._model = _load(path)
        graph = _graph(self._model)
        for name in (start, end):
            if name not in graph:
                raise LonglineError(
                    f"{path} has no junction {name!r}; its junctions are {some(list(graph))}"
                )
        if not networkx.has_path(graph, start, end):
            raise LonglineError(
                f"{path}: no open pipes join {start!r} and {end!r}, other than through a tank or "
                "a reservoir; choose other junctions"
            )
        self.junctions: list[str] = networkx.shortest_path(graph, start, end, "length_m")
        hops = [graph.edges[pair] for pair in pairwise(self.junctions)]
        self._links = [hop["link"] for hop in hops]
        self._chainage_m = np.cumsum([0.0, *(hop["length_m"] for hop in hops)])
        self.length_m = float(self._chainage_m[-1])
        if not self.length_m:
            raise LonglineError(
                f"{path}: no pipe lies between {start!r} and {end!r}; choose others"
            )
        self.duration_s = int(self._model.options.time.duration)

    def simulate(self, slot_s: int, slots: int, leak: Leak | None = None) -> Pressures:
        if slots * (self._model.num_nodes + self._model.num_links) > MAX_RESULTS:
            raise LonglineError(
                f"{slots:,} slots of this model are above the limit of {MAX_RESULTS:,} results; "
                "shorten the duration, or lengthen the slot"
            )
        model, junctions, chainage_m = _load(self._path), self.junctions, self._chainage_m
        if leak is not None:
            hop = max(0, int(np.searchsorted(chainage_m, leak.position_m)) - 1)
            while chainage_m[hop] == chainage_m[hop + 1]:  # a pump or a valve at the very start
                hop += 1
            share = (leak.position_m - chainage_m[hop]) / (chainage_m[hop + 1] - chainage_m[hop])
            _burst(model, self._links[hop], junctions[hop], share, leak)
            junctions = [*junctions[: hop + 1], _BURST, *junctions[hop + 1 :]]
            chainage_m = np.insert(chainage_m, hop + 1, leak.position_m)
        results = self._run(model, slot_s, slots)
        heights_m = [model.get_node(name).elevation for name in junctions]
        heads_m = results["head"][junctions].to_numpy(dtype=float)[:slots] - heights_m
        if heads_m.min() < 0:
            log.warning("the pressure on this path falls below zero; the model is overloaded")
        flow = None if leak is None else float(results["demand"][_HOLE].loc[leak.start_s :].mean())
        return Pressures(chainage_m, heads_m, flow)

    def _run(self, model: Any, slot_s: int, slots: int) -> Any:
        time = model.options.time
        time.duration, time.statistic = (slots - 1) * slot_s, "NONE"
        time.report_start, time.report_timestep = 0, slot_s
        time.hydraulic_timestep = min(slot_s, time.hydraulic_timestep)
        model.options.quality.parameter = "NONE"
        # Files that the model names are neither read nor written.
        model.options.hydraulic.hydraulics = model.options.report.report_filename = None
        # EPANET keeps scratch files in the current folder.
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            try:
                with warnings.catch_warnings(action="ignore"):
                    return wntr.sim.EpanetSimulator(model).run_sim(convergence_error=True).node
            except Exception as error:  # WNTR has no common base class
                raise LonglineError(
                    f"{self._path}: EPANET cannot solve this model ({_reason(error)}); "
                    "check that it runs in EPANET itself"
                ) from error


def _load(path: Path) -> Any:
    if path.stat().st_size > MAX_MODEL_MB * 1e6:
        raise LonglineError(f"{path} is above the limit of {MAX_MODEL_MB} MB; is it a model?")
    data = path.read_bytes()
    try:
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # as EPANET on Windows saves it
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        copy = Path(folder, "model.inp")
        copy.write_bytes(text.encode())
        try:
            model = wntr.network.read_inpfile(str(copy))
        except Exception as error:  # also KeyError, IndexError and others
            reason = _reason(error).replace(str(copy), path.name)
            raise LonglineError(
                f"{path} cannot be read as an EPANET model ({reason}); "
                "export it from EPANET as an .inp file"
            ) from error
    if not model.num_junctions:
        raise LonglineError(f"{path} has no junctions; export it from EPANET as an .inp file")
    return model


def _reason(error: BaseException) -> str:
    cause = error.__cause__ or error
    return " ".join(str(cause).split())[:200] or type(cause).__name__


def _graph(model: Any) -> Any:
    graph = networkx.Graph()
    graph.add_nodes_from(model.junction_name_list)
    for name, link in model.links():
        ends = link.start_node_name, link.end_node_name
        is_pipe = link.link_type == "Pipe"
        closed = is_pipe and link.initial_status == wntr.network.LinkStatus.Closed
        if closed or not all(end in graph for end in ends):
            continue
        length_m = link.length if is_pipe else 0.0
        if length_m < graph.get_edge_data(*ends, {"length_m": math.inf})["length_m"]:
            graph.add_edge(*ends, link=name, length_m=length_m)
    return graph


def _burst(model: Any, pipe: str, start: str, share: float, leak: Leak) -> None:
    """EPANET's emitters cannot be timed, so the hole sits behind a stub of pipe that opens."""
    if model.get_link(pipe).start_node_name != start:
        share = 1 - share
    share = min(max(share, 0.001), 0.999)  # EPANET refuses a pipe of no length
    wntr.morph.split_pipe(model, pipe, _BURST, _BURST, split_at_point=share, return_copy=False)
    model.add_junction(_HOLE, elevation=model.get_node(_BURST).elevation)
    area_m2 = math.pi * leak.diameter_m**2 / 4
    model.get_node(_HOLE).emitter_coefficient = _DISCHARGE * area_m2 * math.sqrt(2 * _GRAVITY)
    roughness = model.get_link(pipe).roughness
    model.add_pipe(_HOLE, _BURST, _HOLE, 0.1, 1.0, roughness, initial_status="CLOSED")
    controls = wntr.network.controls
    opening = controls.ControlAction(model.get_link(_HOLE), "status", wntr.network.LinkStatus.Open)
    when = controls.SimTimeCondition(model, "=", leak.start_s)
    model.add_control(_HOLE, controls.Control(when, opening))
