"""Numbers and users' text, as people are shown them."""


def amount(value: float) -> str:
    """Money or time, to the cent at everyday sizes and to six digits at others."""
    return f"{value:,.2f}" if 100 <= abs(value) < 1e15 else f"{value:.6g}"


def percent(share: float) -> str:
    return f"{share:z.2%}"


def skill_text(skill: float | None) -> str:
    return "n/a" if skill is None else f"{skill:z.3f}"


def printable(text: str) -> str:
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)
