"""Narrowing a list of tables or requests by what their names say."""

import re
from dataclasses import dataclass
from typing import Any

from hhg_core.errors import InputError
from hhg_core.options import check_int
from hhg_core.spec import FAMILY_NAME
from hhg_storage.format import names

_BEGINNING = re.compile(rf"({FAMILY_NAME})-n(\d+)-")


@dataclass(frozen=True)
class Selection:
    """A field that is None lets everything through."""

    family: str | None
    sizes: range | None
    min_replicates: int | None

    @classmethod
    def checked(cls, family: Any, n: Any, min_replicates: Any = None) -> "Selection":
        if family is not None and not (isinstance(family, str) and re.fullmatch(FAMILY_NAME, family)):
            raise InputError(
                f"family is the first word of a name, such as independence or ksample, not {family!r}"
            )
        if n is not None and not isinstance(n, range):
            size = check_int("n", n, 1)
            n = range(size, size + 1)
        if min_replicates is not None:
            min_replicates = check_int("min_replicates", min_replicates, 1)
        return cls(family, n, min_replicates)

    @property
    def is_everything(self) -> bool:
        return self == Selection(None, None, None)

    def has(self, name: str) -> bool:
        """A tail serves tables of any number of replicates."""
        if not (match := _BEGINNING.match(name)):  # Anyone may have put anything among the requests.
            return self.is_everything
        if self.min_replicates and names.is_name(name) and not names.suffices(name, self.min_replicates):
            return False
        return self.family in (None, match[1]) and (self.sizes is None or int(match[2]) in self.sizes)
