"""This module holds what every platform's target has: sites, couplers and an entangler.

Each platform adds its physical fields in a subclass. The methods here give the defaults, and the
*figures*, which are rough times and errors that steer placement (see `figures.py`).
"""

from __future__ import annotations

import itertools
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Annotated, Any, ClassVar, Literal, Self

import networkx as nx
import numpy as np
from pydantic import Field, StrictBool, model_validator

from qudit_compiler.circuit.entanglers import ENTANGLERS, Entangler
from qudit_compiler.device.fields import Table, between
from qudit_compiler.device.figures import (
    UNKNOWN_ENTANGLER_ERROR,
    EntanglerFigures,
    SiteFigures,
    round_costs,
)
from qudit_compiler.support import limits
from qudit_compiler.support.arrays import Array
from qudit_compiler.support.display import as_html

Index = Annotated[int, between(0, limits.WIRES)]
ROTATION_ERROR = 3e-4  # this typical error is the unit of cost in the choice of levels and lines


class Site(Table):
    """A site is one physical qudit of a device."""

    levels: Annotated[int, between(2, limits.DIMENSION)]
    """How many levels a program may use."""
    transitions: tuple[tuple[Index, Index], ...] | None = None
    """The pairs of levels that can be driven. The default is the ladder 0-1, 1-2 and so on."""
    broken: StrictBool = False
    """A broken site is never used."""
    angles_deg: tuple[Annotated[float, between(1, 180)], ...] | None = None
    """The only angles of rotation that get a pulse, as [90] or [90, 180]. Phases stay free."""

    @cached_property
    def lines(self) -> tuple[tuple[int, int], ...]:
        """Return the transitions that can be driven, each as its lower and its upper level."""
        ladder = tuple(itertools.pairwise(range(self.levels)))
        given = ladder if self.transitions is None else self.transitions
        return tuple(sorted({(min(pair), max(pair)) for pair in given}))

    @property
    def readout_lines(self) -> tuple[tuple[int, int], ...]:
        """Return the further transitions that only a readout may drive."""
        return ()

    @model_validator(mode="after")
    def _check_angles(self) -> Self:
        if self.angles_deg is not None and 90 not in self.angles_deg:
            raise ValueError("angles_deg must have 90, from which all other rotations are made")
        return self

    @model_validator(mode="after")
    def _check_transitions(self) -> Self:
        for low, high in self.lines:
            if low == high or high >= self.levels:
                raise ValueError(
                    f"the transition [{low}, {high}] must join two different levels of "
                    f"0..{self.levels - 1}"
                )
        if missing := _unreached(range(self.levels), self.lines):
            raise ValueError(
                f"the transition graph is not connected: nothing leads from level 0 to {missing}"
            )
        return self


class Coupler(Table):
    """A coupler lets an entangler run on two sites."""

    sites: tuple[Index, Index]
    """The two sites that it joins."""
    error: Annotated[float, between(0, 1)] | None = None
    """An entangler error that guides the router only, in place of any other figure."""
    entangler_error: Annotated[float, between(0, 0.9)] | None = None
    """The measured process infidelity of an entangler, with decay and without leakage."""
    entangler_leakage: Annotated[float, between(0, 0.5)] = 0.0
    """The measured chance that an entangler leaks one of its sites."""
    broken: StrictBool = False
    """A broken coupler runs no gate."""

    @property
    def estimate(self) -> float | None:
        """Return the router's error: `error`, else `entangler_error` plus leakage, else None."""
        if self.error is None and self.entangler_error is not None:
            return self.entangler_error + self.entangler_leakage
        return self.error


