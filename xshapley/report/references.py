"""The works that a paragraph of methods may cite, each under the words that cite it."""

from __future__ import annotations

_WORKS = {
    "Benjamini and Hochberg 1995": (
        "Benjamini, Y., and Hochberg, Y. (1995). Controlling the false discovery rate: a practical "
        "and powerful approach to multiple testing. Journal of the Royal Statistical Society B 57, "
        "289-300."
    ),
    "Faigle and Kern 1992": (
        "Faigle, U., and Kern, W. (1992). The Shapley value for cooperative games under precedence "
        "constraints. International Journal of Game Theory 21(3)."
    ),
    "Grabisch and Roubens 1999": (
        "Grabisch, M., and Roubens, M. (1999). An axiomatic approach to the concept of interaction "
        "among players in cooperative games. International Journal of Game Theory 28, 547-565. "
        "doi:10.1007/s001820050125"
    ),
    "Jansma 2026": (
        "Jansma, A. (2026). Climate-model factor separation with Shapley values and efficient "
        "sampling."
    ),
    "Lunt et al. 2021": (
        "Lunt, D. J., et al. (2021). Multi-variate factorisation of numerical simulations. "
        "Geoscientific Model Development 14, 4307-4317. doi:10.5194/gmd-14-4307-2021"
    ),
    "Owen 1977": (
        "Owen, G. (1977). Values of games with a priori unions. In Mathematical Economics and Game "
        "Theory, 76-88. Springer. doi:10.1007/978-3-642-45494-3_7"
    ),
    "Shapley 1953": (
        "Shapley, L. S. (1953). A value for n-person games. In Contributions to the Theory of "
        "Games II, 307-317. Princeton University Press."
    ),
    "Stein and Alpert 1993": (
        "Stein, U., and Alpert, P. (1993). Factor separation in numerical simulations. Journal of "
        "the Atmospheric Sciences 50, 2107-2115."
    ),
    "Wilks 2016": (
        'Wilks, D. S. (2016). "The stippling shows statistically significant grid points": how '
        "research results are routinely overstated and overinterpreted, and what to do about it. "
        "Bulletin of the American Meteorological Society 97, 2263-2273. "
        "doi:10.1175/BAMS-D-15-00267.1"
    ),
}


def cited_in(text: str) -> list[str]:
    """In alphabetical order."""
    return [work for citation, work in _WORKS.items() if citation in text]
