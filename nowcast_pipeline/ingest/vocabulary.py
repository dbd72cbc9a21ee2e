"""What the words in headers and cells usually mean."""

import re
import unicodedata
from functools import lru_cache
from itertools import pairwise


def _set(words: str) -> frozenset[str]:
    return frozenset(words.split())


DATE = _set(
    "date dates day week wk epiweek isoweek yearweek weekendingdate time timestamp datetime dt "
    "datum fecha data dato jour semaine semana woche onset asof issue version vintage month "
    "yearmonth period periodid monat mois mes mese maand"
)
WEEK = _set("week weeks wk epiweek isoweek yearweek woche kw semaine semana settimana vecka mmwr")
DAY = _set("day tag jour dia giorno dag")
MONTH = _set("month months yearmonth yyyymm monat mois mes mese maand")
YEAR = _set("year yr jahr ano annee anno jaar")
REPORT = _set(
    "report reported reporting rep rpt publication published publish pub asof issue issued "
    "version vintage release released snapshot notification notified received entered entry "
    "extract extracted updated recorded meldedatum datenstand publicacion notificacion notificacao"
)
# Of those, the words that seldom head a reference date.
PUBLICATION = _set("report reported reporting publication published asof issue version")
WITHDRAWAL_STEMS = tuple(
    _set(
        "delet remov withdr retract denotif cancel void invalid revok discard excl reject "
        "reclassif declassif rescind deactiv inactiv supersed dropped ruledout struck "
        "validto validuntil effectiveto endversion versionend gelosch geloesch losch loesch storn "
        "elimina supprim annul anula descart verwijder"
    )
)
WITHDRAWAL = _set("baja deldate deldt")
# Words that may come before one of those without changing what was deleted.
RECORD = _set("case record row entry is was when fall caso valid effective end system sys db")
# The values of a flag of deletion that mean "not deleted".
NOT_DELETED = _set("0 0.0 false f no n") | {""}
BIRTH = _set("birth dob birthdate birthday born geburtsdatum nacimiento nasc naissance")
ENDING = _set("end ending ended ends weekendingdate weekenddate enddate ende fin")
DELAY = _set("delay lag")
COUNT = _set(
    "count counts cases case n value values confirm confirmed deaths admissions positives "
    "hospitalisations hospitalizations incidence observation observed increment increments new "
    "daily weekly total cum cumulative freq frequency anzahl falle faelle casos cas antal aantal"
)
# Of those, the words that also head other numbers: ct_value, new_case, n_doses.
VAGUE_COUNT = _set("case n value values new daily weekly total observed confirm confirmed cas")
PLAIN_COUNT = COUNT - VAGUE_COUNT
CUMULATIVE = _set("cum cumul cumulative cumulated running kumuliert acumulado acumulados")
INCREMENT = _set("increment increments added change delta diff")
# Numbers that describe a row and are not its count.
NOT_COUNT = _set(
    "rate rates percent percentage pct proportion ratio per average avg mean rolling population "
    "pop id index unnamed row year month week epiweek day weekday age lat lon latitude longitude "
    "code fips zip postcode previously previous delay lag"
)
RATE = _set("rate rates percent percentage pct proportion prop ratio share positivity")
# What is counted beside the cases, to show their coverage.
DENOMINATOR = _set(
    "sites labs laboratories hospitals providers facilities practices reporters beds patients "
    "tests tested samples specimens denominator denom"
)
# Words that leave a count's name exact: newCasesBySpecimenDate is a count, and ct_value may not be.
QUALIFIER = _set(
    "by of number num no date specimen publish report reported onset lab death day days week "
    "hospital admission"
)
STATUS = _set(
    "missing status flag flags type class classification category cat direction stderr se sd error "
    "size lower upper quality definition"
)
FLAG = _set("is has suppressed imputed masked")  # is_estimated_count is no count
MEASURE_HEADER = _set("target signal metric measure indicator indikator indicador indicateur")
OUTCOME = _set(
    "outcome variable series endpoint event condition parameter statistic counttype valuetype"
)
DISEASE_HEADER = _set(
    "pathogen disease illness syndrome virus organism agent erreger krankheit maladie enfermedad "
    "doenca agravo"
)
MEASURE = _set(
    "case cases death deaths admission admissions hosp hospitalisations hospitalizations "
    "hospitalisation hospitalization hospitalised hospitalized admitted died icu tests visits "
    "recovered vaccinations infections notifications"
)
# What a header counts, by the stems in it. The first that fits decides.
COUNTED = {
    name: re.compile(stems)
    for name, stems in {
        "deaths": "death|died|dead|fatal|mort|tode|storb|deces|muert|fallec|obito|avlid|overled",
        "intensive care": r"\bicu|intensiv|ventil|\buci\b",
        "admissions": "hosp|admi|osped|ricover|ingres|opname|internac",
        "recoveries": "recov|recuper|genes|guari|discharg",
        "vaccinations": "vacc|vacun|impf|dose",
        "cases": r"case|\bcas[io]?s?\b|fall|faell|infe[ck]|positiv|confirm|gevall",
    }.items()
}
DISEASE = _set("covid sars flu influenza rsv norovirus measles pertussis dengue mpox ili ari sari")
IDENTIFIER = _set("id uuid record patient person")
PLACE = _set(
    "area location geography geo region state county district province municipality country "
    "nation authority ltla utla lad borough city trust hospital site jurisdiction fips nuts "
    "bundesland landkreis kommun canton departement provincia estado municipio organisationunit "
    "orgunit"
)
CODE = _set("code cd id fips value")
NAME = _set("name nm label")
TIER = _set("type level tier")
GROUP = _set("group agegroup ageband band stratum strata altersgruppe")
TRAIT = _set("age sex gender edad idade alter leeftijd sexo sexe geschlecht")

