"""What a column's name says of its role, in English, Portuguese and Spanish."""

import enum
import re
from collections.abc import Iterable

from geoxr.intake.cells.headers import fold, split_units


class Role(enum.Enum):
    """What a column is for."""

    HARVEST = enum.auto()
    MEASUREMENT = enum.auto()
    COVARIATE = enum.auto()
    UNCLEAR = enum.auto()
    TREATMENT = enum.auto()
    DOSE = enum.auto()
    BLOCK = enum.auto()
    EXPOSURE = enum.auto()
    RECORD = enum.auto()


FACTORS = (Role.TREATMENT, Role.DOSE, Role.BLOCK)

# A harvest by its usual names, the likeliest first. The last are a harvester's raw readings.
_HARVESTS = (
    r"\w*(yield|yld)\w*",
    r"prod(?!u(ct|cto|to|tor|ctor|cer)$)\w*",
    r"rend\w*|rinde|rto|rdto|ertrag\w*",
    r"grains?|graos?|granos?|(bio)?mass|(bio)?mass?a",
    r"flow|flw|fluxo|flujo",
)
# These settle the role if they are any word of a name. The first that matches counts.
_WORDS = {
    Role.RECORD: (
        "id|fid|objectid|code|codigo|cod|flag|status|serial|gps|utc|timestamp|date|fecha|"
        "heading|hdng|track|trck|rumbo|swath|swth|pass|passada|pasada|censored|"
        "lat|latitude?|lon|longitude|easting|northing|speed|spd|velocidade?|satellites|[hpv]dop"
    ),
    Role.TREATMENT: (
        "treat(ment)?s?|trt|trat(amento|amiento)?s?|variet(y|e)|variedade?|cultivar|"
        "geno(type|tipo)?|hybrid|hibrido|entry|linhagem|accession|acesso|clone?"
    ),
    Role.DOSE: (
        "dose|doses|dosis|dosage|dosagem|applied|appld|apd|aplicad[oa]|rx|prescri\\w+|tgt|"
        "fert|fertili[sz](er|ante|acion|acao)|adub(o|acao)|abono|urei?a|"
        "[npk]rate|seedrate|seeding|semeadura|siembra"
    ),
    Role.BLOCK: "reps?|repl(icate|ication|ica)?|repeti(cao|cion|tion)|i?block|blk|bloco|bloque",
    Role.EXPOSURE: (
        "exposure|exposicao|exposicion|effort|esforco|esfuerzo|duration|durtn|duracao|duracion|"
        "time|tiempo|tempo|examined|inspected|sampled|avaliad[ao]s|evaluad[ao]s|"
        "amostrad[ao]s|muestread[ao]s"
    ),
    Role.COVARIATE: (
        "elev|elevation|elevacao|elevacion|altitude?|altitud|alt|cota|dem|slope|declividade|"
        "pendiente|aspect|twi|moist\\w*|mostr|umidade|humedad|"
        "b\\d[\\da]|band\\d*|banda\\d*|g?ndvi|ndre|evi|savi"
    ),
}
# These settle it only as the whole name: "total" is an exposure, and "total N" is not.
_WHOLE = {
    Role.RECORD: (
        "(plot|parcela|sample|amostra|muestra|point|ponto|punto|site|obs|load|field|talhao|lote)"
        "(no|nr|num|number)?|row|col|column|coluna|columna|linha|fila|range|bed|long|x|y|"
        "year|yr|ano|season|safra|campana|zafra|month|mes|day|dia|data|hora|index|order|ordem|"
        "orden|dist|distance|distancia|dstnc\\w?|distin|width|largura|ancho|interval|header|"
        "train|test|set|fold|strat|stratum|estrato|zone|zona|region|regiao|class|classe|clase"
    ),
    Role.TREATMENT: "gen|var|line|linea|material|entrada",
    Role.DOSE: (
        "(target|seed|[npk]|p2o5|k2o|nitrogen|lime|app)?(rate|taxa|tasa)(de)?"
        "([npk]|alvo|sementes?|semillas?|aplicacao|aplicacion)?(kg|lbs?|t|l)?(ha|ac)?"
    ),
    Role.EXPOSURE: (
        "seconds?|segundos|minut[eo]s|hours|horas|trap(days|nights)|(plot)?area(m2|ha)?|total|"
        "trials|samplesize"
    ),
}
_MEASURED = re.compile(
    "counts?|contagem|conteo|recuento|score|nota|severi(ty|dade?)|inciden(ce|cia)|damaged?|"
    "danos?|height|altura|weight|peso|larva[es]|weeds|insects|insetos|insectos"
)
_WORD = re.compile(r"[^\W_]+")
_CAMEL = re.compile(r"(?<=[a-z]{2})(?=[A-Z])")


def named_role(name: str) -> Role | None:
    """The role that a name gives away, if any.

    >>> [named_role(name).name for name in ("Rto", "DosisN", "Repetição", "yld_vl_d", "GPS time")]
    ['HARVEST', 'DOSE', 'BLOCK', 'HARVEST', 'RECORD']
    >>> named_role("infiltration rate"), named_role("total N")
    (None, None)
    """
    words = _words(name)
    for role in _WORDS:
        if any(re.fullmatch(_WORDS[role], word) for word in words):
            # "Dry yield at 13% moisture" is a harvest, and "grain moisture" is not.
            return Role.HARVEST if role is Role.COVARIATE and harvest_rank(name) < 3 else role
        if role in _WHOLE and re.fullmatch(_WHOLE[role], "".join(words)):
            return role
    if harvest_rank(name) < len(_HARVESTS):
        return Role.HARVEST
    return Role.MEASUREMENT if any(map(_MEASURED.fullmatch, words)) else None


def harvest_rank(name: str) -> int:
    """0 for the likeliest name of a harvest, and more for others."""
    words = _words(name)
    found = (any(re.fullmatch(each, word) for word in words) for each in _HARVESTS)
    return next((rank for rank, named in enumerate(found) if named), len(_HARVESTS))


def is_flow(name: str, others: Iterable[str]) -> bool:
    """Whether a harvest is a harvester's raw reading: a flow, or a mass beside its distance."""
    travelled = any(re.fullmatch("dist|distance|distancia", fold(other)) for other in others)
    return harvest_rank(name) == len(_HARVESTS) - 1 or (fold(name) == "mass" and travelled)


def _words(name: str) -> list[str]:
    return [fold(word) for word in _WORD.findall(_CAMEL.sub(" ", split_units(name)[0]))]
