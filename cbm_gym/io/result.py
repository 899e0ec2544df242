"""How a result shows itself: in one line, and as a small table in a notebook."""

from html import escape


class Result:
    """A dataclass that derives from this needs `repr=False`."""

    def _statistics(self) -> dict[str, str]:
        """The few statistics that most readers want, by attribute, as text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        statistics = ", ".join(f"{name}={text}" for name, text in self._statistics().items())
        return f"{type(self).__name__}({statistics})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>"
            for name, text in self._statistics().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"
