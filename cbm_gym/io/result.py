"""How a result shows itself: in one line, and as a small table in a notebook."""

from html import escape


class Result:
    """A dataclass that derives from this needs `repr=False`."""

    def _figures(self) -> dict[str, str]:
        """The few figures that most readers want, by attribute, as text."""
        raise NotImplementedError

    def __repr__(self) -> str:
        figures = ", ".join(f"{name}={text}" for name, text in self._figures().items())
        return f"{type(self).__name__}({figures})"

    def _repr_html_(self) -> str:
        rows = "".join(
            f"<tr><th>{escape(name)}</th><td>{escape(text)}</td></tr>"
            for name, text in self._figures().items()
        )
        return f"<table><caption>{type(self).__name__}</caption>{rows}</table>"
