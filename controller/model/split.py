"""Sharing one metered flow among pumps on a header."""

from collections import Counter
from collections.abc import Sequence

from controller.model.numerics import root
from controller.model.performance import Performance

Turning = tuple[Performance, float]  # a pump's curves and its speed


def head_at_flow(turning: Sequence[Turning], flow: float) -> float:
    """The head at which these pumps' curves add up to `flow`."""
    curves, speed = turning[0]
    if all(other == turning[0] for other in turning):
        return curves.head(max(flow, 0.0) / len(turning), speed)
    top = max(curves.shut_off_head * speed * speed for curves, speed in turning)

    alike = Counter(turning).items()

    def excess(head: float) -> float:
        return sum([count * curves.flow(head, speed) for (curves, speed), count in alike]) - flow

    if excess(top) >= 0:
        return top
    return root(excess, 0.0, top, 1e-7) if excess(0.0) > 0 else 0.0


def share(turning: Sequence[Turning], flow: float, head: float) -> list[float]:
    """`flow` in proportion to what each curve gives at `head`."""
    flows = [curves.flow(head, speed) for curves, speed in turning]
    whole = sum(flows)
    return [flow * (each / whole if whole > 0 else 1 / len(flows)) for each in flows]
