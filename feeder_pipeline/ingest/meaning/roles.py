"""The columns that are not readings: time, feeder, tag, unit, status."""

import re
from enum import StrEnum

from feeder_pipeline.ingest.meaning.words import folded, words


class Role(StrEnum):
    TIMESTAMP = "timestamp"
    DATE = "date"
    TIME = "time"
    FEEDER = "feeder"
    TAG = "tag"
    PHASE = "phase"
    UNIT = "unit"
    VALUE = "value"
    STATUS = "status"
    IGNORE = "ignore"


# The earlier a name, the surer it is that its column holds feeders and not the places that they start from.
_FEEDER_NAMES = (
    *("feeder", "alimentador", "abgang", "abzweig", "circuit", "circuito", "salida", "bay"),
    *("meter", "medidor", "zahler", "zahlpunkt", "messstelle", "relay", "rele", "device", "nmi", "asset"),
    *("mprn", "mpan"),
    *(
        "transformer",
        "site",
        "zonesubstation",
        "substation",
        "subestacao",
        "subestacion",
        "station",
        "umspannwerk",
    ),
)
_NAMES = {
    Role.TAG: "tag tagname point pointname pointid signal variable parameter parametro measurement measurand quantity "
    "channel readtype readingtype canal kanal grandeza magnitud messgrosse item name nome nombre id",
    Role.PHASE: "phase fase",
    Role.UNIT: "unit units uom engunits unidade unidad einheit",
    Role.VALUE: "value val reading readvalue valor wert messwert leitura lectura valeur valore waarde",
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names.split()}
_STATUS = re.compile(
    r"(.*?)(status|quality|qualitycode|qual|flag|qualidade|calidad|qualitat|estado|(?<![a-z])(?:is)?(?:valid|good))"
)
_TIME_WORDS = words(
    "timestamp datetime date time stamp ts epoch unix utc day hour he data hora horario start end from "
    "datahora fecha fechahora datum zeit uhrzeit zeitstempel zeitpunkt stunde horodate horodatage heure tijd"
)
_END_WORDS = words("end ending he to until bis ende fim fin final hasta")


def role_key(heading: str) -> str:
    return re.sub(r"[(\[].*?[)\]]|[\W_]+", "", folded(heading[:200]))


def words_of(heading: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200]))))


def feeder_rank(heading: str) -> int | None:
    """Lower for a heading that more surely names feeders; None if it does not."""
    key = re.sub(r"^(nomedo|nombredel?|codigo|id)|(id|name|no|nr|number|code)$", "", role_key(heading))
    return _FEEDER_NAMES.index(key) if key in _FEEDER_NAMES else None


def role_of(heading: str) -> Role | None:
    """Going by the heading alone. Times are told by their cells too, and are not among the answers."""
    if feeder_rank(heading) is not None:
        return Role.FEEDER
    return Role.STATUS if status_subject(heading) is not None else _ROLES.get(role_key(heading))


def status_subject(heading: str) -> str | None:
    """The key of the heading that a status column is about: "ia" for "Ia quality", and "" for "Quality"."""
    match = _STATUS.fullmatch(role_key(heading))
    return match[1] if match else None


def names_time(heading: str) -> bool:
    return bool(words_of(heading) & _TIME_WORDS) or role_key(heading) in _TIME_WORDS


def names_interval_end(heading: str) -> bool:
    return bool(words_of(heading) & _END_WORDS)