class Target(Table):
    """A target describes a device. Load one with `load_target`."""

    all_pairs: ClassVar[bool] = False

    format: Literal[1]
    """The version of this file format."""
    name: Annotated[str, Field(min_length=1, max_length=200)]
    """Shown in reports."""
    description: Annotated[str, Field(max_length=2000)] = ""
    """One line on what this target models."""
    platform: str
    """The kind of device: transmon or ion."""
    entangler: Literal["cz", "cphase", "ms", "ls"]
    """The native two-site gate."""
    sites: tuple[Site, ...] = Field(alias="site", min_length=1, max_length=limits.WIRES)
    couplers: tuple[Coupler, ...] = Field(alias="coupler", default=())

    _file: str = ""

    def __repr__(self) -> str:
        levels = " or ".join(map(str, sorted({site.levels for site in self.sites})))
        kind = "" if self.platform == "none" else f"{self.platform} "
        sites = f"{len(self.sites):,} {kind}sites of {levels} levels"
        return f"<Target {self.name!r}: {sites}, entangler {self.entangler}>"

    __str__ = __repr__

    def _repr_html_(self) -> str | None:
        return as_html(self)

    def read_from(self, file: str) -> Self:
        """Return a copy that names this file in its messages."""
        copy = self.model_copy()
        copy._file = file
        return copy

    @property
    def origin(self) -> str:
        """Return what a message calls this target: its file, or else its name."""
        return self._file or f"target {self.name!r}"

    def made_physical(self) -> Self:
        """Return the target with its missing values estimated, and its impossible ones mended."""
        return self

    @property
    def native_entangler(self) -> Entangler:
        """Return the object that knows the entangler's matrix and its cost."""
        return ENTANGLERS[self.entangler]

    @model_validator(mode="after")
    def _check_couplers(self) -> Self:
        seen: set[frozenset[int]] = set()
        for index, coupler in enumerate(self.couplers):
            pair = frozenset(coupler.sites)
            if len(pair) < 2 or max(pair) >= len(self.sites):
                raise ValueError(
                    f"coupler[{index}]: sites must be two different numbers of "
                    f"0..{len(self.sites) - 1}, not {list(coupler.sites)}"
                )
            if pair in seen:
                raise ValueError(f"coupler[{index}]: sites {sorted(pair)} are coupled twice")
            seen.add(pair)
        joined = tuple(coupler.sites for coupler in self.couplers)
        working = [index for index, site in enumerate(self.sites) if not site.broken]
        if not self.all_pairs and (missing := _unreached(working, joined)):
            raise ValueError(
                f"the device is disconnected: no couplers lead from site {working[0]} to "
                f"{missing[:10]}. Add the couplers, and mark those that do not work with "
                "broken = true"
            )
        return self

    @cached_property
    def graph(self) -> nx.Graph[int]:
        """Return the largest connected part that works, with costs for the searches to add up.

        Each edge has the `error` of an entangler. Each node has the errors of a `wait` and of a
        `read`, which are those of a data qudit and of an ancilla in one syndrome round.
        """
        graph: nx.Graph[int] = nx.Graph()
        graph.add_nodes_from(index for index, site in enumerate(self.sites) if not site.broken)
        sites = {index: self.site_figures(index, self.sites[index].levels) for index in graph}
        listed, entanglers_ns = self._listed_couplers, []
        pairs = itertools.combinations(graph, 2) if self.all_pairs else map(sorted, listed)
        for a, b in list(pairs):
            coupler = listed.get(frozenset((a, b)))
            if a in graph and b in graph and not (coupler and coupler.broken):
                d = min(self.sites[a].levels, self.sites[b].levels)
                duration_ns, excess = self.entangler_figures(a, b, d)
                given = coupler.estimate if coupler else None
                decay = duration_ns * (sites[a].decay + sites[b].decay)
                graph.add_edge(a, b, error=decay + excess if given is None else given)
                entanglers_ns.append(duration_ns)
        nx.set_node_attributes(graph, round_costs(sites, entanglers_ns))
        return _largest_part(graph)

    @cached_property
    def _listed_couplers(self) -> dict[frozenset[int], Coupler]:
        return {frozenset(coupler.sites): coupler for coupler in self.couplers}

    @property
    def working(self) -> Collection[int]:
        """Return the sites that a program can use, which are those of `graph`."""
        return self.graph.nodes

    def couples(self, a: int, b: int) -> bool:
        """Return whether an entangler can run on these two sites."""
        return self.graph.has_edge(a, b)

    def graph_for(self, levels: int) -> nx.Graph[int]:
        """Return the largest connected part of `graph` whose sites have that many levels."""
        if levels not in self._graphs_by_levels:
            able = [site for site in self.graph if self.sites[site].levels >= levels]
            self._graphs_by_levels[levels] = (
                self.graph
                if len(able) == len(self.graph)
                else _largest_part(self.graph.subgraph(able).copy())
            )
        return self._graphs_by_levels[levels]

    @cached_property
    def _graphs_by_levels(self) -> dict[int, nx.Graph[int]]:
        return {}

    def fields(self) -> dict[str, Any]:
        """Return the tables of its file, with every site and coupler written out."""
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude_none=True)

    @property
    def shares_light(self) -> bool:
        """Return whether the light of a readout or a reset reaches every site."""
        return False

    def lower_levels(self, site: int) -> frozenset[int]:
        """Return the levels that fluoresce in the light of a readout, and so lose their state.

        A transmon has none.
        """
        return frozenset()

    @property
    def has_reset(self) -> bool:
        """Return whether every working site can be reset."""
        return True

    @property
    def readout_keeps_level(self) -> bool:
        """Return whether a site is still on its level after it has been read."""
        return not any(map(self.lower_levels, self.working))

    @property
    def is_serial(self) -> bool:
        """Return whether its entanglers are known to run one at a time."""
        return False

    # The rough estimates below steer placement and the choice of levels. No fidelity rests on their
    # errors.

    @property
    def has_times(self) -> bool:
        """Return whether its wires decay while they wait, so that time has a price."""
        return False

    @cached_property
    def has_gate_errors(self) -> bool:
        """Return whether any gate may have an error beyond decay."""
        return not self.has_times or any(each.estimate for each in self.couplers)

    @property
    def feedback_delay_ns(self) -> float:
        """Return the time from a readout's end to the first gate that may depend on it."""
        return 0.0

    def removes_leakage(self, site: int) -> bool:
        """Return whether the lab has an operation that removes this site's leakage."""
        return False

    @property
    def states_leakage(self) -> bool:
        """Return whether any field gives a rate of leakage. Pulses may leak without one."""
        return False

    def site_figures(self, site: int, d: int) -> SiteFigures:
        """Return the figures of a wire of dimension d on a site, or of the widest that fits."""
        key = site, min(d, self.sites[site].levels)
        if key not in self._figures_of_sites:
            self._figures_of_sites[key] = self._site_figures(*key)
        return self._figures_of_sites[key]

    def entangler_figures(self, a: int, b: int, d: int) -> EntanglerFigures:
        """Return the figures of an entangler between wires of dimension d on two sites."""
        coupler = self._listed_couplers.get(frozenset((a, b)))
        duration_ns, error = self._entangler_ns(a, b, d), coupler.estimate if coupler else None
        decay = duration_ns * (self.site_figures(a, d).decay + self.site_figures(b, d).decay)
        if error is None:
            error = decay or self._unknown_entangler_error(a, b)
        return EntanglerFigures(duration_ns, max(error - decay, 0))

    @cached_property
    def _figures_of_sites(self) -> dict[tuple[int, int], SiteFigures]:
        return {}

    def _site_figures(self, site: int, d: int) -> SiteFigures:
        return SiteFigures()

    def _entangler_ns(self, a: int, b: int, d: int) -> float:
        return 0.0

    def _unknown_entangler_error(self, a: int, b: int) -> float:
        return UNKNOWN_ENTANGLER_ERROR

    def level_errors(self, site: int) -> Array:
        """Return what a superposition of levels j and k loses in ten gates, at [j, k].

        The unit is `ROTATION_ERROR`.
        """
        return np.zeros((self.sites[site].levels,) * 2)

    def slowness(self, site: int, line: tuple[int, int]) -> float:
        """Return the drive strength of the site's strongest transition, over that of this one."""
        return 1.0

    def line_errors(self, site: int, line: tuple[int, int]) -> Array:
        """Return the errors of a rotation (row 0) and of an entangler (row 1) on a transition.

        Column k has the error if level k is occupied.
        """
        return np.zeros((2, limits.DIMENSION))


