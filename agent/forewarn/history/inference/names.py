"""What a column's name and unit suggest, in English, German, French and Spanish."""

import re
import unicodedata


class Words:
    """A set of words to look for in names. A `*` stands for any letters, as in compound nouns."""

    def __init__(self, words: str) -> None:
        alternatives = "|".join(words.split()).replace("*", r"\w*").replace("_", " ?")
        self._pattern = re.compile(rf"\b(?:{alternatives})\b")

    def occur_in(self, name: str) -> bool:
        return bool(self._pattern.search(_split_words(name)))

    def make_up(self, name: str) -> bool:
        """Returns whether the name has no other word."""
        return not self._pattern.sub("", _split_words(name)).strip()


def _split_words(name: str) -> str:
    """Turns `ZoneSP_1 (Gebläse)` into `zone sp geblase`."""
    plain = unicodedata.normalize("NFKD", name).translate(_WITHOUT_ACCENTS)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return " ".join(re.findall(r"[^\W\d_]+", spaced.lower()))


_WITHOUT_ACCENTS = dict.fromkeys(range(0x300, 0x370))

SETPOINT = Words("*set_point* setpt stpt soll *sollwert* solltemp* consigne consigna")
SETPOINT_IF_STEADY = Words("sp sv set target ref reference recipe")
"""These have other meanings too, such as static pressure."""
ALARM = Words(
    "alarm* *alarm alm fault* trip tripped error* err fail* warning event label anomal* "
    "change_point attack broken *storung* *fehler* defaut* panne falla fallo averia"
)
ROW_NUMBER = Words(
    "record rec recno row line index idx id seq sequence sample scan number num no nr n unnamed"
)
COUNTER = Words(
    "count* cnt *total* tot cumul* accum* odometer cycles starts pulses parts pieces energy yield "
    "k_wh m_wh wh *zahler* *summe* energie compteur contador"
)
HOURS = Words(
    "hours hour hrs seconds minutes run_time up_time on_time *stunden *sekunden *laufzeit heures "
    "horas"
)
ANGLE = Words("*dir *direction angle azimuth heading yaw wd deg degrees *winkel *richtung angulo")
PHYSICAL = Words(
    "temp* *temperatur* press* *druck* presion dp vib* rms level niveau nivel wear current volt* "
    "flow speed torque humidity bar mbar pa k_pa psi rpm"
)
"""Quantities that may drift one way for a long time, and yet count nothing."""
RUNNING = Words("run running on operating producing betrieb lauft ein marche marcha")
MOTION = Words(
    "motor* moteur* engine drive fan pump* compressor spindle speed rpm current amps power kw load "
    "torque *drehzahl* *strom *leistung vitesse courant puissance velocidad corriente potencia"
)
