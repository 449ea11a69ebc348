"""What the user says of a file."""

import dataclasses
from typing import Any

from iwjax._core.checks import as_whole

ROLES = (
    *("time", "lower", "upper", "status", "count", "entry", "limit", "by"),
    *("failures", "survivors", "inspected", "start_date", "end_date"),
)


@dataclasses.dataclass(frozen=True, kw_only=True)
class Hints:
    """The keywords of `read`, which are also flags. A column is a name, or a number from 1."""

    time: Any = None
    lower: Any = None
    upper: Any = None
    status: Any = None
    count: Any = None
    entry: Any = None
    limit: Any = None
    by: Any = None
    failures: Any = None
    survivors: Any = None
    inspected: Any = None
    start_date: Any = None
    end_date: Any = None
    ignore: Any = ()
    failed: Any = ()
    survived: Any = ()
    failed_before: Any = ()
    failed_between: Any = ()
    as_of: Any = None
    date_order: str | None = None
    nevada: bool = False
    wrapped: bool = False
    skip: int = 0
    decimal: str | None = None
    sheet: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, "point", "comma"):
            raise ValueError(f'decimal must be "point" or "comma", not {self.decimal!r}')
        if self.date_order not in (None, "dmy", "mdy"):
            raise ValueError(f'date_order must be "dmy" or "mdy", not {self.date_order!r}')
        object.__setattr__(self, "skip", as_whole(self.skip, "skip", 0))
        for name in ("ignore", "failed", "survived", "failed_before", "failed_between"):
            given = getattr(self, name)
            values = given if isinstance(given, list | tuple | set) else [given]
            object.__setattr__(self, name, [str(value) for value in values if value is not None])

    @classmethod
    def of_keywords(cls, given: dict[str, Any]) -> "Hints":
        if unknown := [name for name in given if name not in cls.__dataclass_fields__]:
            raise TypeError(
                f"read has no keyword {unknown[0]!r}; help(iwjax.read) lists them. To add the "
                "survivors that a file leaves out, use a scheme's observe."
            )
        return cls(**given)

    def columns(self) -> dict[str, str]:
        return {role: str(getattr(self, role)) for role in ROLES if getattr(self, role) is not None}

    @property
    def names_statuses(self) -> bool:
        return bool(self.failed or self.survived or self.failed_before or self.failed_between)


def flag(role: str) -> str:
    return f"--{role.replace('_', '-')}"
