"""Which variables of an ``.nl`` file are integers. The format marks them by position alone.

The variables come in four blocks, each with its integers last: those that are nonlinear in both
constraints and objectives, in only one of the two, in only the other, and in neither. For the two
middle blocks AMPL and Pyomo state where each ends. JuMP states how many variables are nonlinear
in constraints and in objectives, so for its files the expressions show where the blocks end.
"""

from collections.abc import Set

from pyomo_patterns.formats.header import Header


def integer_variables(
    header: Header, in_constraints: Set[int], in_objectives: Set[int]
) -> list[int] | None:
    """The integers, given the variables in the expressions. None if those contradict the header."""
    both, *ends = header.nonlinear
    in_doubt = min(ends) > both and any(header.integers[1:3])
    if in_doubt and max(in_constraints | in_objectives, default=0) >= max(ends):
        blocks = [{v for v in used if v >= both} for used in (in_constraints, in_objectives)]
        sizes = [end - both for end in ends]
        if list(map(len, blocks)) != sizes or any(max(b) - min(b) >= len(b) for b in blocks):
            return None
        if blocks[0] | blocks[1] != set(range(both, both + sum(sizes))):
            return None
        ends = [max(block) + 1 for block in blocks]
    pairs = zip((both, *ends, header.variables), header.integers, strict=True)
    return [variable for end, size in pairs for variable in range(end - size, end)]
