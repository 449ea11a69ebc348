"""What a column's name says of it, in English, German, French, Spanish or Portuguese.

These lists only spare the user a question. A column whose name is not here is asked about.
"""

import functools
import re
import unicodedata


def _phrases(text: str) -> frozenset[str]:
    """Return a set of phrases, from text with spaces between phrases and hyphens within them."""
    return frozenset(phrase.replace("-", " ") for phrase in text.split())


# Each unit of time or use, and its spellings.
_UNITS = {
    "seconds": "s sec secs second seconds sekunden secondes segundos",
    "minutes": "min mins minute minutes minuten minutos",
    "hours": "h hr hrs hour hours std stunden betriebsstunden heures horas",
    "days": "d day days tag tage jour jours dia dias",
    "weeks": "wk wks week weeks woche wochen semaine semaines semana semanas",
    "months": "month months monat monate mois mes meses",
    "years": "yr yrs year years jahr jahre an ans annee annees ano anos",
    "cycles": "cycle cycles zyklen lastwechsel lastspiele ciclos",
    "km": "km kilometer kilometers kilometres kilometros quilometros",
    "miles": "mi miles meilen millas milhas",
    "revolutions": "revolutions revs umdrehungen",
}
UNITS = {word: unit for unit, text in _UNITS.items() for word in text.split()}
_MULTIPLES = _phrases("tens hundreds thousands millions hundred thousand million")
_CALENDAR = _phrases(
    "day week month year tag woche monat jahr jour semaine mois annee dia semana mes ano"
)
_TIME = _phrases(
    "time times lifetime lifetimes ttf duration futime life zeit dauer ausfallzeit laufzeit "
    "lebensdauer betriebszeit standzeit temps duree vie tiempo duracion vida tempo duracao"
)
_USE = _phrases("distance mileage odometer laufleistung kilometrage kilometraje")
_AGE = _phrases("age survival alter edad idade")
_FILLERS = _phrases(
    "of the to at until in on de du des d la le a al del do da bis zum der jusqu hasta ate el"
)
_FAILURES = _phrases(
    "failures failure failed fail fails events event death deaths died dead cracked returns "
    "ausfalle ausfall ausgefallen defaillance defaillances defaillants panne pannes fallo fallos "
    "falla fallas fallados falha falhas"
)
_SURVIVORS = _phrases(
    "survivors survivor suspensions suspension right-censored censored censor censoring suspended "
    "survived surviving passed removed removals withdrawn withdrawals zensiert zensierte "
    "uberlebende intakt censures survivants suspendus censurados suspensiones supervivientes "
    "suspensoes sobreviventes"
)
_OF_LIFE = _FAILURES | _phrases(
    "survival surv end observed run running operating service test follow up state or censoring "
    "suspension number no interval"
)
_COUNT = re.compile(
    r"counts?|freqs?|fre[qc]uenc\w*|qty|quantit\w*|anzahl|anz|stuck(zahl)?|haufigkeit|menge|"
    r"effectifs?|cantidad|quantidade|qtde?"
)
_NUMBER = _phrases("number no nr num n nb nombre numero")
_THINGS = _phrases(
    "unit units item items part parts piece pieces specimens samples cases obs observations "
    "subjects state group total teile einheiten unites unidades piezas pecas"
)
# These must match the whole name, once its words of time are removed.
_BOUNDS = {
    "entry": "entry at-entry enter tl ltrunc left-truncation eintritt entree entrada",
    "limit": "tr rtrunc right-truncation",
    "lower": (
        "lower left l xl from low lo start begin time1 1 t1 last-inspected last-inspection "
        "lower-bound lower-limit tstart interval-start von untergrenze untere-grenze beginn debut "
        "inferieure borne-inferieure desde inicio inferior limite-inferior"
    ),
    "upper": (
        "upper right r xr to high hi end stop tstop time2 2 t2 upper-bound upper-limit "
        "interval-end bis obergrenze obere-grenze ende fin superieure borne-superieure hasta ate "
        "fim superior limite-superior"
    ),
}
# These must match the whole name, once its words of counting are removed.
_COUNTED = {
    "failures": _FAILURES,
    "survivors": _SURVIVORS,
    "inspected": _phrases(
        "inspected examined tested checked gepruft gepruefte inspectes controles inspeccionados "
        "inspecionados"
    ),
    "at risk": _phrases("risk entering"),
}
# These may match any word of the name. They are tried in this order.
_DESCRIBING = {
    "mode": _phrases(
        "mode modes cause causes reason mechanism defect fault ursache ausfallursache ausfallart "
        "grund fehler fehlerart fehlerbild schaden schadensart modo causa motivo damage symptom "
        "problem error fracture subset"
    ),
    "stress": _phrases(
        "temp temperature temperatur temperatura celsius voltage volts volt kv stress strain load "
        "pressure humidity dose speed current mpa spannung last druck tension pression carga "
        "presion pressao"
    ),
    "group": _phrases(
        "batch lot group line site plant location supplier vendor manufacturer shift sex rig "
        "operator technician tester design model type material customer region position length "
        "width height diameter mass cost price charge gruppe groupe grupo lote lieferant"
    ),
    "unit": _phrases(
        "id no nr number serial sn unit item index sample specimen unnamed obs row rownames rank "
        "order subject patient machine system vehicle probe serie"
    ),
}
_CENSORED = re.compile(
    r"\b[cz]en(s|\b)|censor|suspen|^c$|\bsurviv(ed|ors?)\b|alive|running|run ?out"
)
_STATUS = _phrases("status observed delta ereignis evenement statut evento")
_OUTCOME = _phrases("state outcome result zustand etat estado situacao")
_DATE = re.compile(r"\b(dates?|datum|fecha|installed|shipped|sold|commissioned)\b|datum$")
_FAILING = re.compile(r"fail|return|death|claim|ausfall|panne|defaill|\bfall[oa]|falha|averia")


