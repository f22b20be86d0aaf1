"""What a reader must know about a design, in plain sentences."""

from __future__ import annotations

from collections.abc import Sequence

from .._text import series
from ._design import Design
from ._shape import full_size, nesting

_POOR_EFFICIENCY = 0.2


def design_notes(design: Design, factors: Sequence[str]) -> list[str]:
    """Say how the formula was read, where that may surprise."""
    layout, notes = design.layout, []
    if layout.absorbed:
        notes.append(
            f"{layout.absorbed} has one row in each group, so it serves as the "
            "residual and is not tested. Its effects count as error."
        )
    for f in sorted(layout.fixed):
        if random := [factors[p] for p in sorted(nesting(layout, f) - layout.fixed)]:
            notes.append(
                f"{factors[f]} is named as fixed but is nested in {series(random)}, "
                "which is random, so its terms are random too."
            )
    for fine in (term for term in layout.terms.values() if not term.random):
        coarser = (t for t in layout.terms.values() if fine.refines(t))
        if hidden := [t.name for t in coarser if not t.factors <= fine.factors]:
            notes.append(
                f"The levels of {fine.name} determine those of {series(hidden)}, whose "
                f"effects therefore cannot be told from that part of {fine.name}."
            )
    if not layout.balanced:
        counts, full = layout.counts, full_size(layout)
        facts = []
        if counts.min() < counts.max():
            facts.append(f"cells hold {counts.min():,} to {counts.max():,} rows")
        if full is None:
            facts.append("the groups hold unequal numbers of nested levels")
        elif full > len(counts):
            facts.append(f"{full - len(counts):,} of {full:,} cells are empty")
        cause = "; ".join(facts) or "its terms are not orthogonal"
        notes.append(
            f"The design is unbalanced: {cause}. Each term is adjusted for the terms "
            "that do not contain it (Type II)."
        )
    return notes


def design_doubts(design: Design) -> list[str]:
    """Point out main effects that lose much to the terms they are adjusted for."""
    doubts = []
    for name, term in design.layout.terms.items():
        form, nominal = design.forms[name], term.partition.size - 1
        poor = form.df < nominal or form.efficiency < _POOR_EFFICIENCY
        if len(term.factors) == 1 and form.df and poor:
            doubts.append(
                f"{name} is partly confounded with other terms: its test has {form.df} "
                f"of its {nominal} df and {form.efficiency:.0%} of its information, "
                "and misses the rest. If one factor should be nested in another, check "
                "for a mislabelled row."
            )
    return doubts
