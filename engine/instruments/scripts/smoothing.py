"""Which of a script's comparisons may be smoothed for its greeks.

A smoothed comparison is a weight between 0 and 1, and the payoff must be linear in it: half of a hit is half of each
outcome, but half of a count is no count at all. A comparison that may be unsafe stays sharp, which costs only noise.
"""

from collections.abc import Iterable, Iterator, Sequence

from engine.instruments.scripts.graph import COMPARISONS, Graph, Node, Op

_NOT_EVERYWHERE_DEFINED = (Op.LOG, Op.SQRT, Op.POWER)
_CURVED = (*COMPARISONS, *_NOT_EVERYWHERE_DEFINED, Op.EXP, Op.ABS)
_KEEP_TRUTHS = (*COMPARISONS, Op.TRUTH, Op.CHOOSE, Op.MULTIPLY, Op.MAX, Op.MIN, Op.COPY)
Edges = Sequence[Sequence[int]]


class Smoothing:
    """Finds the comparisons of a script's graph that can be smoothed, and rewrites their nodes."""

    def __init__(self, graph: Graph) -> None:
        self._graph, self._nodes = graph, graph.nodes
        self._inputs = [list(node.arguments) for node in graph.nodes]
        for outcome in graph.outcomes:
            for variable, value in outcome.assigned.items():
                self._inputs[variable].append(value)
        amounts_to = _reversed(list(map(_amounts, graph.nodes, self._inputs)))
        everything = range(len(graph.nodes))
        self._truths = set(everything) - _reach(filter(self._is_an_amount, everything), amounts_to)
        """The nodes that are 0 or 1 on every path."""
        self._moving = _reach(self._of(Op.PRICE), amounts_to)
        """The nodes that move smoothly with a price, as a count does not."""
        clips = [each for each in self._of(Op.MAX, Op.MIN) if not self._moving.issuperset(self._inputs[each])]
        self._free = self._moving - _reach(clips, amounts_to)
        """The moving nodes with no floor or cap, on which many paths would sit exactly."""
        self._guarded = _reach(self._moving.intersection(self._of(*_NOT_EVERYWHERE_DEFINED)), _reversed(self._inputs))
        """The nodes that may be undefined on the far side of a comparison."""
        sharp = _reach([*self._used_unevenly(), *self._unsafe_stops()], self._inputs)
        self._smooth = {
            each for each in self._of(*COMPARISONS) if each not in sharp and self._free.intersection(self._inputs[each])
        }

    def fitted(self, index: int) -> Node:
        """The node as the machine is to run it.

        A comparison that may be smoothed gains a third argument: the level that its width is a share of.
        """
        node, zero, one = self._nodes[index], self._graph.zero, self._graph.one
        match node.op, node.arguments:
            case _, (greater, lesser) if index in self._smooth:
                return Node(node.op, (greater, lesser, lesser if greater in self._moving else greater))
            case Op.TRUTH, (value,) if value in self._truths:
                return Node(Op.COPY, (value,))
            case Op.MULTIPLY, (first, second) if self._are_edges(first, second):
                return Node(Op.INSIDE, (first, second))
            case Op.CHOOSE, (first, second, otherwise) if otherwise == zero and self._are_edges(first, second):
                return Node(Op.INSIDE, (first, second))
            case Op.CHOOSE, (first, then, second) if then == one and self._are_edges(first, second):
                return Node(Op.OUTSIDE, (first, second))
        return node

    def _are_edges(self, first: int, second: int) -> bool:
        """Whether two smoothed comparisons are the edges of one range. They may overlap, so their weights add up."""
        if not self._smooth.issuperset((first, second)):
            return False
        facing = zip(self._inputs[first], reversed(self._inputs[second]), strict=True)
        return any(mine == theirs and mine in self._moving for mine, theirs in facing)

    def _is_an_amount(self, index: int) -> bool:
        """Whether it can be other than 0 or 1 although its inputs cannot."""
        node = self._nodes[index]
        if node.op == Op.CONSTANT:
            return node.number not in (0, 1)
        if node.op == Op.VARIABLE:
            return self._graph.starts[index] not in (0, 1)
        if node.op == Op.SUBTRACT:
            return node.arguments[0] != self._graph.one
        return node.op not in _KEEP_TRUTHS

    def _used_unevenly(self) -> Iterator[int]:
        """The values that something is not linear in."""
        for index, (op, arguments, _) in enumerate(self._nodes):
            is_square = op == Op.MULTIPLY and arguments[0] == arguments[1]
            is_kinked = op in (Op.TRUTH, Op.MAX, Op.MIN) and not self._truths.issuperset(arguments)
            if op in _CURVED or is_square or is_kinked or (op == Op.MULTIPLY and index in self._guarded):
                yield from arguments
            elif op == Op.DIVIDE:
                yield arguments[1]
            elif op == Op.CHOOSE and index in self._guarded:
                yield arguments[0]

    def _unsafe_stops(self) -> Iterable[int]:
        """The nodes that must stay sharp because of a stop.

        A path that has partly stopped runs on. It must meet nothing undefined, nor the same weight again.
        """
        effects = [effect for outcome in self._graph.outcomes for effect in outcome.effects]
        stops = [node for op, node in effects if op == Op.STOP]
        if any(node in self._guarded for _, node in effects):
            return stops
        return _reach(stops, self._inputs).intersection(self._of(Op.VARIABLE))

    def _of(self, *ops: Op) -> list[int]:
        return [index for index, node in enumerate(self._nodes) if node.op in ops]


def _amounts(node: Node, inputs: list[int]) -> list[int]:
    """The inputs whose size passes into a node, and not only their truth."""
    if node.op in (*COMPARISONS, Op.TRUTH):
        return []
    return inputs[1:] if node.op == Op.CHOOSE else inputs


def _reversed(edges: Edges) -> Edges:
    turned: list[list[int]] = [[] for _ in edges]
    for start, ends in enumerate(edges):
        for end in ends:
            turned[end].append(start)
    return turned


def _reach(starts: Iterable[int], edges: Edges) -> set[int]:
    reached = set(starts)
    waiting = list(reached)
    while waiting:
        fresh = set(edges[waiting.pop()]) - reached
        reached |= fresh
        waiting += fresh
    return reached
