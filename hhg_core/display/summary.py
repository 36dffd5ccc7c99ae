"""One list of fields that shows as text, and as HTML in a notebook."""

from dataclasses import dataclass

from hhg_core.display.html import fields_html
from hhg_core.display.text import Fields, fields_text


@dataclass(frozen=True, repr=False)
class Summary:
    title: str
    fields: Fields

    def __repr__(self) -> str:
        return fields_text(self.title, self.fields)

    def _repr_html_(self) -> str:
        return fields_html(self.title, self.fields)


class Summarised:
    def summary(self) -> Summary:
        """What printing the object shows."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return repr(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