@functools.lru_cache(4096)
def words(name: str, *, whole: bool = False) -> str:
    """Return a name in lower case, without accents or punctuation.

    Unless `whole` is true, also drop anything in brackets, and a unit at the end.
    """
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:200])
    text = re.sub(r"#(?![a-zA-Z]{3})|\bS/N\b", " no ", text)
    text = "".join(
        c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c)
    ).casefold()
    parts = re.findall(r"[^\W_]+", text if whole else re.sub(r"[(\[].*?[)\]]", " ", text))
    while not whole and len(parts) > 1 and parts[-1] in UNITS.keys() - {"s"} | {"in"}:
        parts.pop()
    return " ".join(parts)


def _tokens(name: str) -> list[str]:
    return words(name, whole=True).split()


def _is_unit(word: str) -> bool:
    return word in UNITS and word not in ("s", "d", "an")


def _is_of_time(word: str) -> bool:
    known = word in _TIME or word in _USE or word in _AGE or (_is_unit(word) and word != "min")
    return known or word.endswith(("zeit", "dauer", "alter", "cycles"))


def speaks_of_time(name: str) -> bool:
    """Return whether a name has a word for time, age or use, or a unit of one."""
    return words(name) in ("t", "x") or any(map(_is_of_time, _tokens(name) + _tokens(name.lower())))


def is_plainly_time(name: str) -> bool:
    """Return whether a name can only mean lifetimes, as "hours to failure" can but not "age"."""
    parts = set(_tokens(name)) - _FILLERS - _MULTIPLES
    known = _TIME | _USE | UNITS.keys() | _OF_LIFE
    return speaks_of_time(name) and parts <= known and not parts <= _CALENDAR | {"survival"}


def has_count_word(name: str) -> bool:
    """Return whether a name has a word such as "quantity", or starts like "number of"."""
    parts = words(name).split()
    return any(map(_COUNT.fullmatch, parts)) or (len(parts) > 1 and parts[0] in _NUMBER)


def is_of_counts(name: str) -> bool:
    """Return whether a name suggests counts or weights, and does not speak of time."""
    is_size = re.search(r"^weights?$|(sample|lot|batch|group) size|on test$", words(name))
    return bool(is_size or has_count_word(name)) and not speaks_of_time(name)


