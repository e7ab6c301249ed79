"""What the titles and the row labels of a table of layers mean."""

import re
import unicodedata
from dataclasses import dataclass

THICKNESS, VELOCITY, CONDUCTIVITY, POROSITY = "thickness", "velocity", "conductivity", "porosity"
FLUX = "Darcy flux"
DEPTH, TOP, BOTTOM, RUNNING = "depth", "top", "bottom", "cumulative thickness"
LABEL, OTHER = "label", "other"  # what names a layer; a quantity that is of no use here


def _set(words: str) -> set[str]:
    return set(words.split())


def _by_word(groups: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in groups.items() for word in words.split()}


_NOUNS = _by_word(
    {
        THICKNESS: "thickness thicknesses thick thk dz machtigkeit maechtigkeit dicke schichtdicke "
        "epaisseur espesor espessura spessore dikte",
        VELOCITY: "velocity velocities speed speeds vel geschwindigkeit abstandsgeschwindigkeit "
        "vitesse velocidad velocidade velocita snelheid",
        CONDUCTIVITY: "conductivity conductivities permeability perm permx cond kh kx kxx ks ksat "
        "kf kfs kr khor khoriz hk durchlassigkeit conductivite permeabilite "
        "conductividad permeabilidad",
        POROSITY: "porosity porosities poro phie porositat porosite porosidad porosidade porosita",
        FLUX: "flux filtergeschwindigkeit",
        DEPTH: "depth depths elevation elev altitude level tiefe teufe profondeur profundidad "
        "midpoint middle centre center position bgl bgs mbgl mbgs asl masl amsl",
        OTHER: "transmissivity gradient head dispersivity density temperature storage yield "
        "concentration time diameter",
    }
)
# These count only where no noun does.
_SYMBOLS = _by_word(
    {
        THICKNESS: "h b δz",
        VELOCITY: "v u vx ux",
        CONDUCTIVITY: "k",
        POROSITY: "n ne neff phi por theta φ θ",
        FLUX: "q qx",
        DEPTH: "z y",
    }
)
_ENDS = _by_word(
    {TOP: "top from upper start ztop zmin", BOTTOM: "bottom base bot botm to lower end zbot zmax"}
)
_LABELS = _set("layer layers unit bed no nr number id index name sample zone schicht couche")
# These leave a title's meaning as it is.
_PLAIN = _LABELS | _set(
    "of the in mean average avg pore water groundwater seepage linear interstitial flow hydraulic "
    "horizontal saturated effective eff kinematic mobile x m cm mm ft d s day yr percent"
)
_MOBILE = _set("effective eff kinematic mobile ne neff e")
_CUMULATIVE = _set("cumulative cumulated cumul cum accumulated running sum")
_DARCY = _set("darcy darcian superficial discharge filter")
_VERTICAL = _set("vertical vert kz kv")
# With one of these a column is about the quantity, and does not hold it.
_ABOUT = _set(
    "error err uncertainty std stdev sd deviation variance var cv electrical electric thermal ratio"
)
_LOGARITHM = re.compile(r"(?<![a-z])(?:log|ln|lg)[\d\s_(]*(?:k|hydr|cond|perm|v)|log_?10", re.I)
_VOLUME_RATE = re.compile(r"(?<![a-z])(?:c?m\^?[3³]|ft\^?[3³]|l) ?/ ?(?:s|min|h|d)", re.I)
_TOTALS = _set(
    "total totals tot subtotal sum sums overall summe gesamt insgesamt totaal totale somme suma σ"
)
_STATISTICS = _set(
    "mean average avg median min minimum max maximum std stdev sd deviation variance range count "
    "all whole entire combined ave mittel mittelwert moyenne media promedio"
)
_FILLERS = _PLAIN | _set(
    "weighted arithmetic geometric harmonic standard dev grand aquifer profile value values"
)


@dataclass(frozen=True)
class Meaning:
    """What a column holds. Among columns that hold the same, the lowest `doubt` wins."""

    quantity: str
    doubt: int = 0


def words_of(title: str) -> list[str]:
    """The words without accents, units and capitals. "PoreVelocity" has two."""
    bare = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", re.sub(r"[(\[].*?(?:[)\]]|$)", " ", title))
    letters = unicodedata.normalize("NFKD", bare).casefold()
    return re.findall(r"[^\W\d_]+", "".join(c for c in letters if not unicodedata.combining(c)))


def meaning_of(title: str) -> Meaning | None:
    """None for a title that tells nothing."""
    words = words_of(title)
    # Brackets hold units, but also such words as in "thickness (cumulative)".
    every = set(words_of(re.sub(r"[()\[\]]", " ", title)))
    nouns = [_NOUNS[word] for word in words if word in _NOUNS]
    symbol = next(
        (_SYMBOLS.get(word) for word in words if word in _SYMBOLS or word not in _PLAIN), None
    )
    end = next((_ENDS[word] for word in sorted(every) if word in _ENDS), None)
    if every & _ABOUT or _LOGARITHM.search(title) or _VOLUME_RATE.search(title):
        return Meaning(OTHER)
    if {"water", "content"} <= every:
        return Meaning(POROSITY, 4)  # a column titled as a porosity comes first
    if {"specific", "discharge"} <= every:
        return Meaning(FLUX)
    if end and set(nouns or [symbol or DEPTH]) == {DEPTH}:
        # In "depth to top" the "to" is no end.
        return Meaning(TOP if every & {"top", "upper"} else end)
    if not nouns and not symbol:
        return Meaning(LABEL) if words and set(words) <= _LABELS else None
    if len(set(nouns) - {DEPTH}) > 1:
        return Meaning(OTHER)
    quantity = next((noun for noun in nouns if noun != DEPTH), DEPTH) if nouns else str(symbol)
    if quantity == THICKNESS and every & _CUMULATIVE:
        return Meaning(RUNNING)
    if quantity in (VELOCITY, CONDUCTIVITY, FLUX) and every & (_VERTICAL | _CUMULATIVE):
        return Meaning(OTHER)
    if quantity == VELOCITY and every & _DARCY:
        return Meaning(FLUX)
    extra = {word for word in words if word not in _NOUNS and word not in _SYMBOLS}
    doubt = (3 if extra - _PLAIN else bool(extra)) + (not nouns)
    return Meaning(quantity, -1 if quantity == POROSITY and every & _MOBILE else doubt)


def is_unknown(title: str) -> bool:
    """Whether a title that has no meaning here says more than "layer" and a unit."""
    plain = _PLAIN | {"height", "width", "value"}
    return any(map(str.isdigit, title)) or not set(words_of(title)) <= plain


def is_total(label: str) -> bool:
    """Whether a row's label says that it sums others up."""
    return bool(_TOTALS & set(words_of(label)[:1])) or (
        is_statistic(label) and bool(_TOTALS & set(words_of(label)))
    )


def is_statistic(label: str) -> bool:
    """Whether a label is one such as "weighted mean", unlike "average sand"."""
    words = {word for word in words_of(label) if word not in _NOUNS}
    return bool(words & (_TOTALS | _STATISTICS)) and words <= _TOTALS | _STATISTICS | _FILLERS
