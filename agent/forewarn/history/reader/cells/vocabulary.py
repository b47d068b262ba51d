"""The words that exports use for their column headings, on/off states, missing values and units."""

import re
import unicodedata

_MAX_HEADING_CHARS = 200
"""Only this much of a heading is matched, so that a huge cell cannot slow the patterns down."""


def normalize(text: str) -> str:
    """Returns the text in lower case, without accents or surrounding blanks."""
    letters = unicodedata.normalize("NFKD", text.strip().casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


class HeadingSet:
    """A set of column headings, given as a regular expression and tested with `in`.

    A heading's case, accents, blanks and punctuation are ignored, and so is a remark in brackets.
    """

    def __init__(self, pattern: str) -> None:
        self._pattern = re.compile(pattern)

    def __contains__(self, heading: str) -> bool:
        bare = re.sub(r"[(\[].*|[\W_]", "", normalize(heading[:_MAX_HEADING_CHARS]))
        return bool(self._pattern.fullmatch(bare))


_TIME_WORDS = (
    "date|time|stamp|tstamp|ts|datum|zeit|uhrzeit|zeitstempel|zeitpunkt|heure|horodatage|temps"
    "|fecha|hora|tiempo|ora|tijd|epoch|unix|posix|elapsed|createdat|recordedat"
)
TIME_HEADINGS = HeadingSet(
    f"t|dt|utc|seconds|(utc|local|log|sample|event|source|excel|rel|relative)?({_TIME_WORDS})"
    f"((and|und|et)?({_TIME_WORDS}))*"
    r"(string|local|serial|(utc|gmt)\d*)?(s|sec|seconds|ms|us|ns|min|h)?"
)
RANGE_HEADINGS = HeadingSet("(time)?(hours|period|interval|range|slot|fromto)|zeitraum")
_CALENDAR_HEADINGS = HeadingSet("day|week|month")
TIME_OF_EVENT = re.compile(
    r"peak|spitze|sun(rise|set)|(high|low)est|(?<![a-z])(max|(?<![:(\[])min)(imum)?(?![a-z])", re.I
)
"""Part of the heading of a time that is not the row's own, as in "Time of max" but not "h:min"."""
HOUR_HEADINGS = HeadingSet("hour|hr|stunde|heure")
TIME_PART_HEADINGS = [
    HeadingSet("year|yyyy|jahr|annee"),
    HeadingSet("month|monat|mois"),
    HeadingSet("day|tag|jour"),
    HOUR_HEADINGS,
    HeadingSet("minute|min"),
    HeadingSet("second|sec|sekunde|seconde"),
]
MILLISECOND_HEADINGS = HeadingSet("millitm|msecs?|millis|milliseconds?|ms")
ROW_NUMBER_HEADINGS = HeadingSet(r"|unnamed0|index|row|no|nr")
TAG_HEADINGS = HeadingSet(
    "(tag|var|variable|point|item|signal|sensor|channel|metric|parameter|node|entity|series)"
    "(name|id|path|index)?|name|id|path|topic|field|measurement|datapoint|datenpunkt|messstelle"
    "|kanal|variablenname|capteur|pipoint|attribute|key"
)
_MACHINE_WORDS = "machine|device|asset|station|host|equipment|maschine|gerat"
MACHINE_HEADINGS = HeadingSet(f"({_MACHINE_WORDS})(name|id)?")
_SOURCE_WORDS = (
    f"{_MACHINE_WORDS}|anlage|unit|turbine|wtg|inverter"
    "|pump|motor|engine|fan|compressor|chiller|boiler|generator|robot|tank|well|meter|site|plant"
    "|logger|sensor|node|channel|press|extruder|oven|mill|line"
)
SOURCE_HEADINGS = HeadingSet(f"({_SOURCE_WORDS}|topic)(name)?|serial(no|number)?")
"""A column that may say where a row comes from. It may also be a reading: Pump can be on or off."""
SOURCE_ID_HEADINGS = HeadingSet(f"({_SOURCE_WORDS})(id|no|nr|num|number|sn)|id")
STAGE_HEADINGS = HeadingSet(
    ".*(state|status|zustand|mode|batch|charge|lot|recipe|rezept|program|product|order|job|step"
    "|schritt|stage|shift|schicht|period|interval|cycle|run|test|sample|scan|seq(uence)?|count(er)?"
    "|index)(id|no|nr|num|number|code)?"
)
"""A column whose numbers say what one machine is doing, or how far it has got."""
VALUE_HEADINGS = HeadingSet(
    "(var|tag|real|int|float|double|bool|numeric|v)?(value|val)|(mess)?wert|valeur|valore?"
    "|payload|reading|state"
)
UNIT_HEADINGS = HeadingSet("(eng|engineering)?units?|uom|einheit|unite|unitofmeasure(ment)?")
QUALITY_HEADINGS = HeadingSet(
    "(opc|data)?(quality|qualitat|qualite)(code|detail|flag)?|status(code)?|dataintegrity"
    "|validity|(is)?(valid|good)|questionable"
)
SUMMARY_LABELS = HeadingSet(
    "totals?|sum|summe|gesamt|average|avg|mean|mittelwert|moyenne|(min|max)(imum)?"
)
"""The first cell of a summary row under the data."""
REMARK_HEADINGS = HeadingSet(
    "(log|daily|hourly|monthly|alarm|event)?(notes?|remarks?|comments?|messages?|events?|alarms?"
    "|description|text|info|action|reason|summary|statistics|totals|calibrations?|meldung(en)?"
    "|ereignis(se)?|alarme)"
    "(log|list|table|history|data|text)?"
)
"""The title of a table that is about the readings, or the heading of its column of text."""

ON_WORDS = {"true", "on", "yes", "wahr", "ein", "an", "ja", "vrai", "oui", "verdadero"}
OFF_WORDS = {"false", "off", "no", "falsch", "aus", "nein", "faux", "non", "falso"}
MACHINE_STATES = HeadingSet("run(ning)?|stop(ped)?|idle|standby|auto|manual|open|closed")
MISSING_VALUE = re.compile(
    r"[-?*.]+|#.*|n/?a|n\.a\.|[-+]?(nan|inf|infinity)|null|none|undefined|\\n|no ?data|missing"
    r"|(bad|err|invalid|unavailable|unknown|uncertain|comm ?fail|i/o timeout|calc failed).*"
    r"|shutdown|pt created|scan off|intf shut|configure|not connect|(over|under) ?range"
)
"""A placeholder for a missing reading. Any number of these does not make a column a text column."""

UNIT = re.compile(
    r"[°º] ?[CFK]?|deg ?[CF]?|degrees?|%(rh)?|[mk]?bar[ag]?|[hkM]?Pa|psi[ag]?|(mm|in)Hg|rpm|U/min"
    r"|[kM]?Hz|[mkM]?(W|Wh|VA|var)|[mk]?[VA]|volts?|amps?|[kµμmc]?m[23²³]?|k?g|mg|[mµμ]?[sSl]|sec"
    r"|min|h|t|K|C|F|k?Nm?|pp[mb]|dBA?|NTU|lu?x|gpm|cfm|mph|ohms?|Ω|[\w³²µμ]{1,6}/[\w³²]{1,4}",
    re.I,
)


def names_clock(heading: str) -> bool:
    return heading in TIME_HEADINGS or heading in RANGE_HEADINGS or heading in _CALENDAR_HEADINGS
