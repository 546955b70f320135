"""What it takes to write a generator or a method on whole blocks: docs/new-family.md."""

from fastsim._kernels.draws import continuous as draw_continuous
from fastsim.binomial._kind import GROUPS
from fastsim.core.block import Block, Kind
from fastsim.core.distributions import (
    Bonferroni,
    BoundaryChiSquare,
    ChiSquare,
    ChiSquareByReplicate,
    Reference,
    StudentT,
    normal,
)
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import parameter
from fastsim.core.protocols import Generator, Method, SampleSpace
from fastsim.core.status import Status
from fastsim.meta._kind import STUDY_EFFECTS
from fastsim.multinomial._kind import UNITS
from fastsim.ordinal._kind import TABLES
from fastsim.poisson._kind import GROUP_COUNTS
from fastsim.survival._kind import SURVIVAL

__all__ = [
    "GROUPS",
    "GROUP_COUNTS",
    "STUDY_EFFECTS",
    "SURVIVAL",
    "TABLES",
    "UNITS",
    "Block",
    "Bonferroni",
    "BoundaryChiSquare",
    "ChiSquare",
    "ChiSquareByReplicate",
    "Estimate",
    "Generator",
    "Kind",
    "Method",
    "Outcome",
    "Reference",
    "SampleSpace",
    "Status",
    "StudentT",
    "Test",
    "draw_continuous",
    "normal",
    "parameter",
]