EVENT = _set("onset specimen diagnosis admission death")
NOT_LABEL = COUNT.union(CUMULATIVE, INCREMENT, RATE, DATE, STATUS, DISEASE, DENOMINATOR, NOT_COUNT)
NOT_LABEL = (NOT_LABEL | _set("probable suspected days negative negatives neg pos")) - {"age"}

BLANK = _set("na n/a nan nat null none #n/a missing unknown - -- – — . .. ... ? :") | {""}
# What systems write where they have no date.
NO_DATE = re.compile(
    r"(?i)unk|not (known|available|recorded|stated)|no data|0000-00-00|0001-01-01|1899-12-3[01]"
    r"|19[07]0-01-01|0?1[/.]0?1[/.]19[07]0|9999-\d\d-\d\d|\d\d[/.]\d\d[/.]9999"
)
TOTAL = re.compile(
    r"(?i)(grand |sub)?totals?( .*)?|.* total|all([ _-].*)?"
    r"|overall|both( sexes)?|persons|0+\+|gesamt|insgesamt|totale?|totalt|totaal|tous|todos"
    r"|sum|summ[ae]|suma|mean|average"
)
LAG_HEADER = re.compile(
    r"(?i)(?P<stem>(?:value|lag|delay|count|cases|days?|weeks?|months?|[dwxvnt])?"
    r"(?:[ _.]?(?:days?|weeks?|months?))?)"
    r"(?P<gap>[ _.+−-]*(?:(?:m|minus|neg)[ _]?)?)(?P<over>>=?|≥)? ?(?P<lag>\d{1,4})(?:\.0)?"
    r"[ _]?(?P<unit>d|w|m|days?|weeks?|months?)?\+?"
)


@lru_cache(maxsize=4096)
def words(header: str) -> frozenset[str]:
    """The words of `newCasesBySpecimenDate` or `AREA_CODE`, and the whole run together."""
    runs = _runs(header)
    found = {*runs, "".join(runs), *parts(header)}
    if {"as", "of"} <= found:
        found.add("asof")
    return frozenset(found)


@lru_cache(maxsize=4096)
def parts(header: str) -> frozenset[str]:
    """The words alone. Known words are split off where one letter case hides the joins."""
    return frozenset(word for run in _runs(header) for word in _split(run) or (run,))


def _runs(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Za-z])(?=\d)|(?<=\d)(?=[A-Za-z])", " ", header)
    return re.findall(r"[^\W_]+", _plain(spaced))


def is_exact_count(header: str) -> bool:
    """Whether the header says nothing but that it is a count."""
    return bool(parts(header) & COUNT) and parts(header) <= COUNT | QUALIFIER


def is_label(text: str) -> bool:
    """Whether part of a header could be an area's name, and says nothing of what is counted."""
    return bool(squash(text)) and not (
        words(text) & NOT_LABEL or counted(text) or TOTAL.fullmatch(text)
    )


def counted(header: str) -> str | None:
    """The thing that a header says it counts, such as cases or deaths."""
    text = " ".join(_runs(header))
    return next((name for name, stems in COUNTED.items() if stems.search(text)), None)


def last_word(header: str) -> str:
    runs = _runs(header) or [""]
    return (_split(runs[-1]) or runs)[-1]


def names_withdrawal(header: str) -> bool:
    runs = _runs(header)
    joined = map("".join, pairwise(runs))  # valid_to
    return any(map(_is_withdrawal, (*words(header), *joined)))


def names_other_withdrawal(header: str) -> bool:
    """Whether something other than the case may be what went, as in `catheter_removal_date`."""
    runs = _runs(header)
    at = next((at for at, run in enumerate(runs) if _is_withdrawal(run)), 0)
    return not set(runs[:at]) <= RECORD | DATE | REPORT | {"of", "de", "da"}


def _is_withdrawal(word: str) -> bool:
    return word.startswith(WITHDRAWAL_STEMS) or (word in WITHDRAWAL)


@lru_cache(maxsize=4096)
def squash(header: str) -> str:
    return re.sub(r"[\W_]", "", _plain(header))


def is_blank(text: str) -> bool:
    return text.lower() in BLANK


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(c for c in letters if not unicodedata.combining(c))


KNOWN = frozenset(
    word
    for word in DATE.union(REPORT, DELAY, COUNT, CUMULATIVE, NOT_COUNT, PLACE, CODE, NAME, TIER)
    | GROUP
    | _set("reference ref specimen death days event diagnosis admission lab sample test")
    if len(word) > 2
) | {"by", "id", "of"}
LONGEST_WORD = 64


@lru_cache(maxsize=4096)
def _split(run: str) -> tuple[str, ...] | None:
    """`areacode` as area and code, if known words make up the whole of it."""
    if not run or run in KNOWN:
        return (run,) if run else ()
    if len(run) <= LONGEST_WORD:
        for end in range(len(run) - 1, 1, -1):
            if run[:end] in KNOWN and (rest := _split(run[end:])) is not None:
                return (run[:end], *rest)
    return None
