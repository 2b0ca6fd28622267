"""The options of `place` that say how A is to be coded and laid out."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from lcsud.coding.layout.arrangement import DEFAULT_ARRANGEMENT, Arrangement
from lcsud.coding.schemes import scheme_named
from lcsud.inputs.fields import field_name, plain_field
from lcsud.master.core.settings import Settings


class Wishes(NamedTuple):
    """They are arguments of `make_spec`."""

    scheme: int | str
    dtype: np.dtype[Any] | None = None
    arrangement: Arrangement = DEFAULT_ARRANGEMENT
    columns: int = 1
    cancel_spare: bool = True
    sparse: bool | None = None

    def in_words(self, field: Any, settings: Settings) -> dict[str, str]:
        """All that the pieces depend on, with the cluster's own options."""
        plain = plain_field(field)
        options = {
            "scheme": self.scheme if self.scheme == "auto" else scheme_named(self.scheme).name,
            "field": plain and field_name(field),
            "the field's polynomial": plain and plain.polynomial,
            "the field's type": plain and plain.dtype,
            "dtype": self.dtype,
            "sparse": self.sparse,
            "columns": self.columns,
            **self.arrangement.names(),
            **asdict(settings.fullest),
            "balance": "speed" if settings.balance else "equal",
        }
        return {option: "not given" if value is None else str(value) for option, value in options.items()}
