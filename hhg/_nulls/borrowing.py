"""Finding the standard tables that a spec can borrow from."""

import contextlib
from collections.abc import Callable, Sequence

from hhg._nulls.needs import Need
from hhg._nulls.repositories import open_repository
from hhg._options import TableOptions
from hhg_core.borrowing.null import BorrowedNull
from hhg_core.borrowing.standard import MIN_PVALUE, lenders_of
from hhg_core.spec import Spec
from hhg_core.table.null_table import NullTable
from hhg_storage.errors import StorageError, TableNotFound
from hhg_storage.repository import reader_of


class Borrower:
    """It asks for each standard table once, however many specs borrow from it."""

    def __init__(self, options: TableOptions, stored: Callable[[Spec], NullTable]) -> None:
        self._options, self._stored = options, stored
        self._tables: dict[Spec, NullTable | None] = {}

    def null_of(self, spec: Spec) -> BorrowedNull | None:
        """None unless the options ask for it, the spec may borrow, and its standard tables are stored."""
        if self._options.if_missing != "borrow":
            return None
        found = [self._table(lender) for lender in self._lenders(spec)]
        tables = [table for table in found if table]
        return BorrowedNull(spec, tables) if tables and len(tables) == len(found) else None

    def _lenders(self, spec: Spec) -> list[Spec]:
        is_too_deep = (self._options.min_pvalue or 1) < MIN_PVALUE
        return [] if is_too_deep else list(lenders_of(spec))

    def _table(self, lender: Spec) -> NullTable | None:
        if lender not in self._tables:
            try:
                self._tables[lender] = self._stored(lender)
            except TableNotFound:
                self._tables[lender] = None
        return self._tables[lender]

    def hint(self, specs: Sequence[Spec]) -> str:
        """A sentence for those who are about to build what they could borrow. It fetches no table."""
        options = self._options
        repository = open_repository(options.repository)
        if options.if_missing == "borrow" or reader_of(repository).is_offline:
            return ""
        lenders = [some for spec in specs if (some := self._lenders(spec))]
        stored: set[Spec] = set()
        with contextlib.suppress(StorageError):  # Advice is no reason to fail.
            for lender in {lender for some in lenders for lender in some}:
                if Need(lender, options.n_replicates).is_met_by(repository):
                    stored.add(lender)
        count = sum(stored.issuperset(some) for some in lenders)
        if not count:
            return ""
        which = "" if count == len(specs) else f" for {count} of them"
        return (
            f". The repository's standard tables could answer{which} at once, at an approximate level: pass "
            "if_missing='borrow' (--if-missing borrow), or set HHG_IF_MISSING=borrow"
        )