def is_of_calendar(name: str) -> bool:
    """Return whether a name's only words of time are such as "week" or "age".

    Those often describe a unit, and not its lifetime.
    """
    return set(filter(_is_of_time, _tokens(name))) <= _CALENDAR | {"age"}


@functools.lru_cache(4096)
def role_of(name: str) -> str | None:
    """Return the role that a column's name suggests, or None.

    It is a key of `_BOUNDS`, `_COUNTED` or `_DESCRIBING`; "count"; or "share", for fractions and
    running totals.
    """
    if re.search(
        r"%|percent|prozent|fraction|reliab|^[frs]\(t\)|[ck]umul|\bcum\b", name.lower()
    ) and not speaks_of_time(name):
        return "share"
    parts = words(name).split()
    untimed = [word for word in parts if not (_is_of_time(word) or word in {"of", *_MULTIPLES})]
    for role, phrases in _BOUNDS.items():
        if " ".join(untimed) in _phrases(phrases):
            return role
    if speaks_of_time(name) and _tokens(name)[-1] == "in" or parts == ["eintrittsalter"]:
        return "entry"
    counting = _FILLERS | _NUMBER | _THINGS | _TIME
    rest = " ".join(word for word in parts if not (_COUNT.fullmatch(word) or word in counting))
    for role, known in _COUNTED.items():
        if rest in known:
            return role
    if speaks_of_time(name):
        return None
    if not rest and (has_count_word(name) or words(name) in ("n", "number", "units", "nombre")):
        return "count"
    described = (role for role, known in _DESCRIBING.items() if known & set(parts))
    return None if has_count_word(name) else next(described, None)


def is_start(name: str) -> bool:
    return bool(re.search("start|begin|debut|inicio", words(name)))


def unit_in(name: str) -> str | None:
    """Return the unit that the name states, with its multiple, as in "thousands of hours"."""
    tokens = _tokens(name)
    units = {UNITS[word] for word in tokens if _is_unit(word)}
    # A multiple that we cannot put into words, as in "cycles x 1000", leaves the unit unknown.
    if len(units) != 1 or any(re.match(r"[ex]?(10|000)|(k|m|e\d|kilo|mega)$", w) for w in tokens):
        return None
    multiples = (f"{word.removesuffix('s')}s" for word in tokens if word in _MULTIPLES)
    return " of ".join([*multiples, *units])


def status_kind(name: str) -> str | None:
    """Return how a status column with this name is coded, or None if it names no status.

    It is "failed" if 1 is a failure, "censored" if true is a survivor, and otherwise "unsure".
    """
    phrase = words(name.lower(), whole=True)
    parts = set(_tokens(name))
    if _CENSORED.search(phrase):
        plain = _SURVIVORS - {"censor", "censoring"} | {"alive", "running", "runout", "run out"}
        return "censored" if phrase.removeprefix("is ") in plain else "unsure"
    if parts & (_FAILURES | _STATUS):
        is_plain = parts - {"is", "has", "indicator", "flag"} <= _FAILURES | _STATUS
        return "failed" if is_plain else "unsure"
    return "unsure" if parts & _OUTCOME or phrase in ("f s", "f or s") else None


def is_of_failure(name: str) -> bool:
    return bool(_FAILING.search(words(name)))


def is_of_dates(name: str) -> bool:
    return bool(_DATE.search(words(name)))


def is_heading(name: str) -> bool:
    """Return whether a name could head a column of times or dates."""
    roles = ("lower", "upper", "failures", "survivors")
    return speaks_of_time(name) or is_of_dates(name) or role_of(name) in roles


def is_of_temperature(name: str) -> bool:
    """Return whether a column's name speaks of a temperature."""
    return bool(re.search(r"temp|celsius|centigrade|°|deg(rees?)?[ _]?c\b|[(\[]c[)\]]", name, re.I))


def is_other_degrees(name: str) -> bool:
    """Return whether a column's name gives its unit as kelvins or degrees Fahrenheit."""
    return bool(
        re.search(r"kelvin|fahrenheit|(°|deg(rees?)?[ _]?|[(\[ _])[kf]([)\]]|$)", name, re.I)
    )
