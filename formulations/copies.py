"""Identical copies of a block: their number in binary, what they use, and the chance that enough of them work."""

import math
from collections.abc import Callable

import pyomo.core as pyo

from .data import Aim, CopiesNode, Pyomo
from .logs import CERTAIN, Log, Logs, power, product


def add_copies(model: Pyomo, aim: Aim) -> None:
    """copies = fewest + sum of 2^b bit[b], and `has_copies[n]` is 1 up to that number."""
    copied = [node for node in aim.nodes if isinstance(node, CopiesNode)]
    model.copies = pyo.Expression(list(aim.blocks), initialize=1)
    model.copied = pyo.Block([node.block for node in copied])
    for node in copied:
        block, counts = model.copied[node.block], range(node.fewest + 1, node.most + 1)
        block.bit = pyo.Var(range(len(counts).bit_length()), domain=pyo.Binary)
        block.has_copies, block.links = pyo.Var(counts, domain=pyo.Binary), pyo.ConstraintList()
        fewest = node.fewest
        if node.optional:
            block.built = pyo.Var(domain=pyo.Binary)
            fewest *= block.built
            block.links.add(sum(block.has_copies.values()) <= len(counts) * block.built if counts else block.built <= 1)
        model.copies[node.block] = fewest + sum(2**place * bit for place, bit in block.bit.items())
        if counts:
            block.links.add(fewest + sum(block.has_copies.values()) == model.copies[node.block])
        for count in counts[1:]:
            block.links.add(block.has_copies[count] <= block.has_copies[count - 1])


def use_of_copies(model: Pyomo, node: CopiesNode, resource: str, members: Pyomo, size: float) -> Pyomo:
    block, each = model.copied[node.block], members + node.uses.get(resource, 0.0)
    if not block.bit or isinstance(each, int | float):
        return each * (model.copies[node.block] if block.bit or node.optional else node.fewest)
    if block.component("one_copy") is None:
        block.one_copy = pyo.Var(pyo.Any, dense=False, domain=pyo.NonNegativeReals)
    block.links.add(block.one_copy[resource] == each / size)
    model.definitions.append((block.one_copy[resource], each / size))
    return size * model.copies[node.block] * block.one_copy[resource]


def _by_count(block: Pyomo, node: CopiesNode, value: Callable[[int], float]) -> Log:
    """Any function of the number of copies is linear in `has_copies`."""
    values = [value(count) for count in range(node.fewest, node.most + 1)]
    steps = zip(values[1:], values, block.has_copies.values(), strict=False)
    return Log(values[0] + sum((new - old) * has for new, old, has in steps), min(values), max(values))


def _for_each_extra_copy(logs: Logs, block: Pyomo, node: CopiesNode, chance: Log) -> Log:
    """The chance to the power of copies - fewest. Each bit's product with the log is exact by two inequalities."""
    total: Pyomo = 0.0
    for place, bit in block.bit.items():
        part = logs.variable(chance.low, 0.0, bit * chance.value).value
        block.links.add(part >= chance.value - chance.high * (1 - bit))
        block.links.add(part >= chance.low * bit)
        total += 2**place * part
    return Log(total, (node.most - node.fewest) * chance.low, 0.0)


def copies_failure(logs: Logs, node: CopiesNode, failure: Log | None, success: Log | None) -> Log | None:
    """The common cause strikes; or it doesn't, and fewer than `required` copies work. The chances are of one copy."""
    block, cause = logs.model.copied[node.block], node.common_cause
    shock, own = logs.share_of(failure, cause), logs.share_of(failure, 1 - cause)
    if own is None:
        return shock
    extra, terms = _for_each_extra_copy(logs, block, node, own), [shock]
    for working in range(node.required):
        ways = _by_count(block, node, lambda count, j=working: math.log(math.comb(count, j)))  # type: ignore[misc]
        exponent = cause + (1 - cause) * working
        spared = (success and power(success, exponent)) if exponent else CERTAIN
        terms.append(product(ways, spared, power(own, node.fewest - working), extra))
    return logs.total(terms)


def copies_success(logs: Logs, node: CopiesNode, failure: Log | None, success: Log | None, floor: float) -> Log | None:
    """Summed over the copy that is the last of the `required` to work. Those that are not there are made negligible."""
    block, cause, needed = logs.model.copied[node.block], node.common_cause, node.required
    if success is None:
        return None
    own, terms = logs.share_of(failure, 1 - cause), []
    for last in range(needed, node.most + 1):
        ways = math.log(math.comb(last - 1, needed - 1))
        absent = floor - ways
        there = Log(absent * (1 - block.has_copies[last]), absent, 0.0) if last > node.fewest else CERTAIN
        failed = (own and power(own, last - needed)) if last > needed else CERTAIN
        terms.append(product(Log(ways, ways, ways), power(success, cause + (1 - cause) * needed), failed, there))
    return logs.total(terms)
