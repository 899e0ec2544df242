"""Printed rules, read back as a person would read them. Each reader returns a policy."""

import re

import numpy as np

from cbm_gym.model.system import each_component

NUMBER = r"\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"


def number(text):
    return float(
        {"-": "0", "always": "inf"}.get(text.lstrip("*"), text).strip("*").replace(",", "")
    )


def row_names(system):
    """For each component, the name of its row in each condition. Failed ones are shown first."""
    for part in system.parts:
        spares = part.count - (part.needed or part.count)
        for place in range(part.count):
            which = f", {'up to' if place < spares else 'beyond'} {spares}" * (spares > 0)
            worn = [f"{part.name}, condition {c}" for c in range(1, part.conditions)]
            yield [f"{part.name}, failed{which}", *worn]


def from_table(text, system):
    starts = [number(n) for n in re.findall(rf"from ({NUMBER})", text)]
    lines = (re.split(r"\s{2,}", line) for line in text.splitlines())
    rows = {name: list(map(number, cells)) for name, *cells in lines if name and cells}
    table = np.zeros((system.components, 10, len(rows["threshold"])))
    for k, names in enumerate(row_names(system)):
        table[k, : len(names)] = [rows.get(name, 0 * table[0, 9]) for name in names]
    found = re.search(rf"Take ({NUMBER}) off each(?: after the first (\d+))?", text)
    overtime, crew = map(number, found.groups("0")) if found else (0, 0)
    every = np.arange(system.components)

    def policy(seen):
        columns = np.searchsorted(starts, seen[:, -1] * system.period, "right") * (seen[:, -2] > 0)
        savings = table[every, seen[:, :-2].astype(int), columns[:, None]]
        ranks = np.argsort(-savings, kind="stable").argsort()
        net = (savings - overtime * (ranks >= crew)).clip(0)
        return (net > 0) & (net.sum(1) > np.take(rows["threshold"], columns) + 1e-6)[:, None]

    return policy


def from_switch_times(text, system):
    advice = dict(re.findall(r"^  (.+): (.+)\.$", text, re.MULTILINE))

    def policy(seen):
        replaced = np.zeros_like(seen[:, :-2], bool)
        for k, names in enumerate(row_names(system)):
            for condition, name in enumerate(names):
                words = advice.get(name, "")
                found = re.search(rf"if t ≥ ({NUMBER})$", words)
                between = found is not None and seen[:, -1] * system.period >= number(found[1])
                when = np.where(seen[:, -2], between, "a scheduled" in words) | ("every" in words)
                replaced[:, k] |= (seen[:, k] == condition) & when
        return replaced

    return policy


def in_words(text, system):
    """The policy that a crew would follow, given only the text."""
    blocks = re.split(r"^At .*opportunity:\n", text, flags=re.MULTILINE)[1:]
    parts = each_component(system)

    def named(sentence, conditions):
        limits = {}
        for names, limit in re.findall(r"(?:^|; )([^;]+?) in condition (\d+)", sentence):
            limits |= dict.fromkeys(names.split(", "), int(limit))
        lowest = 0 if "every failed" in sentence else -1
        return conditions <= [limits.get(part.name, lowest) for part in parts]

    def policy(observation):
        conditions = np.asarray(observation[:-2])
        block = blocks[-1 if observation[-2] else 0]
        lists = re.findall(r"(?:are due:|[rR]eplace) (.*(?:in condition|failed comp).*)\.", block)
        cap = re.search(r"only until (\d+)", block)
        chosen = np.zeros(len(parts), bool)
        for sentence in lists[: len(lists) - bool(cap or "With them" in block)]:
            chosen |= named(sentence, conditions)
        if unless := re.search(r"Do nothing unless (.*)\. Then", block):
            due = re.search(r"(\w+) or more are due", unless[1])
            reasons = [due and chosen.sum() >= int(due[1].replace("one", "1"))]
            reasons.append("any component has failed" in unless[1] and 0 in conditions)
            for count, name in re.findall(r"(\d+) or more of (.+?) have failed", unless[1]):
                own = conditions[[part.name == name for part in parts]]
                reasons.append((own == 0).sum() >= int(count))
            if not any(reasons):
                return 0 * chosen
        for k in np.argsort(conditions, kind="stable") if lists else ():
            if not cap or chosen.sum() < int(cap[1]):
                chosen[k] |= named(lists[-1], conditions)[k]
        return 1 * chosen

    policy.switches = []
    return policy


def from_advice(text, system):
    """The batched policy of whichever rule `describe` gives."""
    if "\nthreshold" in text:
        return from_table(text, system)
    if "on its own" in text:
        return from_switch_times(text, system)
    policy = in_words(text.split("\n\n")[1], system)

    def batched(seen):
        cases, which = np.unique(seen[:, :-1], axis=0, return_inverse=True)
        return np.array([policy([*case, 0]) for case in cases])[which]

    return batched
