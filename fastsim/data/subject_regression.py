"""What the regressions on subjects share: which terms they fit, and which they test."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from fastsim.core.block import Block
from fastsim.core.parameters import parameter
from fastsim.core.term_tests import CoefficientTest, TestName, in_words
from fastsim.data.subjects import arm_terms, places_as_listed


def _listed(terms: str | Sequence[str]) -> list[str]:
    return [terms] if isinstance(terms, str) else list(terms)


def _chosen(names: Sequence[str], wanted: str | Sequence[str], arms: int) -> list[str]:
    return [names[k] for k in places_as_listed(names, wanted, arms)]


@dataclass(frozen=True, kw_only=True)
class SubjectRegression(CoefficientTest):
    """A subclass declares `alternative` and `margin`, in the words of its own scale."""

    test: TestName = parameter("the test of the term", "likelihood-ratio")
    term: str | list[str] | None = parameter(
        'what is tested: terms, or "all"; by default the arms, or all where there are none', None
    )
    model: str | list[str] = parameter('the terms to fit, such as "arm" for no adjustment', "all")

    @property
    def _tested(self) -> str:
        terms = _listed(self.term or [])
        what = "all terms together" if terms == ["all"] else f"the term {' + '.join(terms)}"
        default = "the arms, or of all covariates together if there are none"
        return in_words(self.test, what if terms else default, self.alternative, self.margin)

    def _contrast(self, terms: Collection[str]) -> Mapping[str, float]:
        named, model = set(_listed(self.term or "all")), set(_listed(self.model))
        if "all" in named:
            fitted = {t for t in terms if t != "shape" and model & {"all", t, t.partition("[")[0]}}
            arms = {t for t in fitted if self.term is None and t.partition("[")[0] == "arm"}
            named = arms or fitted
        return dict.fromkeys(named, 1) if len(named) == 1 else {}

    def _fitted_terms(self, block: Block) -> list[str]:
        arms = block.constants["arms"]
        names = [*arm_terms(arms), *block.constants["covariate_names"]]
        return sorted(_chosen(names, self.model, arms), key=names.index)

    def _tested_terms(self, block: Block) -> list[str]:
        """In the order of `term`."""
        arms, fitted = block.constants["arms"], self._fitted_terms(block)
        default = [name for name in arm_terms(arms) if name in fitted] or "all"
        return _chosen(fitted, default if self.term is None else self.term, arms)
