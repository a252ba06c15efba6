"""What plants call their meters, their filters and their work, in several languages."""

import re
import unicodedata
from typing import NamedTuple

from service.setup.answers import WorkKind

# A word that ends in * may go on, and one that begins with * may end a compound.
_MEANINGS = {
    "turbidity": "turb* tubid* tur tu tb ntu fnu ftu *trubung *truebung trub* trueb* troebel* "
    "torbid* turvac* metnosc",
    "analyser": "ait at ai qit qt",
    "flow": "flow* *flow flw fit ft fi q debit debiet *durchfluss durchfl* caudal portata vazao "
    "mld mgd gpm",
    "other": "ph temp* *temp *temperatur* leitf* *pegel fullstand presion pression "
    "level lvl lit lt niveau nivel headloss head loh dp pdit pdt pit press* "
    "*druck dose dosage dosing chem* coag* chlor* cl alum* volume vol conduct* colo* uv uvt "
    "valve status state runtime hours particle* count alarm setpoint sp limit speed rain*",
    "ratio": "ratio verhaltnis rapport relacion rapporto",
    "raw": "raw rw roh* brute bruta cruda grezza ruw* source river intake",
    "settled": "settl* clarif* clar sed sedim* daf act actiflo decant* geklart* klarwasser "
    "absetz* chiarific* bezonken",
    "inlet": "in inlet influent inf infl feed applied upstream *zulauf *einlauf entree amont "
    "entrada afluente ingresso inlaat",
    "outlet": "out outlet effluent eff effl filtrate filtered ife filtrat *ablauf *auslauf sortie "
    "filtree salida saida filtrada efluente uscita uitlaat filtraat",
    "combined": "combined comb cfe common total final treated tw finished clearwell distribution "
    "average avgall reinwasser* trinkwasser* sammel* gesamt* traitee tratada combinada potable",
    "washing": "backwash* bw fbw wash* waste sludge spul* spuel* lavage lavado",
}
_WORK: dict[WorkKind, str] = {
    "replace": r"^replace(d|ment)?$|re ?sand|rebuil|refurb"
    r"|(?=.*(media|sand|anthracite|gac|carbon|material|sable|arena|lecho|sabbia))"
    r".*(replac|renew|chang|wechsel|tausch|erneuer|remplac|cambio|sustitu|sostitu)",
    "dose_chemicals": r"^dos(e|ed|ing)$|dos(e|ed|ing) chem|chem\w* (clean|dos|wash|soak)|\bcip\b"
    r"|(acid|caustic|chlorine) (wash|soak|clean)|(media|sand|bed) clean"
    r"|chem\w* reinig|(saure|saeure|lauge|chlor)n? ?(wasch|waesch|spul|spuel|reinig|behandl)"
    r"|(nettoyage|lavage) (chimique|acide|a l acide)|(limpieza|limpeza|lavado) (quimic|acid)"
    r"|(pulizia|lavaggio) (chimic|acid)",
    "backwash_and_watch": r"backwash and watch|(extra|extended|enhanced|intensi\w+) back ?wash",
}
_OTHER_WORK = re.compile(
    r"\b(inspe[ck]|sampl|survey|quot|paint|peinture|anstrich|handrail|[ck]alibr|etalonn)"
    r"|pump|pompe|bomba|valve|vanne|ventil|meter|sensor|capteur|probe|sond[ea]\b|gelander"
)
_ROUTINE = re.compile(r"(routine )?back ?wash(ing)?|(ruck|rueck)?spue?lung|retrolavage")
_MEDIA = re.compile(r"media|sand|bed|bett|anthracite|sable|arena|sabbia")
_UNITS = {"other": re.compile(r"°[CF]\b"), "flow": re.compile(r"\b(m[3³]|[mM]?[lL])/[shd]\b")}
_FILTER = re.compile(
    r"(?<![a-z])(?P<kind>filter|filtre|filtro|filt|fltr|flt|fil|rgf|ssf|dmf|gac|ife|f)"
    r"(?:[ _.#-]*(?:no|nr|n°)?[ _.#-]*(?P<number>\d{1,3}[a-h]?)|[ _.-](?P<letter>[a-h]))"
    r"(?![a-z\d])",
    re.IGNORECASE,
)


class FilterMention(NamedTuple):
    """A filter that some text names."""

    number: str  # equal however it is written: 3 for "Filter 3" and "RGF03"
    name: str


def words_in(text: str) -> list[str]:
    """In lower case and without accents. A capital, a digit or a sign begins a new word."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.findall(r"[^\W\d_]+|\d+", _with_humps_parted(plain).casefold())


def meanings_in(text: str) -> set[str]:
    """What the words of a column's name say about it: the keys of `_MEANINGS`."""
    words = words_in(re.sub(r"\bin (?=(ntu|fnu|ftu|m)\b)", "", text, flags=re.IGNORECASE))
    by_words = {
        meaning
        for meaning, pattern in _PATTERNS.items()
        if any(pattern.fullmatch(word) for word in words)
    }
    return by_words | {meaning for meaning, unit in _UNITS.items() if unit.search(text)}


def is_named_otherwise(text: str, quantity: str) -> bool:
    """Whether a column's name speaks of another quantity than this one, a turbidity or a flow."""
    quantities = meanings_in(text) & {"turbidity", "flow", "other"}
    return bool(quantities) and quantity not in quantities


def number_in(text: str) -> str | None:
    """The only number in a name, or its closing letter, as in a `FilterMention`."""
    words = words_in(text)
    numbers = [word for word in words if word.isdecimal()]
    if len(words) > 1 and re.fullmatch("[a-h]", words[-1]):
        numbers = ["".join([*numbers, words[-1]])] if len(numbers) < 2 else []
    return (numbers[0].lstrip("0") or "0").upper() if len(numbers) == 1 else None


def is_other_equipment(text: str) -> bool:
    """Whether an asset's name speaks of something that is no filter, such as a pump."""
    is_other_stage = bool(meanings_in(text) & {"settled", "raw", "washing", "other"})
    return is_other_stage or _OTHER_WORK.search(" ".join(words_in(text))) is not None


def filter_in(text: str) -> FilterMention | None:
    """The first filter that it names by a number or a letter."""
    match = _FILTER.search(_with_humps_parted(text))
    if match is None:
        return None
    kind, number = match["kind"], match["number"] or match["letter"]
    plain = (number.lstrip("0") or "0").upper()
    if kind.casefold() in ("rgf", "ssf", "dmf", "gac", "f"):
        return FilterMention(plain, f"{kind}{number}".upper())
    word = kind.capitalize() if kind.casefold() in ("filtre", "filtro") else "Filter"
    return FilterMention(plain, f"{word} {plain}")


def work_kind_in(text: str) -> WorkKind | None:
    """The kind of work that a description speaks of, if it speaks of just one."""
    words = " ".join(words_in(text))
    if _OTHER_WORK.search(words) or re.search(r"\bplan", words):
        return None
    kinds = [kind for kind, pattern in _WORK.items() if re.search(pattern, words)]
    return kinds[0] if len(kinds) == 1 else None


def is_other_work(text: str) -> bool:
    """Whether a description is plainly of work that does nothing to the media."""
    words = " ".join(words_in(text))
    is_other = _OTHER_WORK.search(words) and not _MEDIA.search(words)
    return bool(is_other or _ROUTINE.fullmatch(words))


def _with_humps_parted(text: str) -> str:
    return re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=\d)(?=[A-Za-z]{2})", " ", text)


_PATTERNS = {
    meaning: re.compile("|".join(words.replace("*", ".*").split()))
    for meaning, words in _MEANINGS.items()
}
