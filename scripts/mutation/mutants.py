"""A seeded sample of small faults, made by cosmic-ray's operators."""

import difflib
import random
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import parso
from cosmic_ray.ast import ast_nodes
from cosmic_ray.operators.provider import OperatorProvider

# Slips that a programmer could make. The rest, such as `>>` for `+`, mostly raise at once, and
# would flatter the tests.
_BINARY = "Add_Sub Sub_Add Mul_Div Div_Mul FloorDiv_Mul Mod_FloorDiv Pow_Mul LShift_RShift"
_BITWISE = "RShift_LShift BitAnd_BitOr BitOr_BitAnd BitXor_BitOr"
_COMPARISONS = "Eq_NotEq NotEq_Eq Lt_LtE LtE_Lt Gt_GtE GtE_Gt Is_IsNot IsNot_Is"
_WORDS = "TrueWithFalse FalseWithTrue AndWithOr OrWithAnd BreakWithContinue ContinueWithBreak"
_NAMES = [
    *(f"ReplaceBinaryOperator_{pair}" for pair in f"{_BINARY} {_BITWISE}".split()),
    *(f"ReplaceComparisonOperator_{pair}" for pair in _COMPARISONS.split()),
    *(f"ReplaceUnaryOperator_Delete_{sign}" for sign in ("USub", "Invert", "Not")),
    *(f"Replace{words}" for words in _WORDS.split()),
    "NumberReplacer",
    "ZeroIterationForLoop",
]
# Arguments that speak to the programmer, or size a cache. No result depends on them.
_IDLE_ARGUMENTS = ("stacklevel", "frozen", "strict", "maxsize")


class GuardOff:
    """Never take an `if`. cosmic-ray can only negate it, which any test notices."""

    def mutation_positions(self, node: Any) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
        if node.type == "if_stmt":
            yield node.children[1].start_pos, node.children[1].end_pos

    def mutate(self, node: Any, index: int) -> Any:
        node.children[1] = parso.parse(f" ({node.children[1].get_code().strip()}) and False")
        return node


@dataclass(frozen=True)
class Mutant:
    path: str
    line: int
    text: str  # of the whole module
    diff: str


def sample(sources: dict[str, str], seed: int, count: int) -> Iterator[Mutant]:
    """Each place is as likely as any other, and a larger count extends a smaller one's sample."""
    operators = [GuardOff(), *(OperatorProvider()[name]() for name in _NAMES)]
    places = [
        (path, number, operator, positions)
        for path, text in sources.items()
        for number, node in enumerate(ast_nodes(parso.parse(text)))
        if node.type not in ("name", "string", "newline")
        for operator in operators
        if (positions := list(operator.mutation_positions(node))) and _can_matter(node)
    ]
    generator = random.Random(seed)
    generator.shuffle(places)
    for path, number, operator, positions in places[:count]:
        index = generator.randrange(len(positions))
        module = parso.parse(sources[path])
        node = list(ast_nodes(module))[number]
        siblings = node.parent.children
        place = next(place for place, sibling in enumerate(siblings) if sibling is node)
        siblings[place] = operator.mutate(node, index)
        text = module.get_code()
        old, new = (each.splitlines(keepends=True) for each in (sources[path], text))
        diff = "".join(difflib.unified_diff(old, new, path, path, n=2))
        yield Mutant(path, positions[index][0][0], text, diff)


def _can_matter(node: Any) -> bool:
    """False in annotations, in code for the type checker, and in idle arguments."""
    while parent := node.parent:
        first, before = parent.children[0], node.get_previous_sibling()
        if (
            before == "->"
            or (before == ":" and parent.type in ("tfpdef", "annassign"))
            or (node.type == "if_stmt" and "TYPE_CHECKING" in node.children[1].get_code())
            or (parent.type == "argument" and first.get_code().strip() in _IDLE_ARGUMENTS)
            or (node == "*" and parent.type in ("parameters", "argument", "arglist"))
        ):
            return False
        node = parent
    return True
