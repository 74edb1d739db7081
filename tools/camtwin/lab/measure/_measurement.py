"""What all results of measuring share: a short repr, and a display in notebooks."""


class Measurement:
    """A base for dataclasses with `repr=False`. `_display.facts` has the rows of each."""

    def __repr__(self) -> str:
        from camtwin.lab.measure import _display

        return _display.line(self)

    def _repr_html_(self) -> str:
        from camtwin.lab.measure import _display

        return _display.html(self)
