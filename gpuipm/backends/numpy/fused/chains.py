"""Join the passes and routines between two library calls, so that Python starts them only once.

A member of a batch goes through a whole chain before the next begins, and so stays in the cache.
"""

from dataclasses import dataclass, field
from typing import TypeAlias

from gpuipm.backends.fusion.expressions import Length, Value
from gpuipm.backends.fusion.passes import Launch, Pass, numbered

# A pass, or the call of a routine.
Link: TypeAlias = Pass | Value
ONE = Length(constant=1)


@dataclass
class Chain(Launch):
    """What only its own links use is no array, but lies in a *slot* of scratch memory."""

    links: list[Link] = field(default_factory=list)
    slots: dict[Value, int] = field(default_factory=dict)
    slot_sizes: list[int] = field(default_factory=list)  # by their numbers in ``sizes``


def chains_of(passes: list[Pass], results: list[Value]) -> list[Chain]:
    chains = [Chain()]
    for step in passes:
        for call in step.calls:
            if call.operation == "routine":
                chains[-1].links.append(call)
            elif chains[-1].links:
                chains.append(Chain(calls=[call]))
            else:
                chains[-1].calls.append(call)
        if step.written:
            chains[-1].links.append(step)
    needed_later = set(results)
    for chain in reversed(chains):
        _lay_out(chain, needed_later)
        needed_later.update(chain.arrays, *(call.operands for call in chain.calls))
    return chains


def arrays_of(link: Link) -> list[Value]:
    return list(link.arrays) if isinstance(link, Pass) else [*link.operands, link]


def _lay_out(chain: Chain, needed_later: set[Value]) -> None:
    """A slot is used again, for a vector of the same length, once its last reader has run."""
    last_uses = {value: k for k, link in enumerate(chain.links) for value in arrays_of(link)}
    free: dict[int, list[int]] = {}
    for k, link in enumerate(chain.links):
        for value in link.written if isinstance(link, Pass) else [link]:
            if value in needed_later:
                chain.written.append(value)
                continue
            size = numbered(chain.sizes, value.length.earliest if value.length else ONE)
            if not free.setdefault(size, []):
                free[size].append(len(chain.slot_sizes))
                chain.slot_sizes.append(size)
            chain.slots[value] = free[size].pop()
        for value in arrays_of(link):
            if value not in chain.slots:
                numbered(chain.arrays, value)
            elif last_uses[value] == k:
                free[chain.slot_sizes[chain.slots[value]]].append(chain.slots[value])
        _take_in(chain, link)


def _take_in(chain: Chain, link: Link) -> None:
    if isinstance(link, Value):
        chain.checked += link.detail.lengths
        return
    chain.checked += link.checked
    for value in link.numbers:
        numbered(chain.numbers, value)
    for length in link.sizes:
        numbered(chain.sizes, length)
