"""The headings that vendors give their columns, and what each may mean."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from forewarn.config.register_maps.cells import by_alias, normalise, words

# Each is compared without case, accents, spaces, punctuation or text in brackets.
HEADINGS_BY_MEANING = dict(  # noqa: C408
    name="tag tagname sensor signal signalname parameter variable point pointname title label "
    "nickname namevalue quantity item "
    "measurement measurand datapoint symbol field registername parametername "
    "variablename bezeichnung benennung messgröße datenpunkt titel nom libellé nombre "
    "nome naam namn navn nazwa název название наименование имя параметр 名称 参数名称 信号名称 "
    "变量名 数据名称 参数 項目",
    description="desc descr meaning definition content contents designation beschreibung bedeutung "
    "descripción descrizione descrição omschrijving beskrivning opis popis описание 描述 含义 "
    "内容 说明",
    address="addr modbusaddress startaddress adr adress adresse dirección indirizzo endereço adres "
    "adresa адрес 地址 寄存器地址 起始地址 アドレス",
    wire_address="pduaddress protocoladdress addressoffset registeroffset modbusoffset",
    register="reg coil registerno registernumber modbusregister registeraddress registre registro "
    "rejestr registr регистр 寄存器",
    table="registertype function functioncode fc registertyp funktionscode regtype objecttype "
    "modbustable функция 功能码 寄存器类型",
    type="datatype format dataformat encoding sizeofvariable typ datentyp tipo typedonnées "
    "typededonnées tipodedato tipodedatos tipodato formato formaat datatyp тип типданных 类型 "
    "数据类型 数据格式",
    size="length len words count qty registers regs bytes width cnt länge größe anzahl "
    "taille longueur longitud tamaño lunghezza lengte размер длина 长度 数据长度 寄存器个数 字节数",
    signed="sign signedness signedunsigned vorzeichen",
    order="byteorder wordorder endian endianness bytereihenfolge 字节序",
    bit="bitno bitnumber bitposition bitindex bitoffset бит 位",
    scale="factor scaling scalefactor scalingfactor",
    gain="sf fbeq16 coefficient coeff ratio weight times conversion transform formula faktor "
    "skalierung skalierungsfaktor facteur échelle escala scala fattore fator schaal skala "
    "коэффициент масштаб 系数 倍率 增益 比例 变比",
    multiplier="mult multiplyby multiplicationfactor multiplikator multiplicateur multiplicador "
    "moltiplicatore mnożnik множитель",
    divisor="divider divideby divisionfactor teiler diviseur divisore dzielnik делитель",
    resolution="res auflösung resolución risoluzione resolutie 分辨率",
    decimals="decimalplaces decimalpoint decimalpoints dp nachkommastellen dezimalstellen decimali "
    "decimales 小数位 小数位数",
    exponent="exp conversionindex scaler powerof10 poweroften",
    offset="смещение 偏移量",
    unit="units engineeringunit engineeringunits uom engunits einheit unité unités unidad unidades "
    "unità unidade eenheid enhet jednostka jednotka единица едизм единицаизмерения 单位 単位",
    range="valuerange values limits bereich wertebereich plage rango intervallo bereik диапазон "
    "范围 取值范围 数据范围",
    min="minimum minvalue lowerlimit 最小值",
    max="maximum maxvalue upperlimit 最大值",
    raw_low="rawmin",
    raw_high="rawmax",
    scaled_low="scaledmin engmin eumin",
    scaled_high="scaledmax engmax eumax",
    access="rw readwrite action mode direction attribute permission zugriff accès acceso accesso "
    "доступ 读写 读写属性 属性",
    remarks="remark note notes comment comments info details bemerkung kommentar hinweis remarque "
    "примечание 备注",
    device="",
    role="",
    invalid="invalidvalue nanvalue",
    valid_min="",
    valid_max="",
    number="id index",
    ignore="",
)
MEANING_BY_HEADING = by_alias(**HEADINGS_BY_MEANING)
MEANINGS = tuple(HEADINGS_BY_MEANING)
ADDRESS_MEANINGS = ("register", "wire_address", "address")
NAME_MEANINGS = ("name", "description")
FACTOR_MEANINGS = ("scale", "multiplier", "gain")
"""Only one column of a table has any of these. A `divisor` may stand beside it."""
VALUE_MEANINGS = ("type", "unit", "divisor", *FACTOR_MEANINGS)
"""The columns that describe a value. A line that has one filled in is more than a note."""
MAX_HEADING_WORDS = 8

# For a heading that is not listed, the first pattern that is found in its words gives a guess.
_GUESSES = {
    r"\b(slave|unit|station|node|server|device) ?(id|addr\w*|no|number)\b": "",
    r"^(?!.*(scal(e|ing)\b|factor\b|gain|divi|mult)).*(default|initial|factory|example|\bversion"
    r"|firmware|\bpage|scan|poll|interval|persist|retent|respect|scaled data|categor|group|accuracy"
    r"|\b(hi|high|lo|low) byte|bacnet|obis|werks|默认|序号)"
    r"|^(num|sn|pos|value|item no|(param\w*|par) (no|nr|number|id))$": "ignore",
    r"^(no|nr)$": "number",
    r"\bdivi[sd]": "divisor",
    r"\bmultipl": "multiplier",
    r"decimal (pl|po|di)|decimals": "decimals",
    r"\bunits? (or|and) ": "unit",
    r"resolution": "resolution",
    r"scal|skal|fa[ck]tor|gain|coeff|conver|umrechn|weight|系数|倍率": "gain",
    r"precision|精度": "resolution",
    r"(byte|word) ?order|swap|endian": "order",
    r"function ?code|\bfc\b|\bread func|(reg\w*|modbus|address|memory) (type|area|table)": "table",
    r"\b(type|format)\b|datatype|类型": "type",
    r"\b(size|length|count|quantity|words|bytes|bits)\b|anzahl"
    r"|\b(no|num\w*) (of (\w+ )*)?reg": "size",
    r"descri|beschreib": "description",
    r"name\b|名称": "name",
    r"\b(end|last|stop)\b": "ignore",
    r"range|范围": "range",
    r"\bmin": "min",
    r"\bmax": "max",
    r"\bunits?\b|einheit|单位": "unit",
    r"access|\br w\b": "access",
    r"\b(pdu|wire|offset|0 based|zero based|base 0)\b": "wire_address",
    r"\breg(ist\w*)?\b(?!.*(hex|addr))": "register",
    r"add?r|\breg|^(start|hex\w*|dec|decimal|modbus( hex| dec\w*)?)$|地址|адрес": "address",
    r"param|signal|variable|measure": "name",
    r"note|remark|comment": "remarks",
}
_DIRECTED_FACTORS = {r"\bdivi[sd]": "divisor", r"\bmultipl": "multiplier"}


class Heading(NamedTuple):
    """What a heading suggests."""

    meaning: str
    is_guess: bool


@lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading:
    """Returns the heading's meaning, which is empty if it is unknown."""
    spaced = words(text)
    outside = re.sub(r"[(\[\uff08][^()\[\]]*[)\]\uff09]", "", text)
    if re.fullmatch(r"(?i)#\s?(of )?reg\w*", text):
        return Heading("size", is_guess=False)
    if meaning := MEANING_BY_HEADING.get(normalise(outside)):
        if meaning in ("scale", "gain"):  # as in "Factor (divide by)"
            meaning = _first_match(_DIRECTED_FACTORS, spaced) or meaning
        elif meaning == "address" and re.search(r"(?i)\(reg\w*\)", text):
            meaning = "register"
        return Heading(meaning, is_guess=False)
    is_short = spaced.count(" ") < MAX_HEADING_WORDS
    return Heading(_first_match(_GUESSES, spaced) if is_short else "", is_guess=True)


def _first_match(meanings: dict[str, str], text: str) -> str:
    return next((meaning for pattern, meaning in meanings.items() if re.search(pattern, text)), "")


def rate_header(cells: Iterable[str]) -> int:
    """Returns how many cells are headings. It is 1 at most if none is that of the addresses."""
    texts = (cell.strip().strip('"') for cell in cells if 0 < len(cell) < 80)
    meanings = [read_heading(text).meaning for text in texts if not text[:1].isdigit()]
    count = sum(map(bool, meanings))
    has_address = any(each in meanings for each in (*ADDRESS_MEANINGS, "number", "offset"))
    return count if has_address else min(count, 1)
