"""What a package needs in order to add a family of generators and methods: docs/new-family.md."""

from fastsim._kernels.draws import continuous as draw_continuous
from fastsim.core.block import Block, Kind
from fastsim.core.distributions import ChiSquare, StudentT
from fastsim.core.outcome import Estimate, Outcome, Test
from fastsim.core.parameters import parameter
from fastsim.core.protocols import Generator, Method, SampleSpace
from fastsim.core.status import Status

__all__ = [
    "Block",
    "ChiSquare",
    "Estimate",
    "Generator",
    "Kind",
    "Method",
    "Outcome",
    "SampleSpace",
    "Status",
    "StudentT",
    "Test",
    "draw_continuous",
    "parameter",
]