class IdealTarget(Target):
    """This stands in where there is no device: every pair of sites and of levels is joined."""

    all_pairs: ClassVar[bool] = True

    @classmethod
    def of(cls, sites: int, levels: int) -> Self:
        """Return the one with so many sites, of so many levels each."""
        site = {"levels": levels, "transitions": list(itertools.combinations(range(levels), 2))}
        fields = {"format": 1, "name": "no device", "platform": "none", "entangler": "cphase"}
        return cls.model_validate(fields | {"site": [site] * sites})

    # With thousands of sites, the whole `graph` would take gigabytes.

    @property
    def working(self) -> Collection[int]:
        return range(len(self.sites))

    def couples(self, a: int, b: int) -> bool:
        return True


def is_complete(graph: nx.Graph[int]) -> bool:
    """Return whether every pair of the graph's sites is coupled."""
    return 2 * graph.number_of_edges() == len(graph) * (len(graph) - 1)


def _largest_part(graph: nx.Graph[int]) -> nx.Graph[int]:
    largest: set[int] = max(nx.connected_components(graph), key=len, default=set())
    return graph if len(largest) == len(graph) else graph.subgraph(largest).copy()


def _unreached(nodes: Sequence[int], edges: tuple[tuple[int, int], ...]) -> list[int]:
    """Return the nodes to which no path leads from the first one."""
    graph: nx.Graph[int] = nx.Graph(edges)
    graph.add_nodes_from(nodes)
    return sorted(set(nodes) - nx.node_connected_component(graph, nodes[0])) if nodes else []
