"""What a column's name says of it."""

import functools
import re
import unicodedata


def _phrases(text: str) -> frozenset[str]:
    return frozenset(phrase.replace("-", " ") for phrase in text.split())


UNITS = _phrases(
    "h hr hrs hour hours s sec seconds min minutes d day days week weeks month months yr year "
    "years cycle cycles km kilometers kilometres mi miles revolutions stunden heures horas"
)
_TIME_WORDS = (
    _phrases("time times lifetime lifetimes ttf duration zeit temps tiempo"),
    _phrases("life age distance mileage odometer futime stop lebensdauer duree"),
    UNITS - {"s", "d", "year", "month", "day", "week"},
)
_EXACT = {
    "entry": _phrases(
        "entry entry-time entry-age age-at-entry time-of-entry enter tl ltrunc truncation "
        "truncation-time truncation-age left-truncation"
    ),
    "limit": _phrases("limit tr rtrunc right-truncation"),
    "lower": _phrases(
        "lower left l xl from low lo start begin time1 time-1 t1 last-inspected last-inspection "
        "lower-bound lower-limit lower-time time-lower left-time start-time time-start tstart "
        "interval-start"
    ),
    "upper": _phrases(
        "upper right r xr to high hi end time2 time-2 t2 upper-bound upper-limit upper-time "
        "time-upper right-time end-time time-end interval-end"
    ),
    "count": _phrases(
        "count counts n frequency freq quantity qty number number-in-state number-of-units units "
        "unit-count num-units n-units weight weights anzahl"
    ),
    "failures": _phrases("failures failure-times failure-time failed failure fail"),
    "survivors": _phrases(
        "survivors suspensions right-censored censored suspended survived suspension-times "
        "censored-times censoring-times survivor-times suspension-time censoring-time"
    ),
    "label": _phrases(
        "id no nr serial unit item index batch lot group line site plant machine supplier shift "
        "sex rig sample specimen unnamed-0 serial-number unit-id"
    ),
}
_CENSORED = re.compile(r"\bcens|censor|suspen|^c$|^code$|\bsurviv(ed|ors?)\b|\balive\b|\brunning\b")
_FAILED = _phrases("event events failed failure fail status observed dead death died delta")
_OUTCOME = _phrases("state outcome result failures removed removals withdrawn")


@functools.lru_cache(4096)
def words(name: str, *, whole: bool = False) -> str:
    """In lower case, without accents or punctuation; unless `whole`, without units too."""
    text = unicodedata.normalize("NFKD", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200]))
    text = "".join(c for c in text if not unicodedata.combining(c)).casefold()
    parts = re.findall(r"[^\W_]+", text if whole else re.sub(r"[(\[].*?[)\]]", " ", text))
    while not whole and len(parts) > 1 and parts[-1] in UNITS - {"s"} | {"in"}:
        parts.pop()
    return " ".join(parts)


def is_named(name: str, role: str) -> bool:
    return words(name) in _EXACT[role] or words(name.lower()) in _EXACT[role]


def time_rank(name: str) -> int | None:
    """How surely the name is that of the time: 0 is surest, and None is not at all."""
    if words(name.lower()) in ("time", "t", "x"):
        return 0
    parts = {*words(name, whole=True).split(), *words(name.lower(), whole=True).split()}
    return next((rank for rank, known in enumerate(_TIME_WORDS, 1) if parts & known), None)


def status_kind(name: str) -> str | None:
    """For a status: "failed" if 1 is a failure, "censored" if true is a survivor, or "unsure"."""
    phrase = words(name.lower(), whole=True)
    parts = set(phrase.split()) | set(words(name, whole=True).split())
    if _CENSORED.search(phrase):
        is_plain = phrase.removeprefix("is ") in _EXACT["survivors"] | {"alive", "running"}
        return "censored" if is_plain else "unsure"
    if parts & _FAILED:
        is_plain = parts - {"is", "has", "indicator", "flag", phrase} <= _FAILED
        return "failed" if is_plain else "unsure"
    return "unsure" if parts & _OUTCOME or phrase in ("f s", "f or s") else None


def is_known(name: str) -> bool:
    """Whether it could head a column of times."""
    roles = ("lower", "upper", "failures", "survivors")
    return time_rank(name) is not None or any(is_named(name, role) for role in roles)
