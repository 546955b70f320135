"""What a comparison of two fits must know of a regression on counts."""

import math

from fastsim.data.nesting import Likelihood, Span
from fastsim.multinomial._layout import Layout
from fastsim.multinomial._sample import Sample

_PLAIN = "the multinomial"


def likelihood_of(
    sample: Sample,
    layout: Layout,
    value: float,
    *,
    is_mixed: bool = False,
    scale: float = 1.0,
    scale_df: float = math.inf,
) -> Likelihood:
    """`is_mixed` adds a normal effect of the unit. A finite `scale_df` marks a quasi-likelihood."""
    x, z = layout.x.matrix, layout.dispersion.matrix
    law, cases = ("the logistic-normal", {_PLAIN: True}) if is_mixed else (_PLAIN, {})
    if layout.estimator == "dirichlet":
        # On the logit scale, the slopes of φ mean nothing once it is 0.
        on_edge, is_common = layout.scale == "logit", z.shape[1] == 1 and z.min() == z.max()
        law = f"the Dirichlet-multinomial with φ on the {layout.scale} scale"
        cases = {_PLAIN: on_edge} if is_common or not on_edge else {}
    link = {"baseline": "logit", "binomial-cloglog": "binomial cloglog"}.get(layout.link)
    kind = "likelihood" if scale_df == math.inf else "quasi-likelihood"
    return Likelihood(
        model=f"a {kind} for counts with the {link or layout.link} link",
        data={"counts, weights or order of categories": sample.counts},
        rows=sample.frame.index,
        value=value,
        parameters=layout.size + is_mixed,
        spans={
            "terms or offset": Span(x, layout.offset),
            "separate slopes": Span(x[:, :1] if layout.parallel else x),
            "terms of φ": Span(z),
        },
        law=law,
        special_cases=cases,
        scale=scale,
        scale_df=scale_df,
    )
