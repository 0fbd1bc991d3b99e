"""The words of product names, in English and German, and the exchanges' codes."""

import re


def _by_word(spellings: dict[str, str]) -> dict[str, str]:
    return {word: meaning for meaning, words in spellings.items() for word in words.split()}


LOADS = _by_word(
    {
        "base": "base baseload baseprice basepreis grundlast bl bsld deb ftb fwb swb fpb ffb fdb",
        "peak": "peak peakload peakprice peakpreis spitzenlast spitze pl pk onpeak dep ftk",
    }
)
COMMODITIES = _by_word(
    {
        "power": "power strom electricity elektrizität phelix strompreis",
        "gas": "gas erdgas natgas naturalgas gaspreis gasprice",
        "co2": "co2 eua euas feua carbon emission emissions emissionen emissionsrechte allowance "
        "allowances ets",
    }
)
HUBS = _by_word(
    {
        "TTF": "ttf tfm",
        "THE": "the ncg",
        "Gaspool": "gaspool gpl",
        "CEGH": "cegh",
        "PVB": "pvb fge",
        **{hub.upper(): hub for hub in ("nbp", "peg", "psv", "ztp", "etf")},
    }
)
COUNTRIES = _by_word(
    {
        "DE": "de ger german germany deutschland deutsch deutscher delu deb dep ede fdb",
        "AT": "at austria austrian österreich",
        "FR": "fr french france frankreich ffb",
        "NL": "nl dutch netherlands niederlande",
        "BE": "be belgian belgium belgien",
        "CH": "ch swiss switzerland schweiz",
        "IT": "it italian italy italien",
        "ES": "es spanish spain spanien ftb ftk fwb swb",
        "PT": "pt portuguese portugal fpb",
        "GB": "gb uk british britain",
        "CZ": "cz czech tschechien",
        "HU": "hu hungarian hungary ungarn",
        "SK": "sk slovak slovakian slovakia",
        "RO": "ro romanian romania",
        "Poland": "polish poland polen",
        "Nordic": "nordic nordics",
    }
)
JOINT_MARKETS = ({"DE", "AT"}, {"ES", "PT"}, {"CZ", "SK"}, {"THE", "Gaspool"})
"""Any other two side by side, as in DE-FR, are the difference between them."""
LENGTHS = {
    word: int(months)
    for word, months in _by_word(
        {
            "1": "m month months monthly mth monat monate monatlich monatsfuture monatsprodukt",
            "3": "q quarter quarters quarterly qtr quartal quartale quartalsfuture quartalsprodukt",
            "6": "s season seasons seasonal saison saisons semester",
            "12": "y yr year years yearly annual cal calendar jahr jahre jährlich kalenderjahr "
            "jahresfuture jahresprodukt",
        }
    ).items()
}
OTHERS = {
    kind: re.compile(rf"(?<![^\W\d])(?:{pattern})(?![^\W\d])")
    for kind, pattern in {
        "off-peak": r"off[- ]?peak(?:load)?|nebenzeit|schwachlast",
        "weeks": r"w(?:ee)?k[- ]?ends?|wknd|wochenenden?|weeks?|weekly|wochen?|wk|[ck]w(?= ?\d)"
        r"|w(?=\d\d?[-/ ]\d)|^we?$|^we(?= ?\d)|(?<=base )we?$|(?<=peak )we?$|w(?=\+\d)"
        r"|we(?= \d\d[a-z]{3})|(?:(?<=\d\d)|(?<=\d\d[-/ ]))[ck]?we?(?=\d\d?\b)",
        "days": r"days?|daily|tage?|da|wd|spot|saturday|sunday|^d$|d(?=\+\d)|(?<=base )d$"
        r"|(?<=peak )d$|(?:mon?|tue?|wed?|thu?|fri?|sat?|sun?)"
        r"(?=\.?,? ?\d\d?(?:[-. ]?[a-z]{3}[-. ]?|[/.]\d\d?[/.])\d\d)",
        "parts of months": r"bo ?[mw]|bal(?:ance)?(?: of)?[- ]?(?:month|mo|week)|restmonat",
        "other hours": r"(?:extended|super|sun|solar|evening)[- ]?peak|overnight|block ?\d"
        r"|fahrplan|shaped",
        "options": r"options?|optionen|call|put|cap|floor|^[cp]$",
        "spreads": r"spreads?|spark|epads?|cfds?|differentials?|sy[a-z]{3,4}(?= [bp]l )"
        r"|sy(?:arh|ber|cph|hel|kri|lul|mal|osl|rig|sto|sun|tal|trh|tro)[a-z]*",
        "other commodities": r"coal|kohle|api ?[24]|brent|wti|oil|öl|gasoil|lng|jkm|uka|euaa|cer"
        r"|go ?o|hkn|wind|solar|ets[- ]?(?:2|ii)(?!\d)|nehs|behg|fts|ppa",
    }.items()
}
"""What is traded beside the products that plans hold."""
BALANCE = re.compile(
    r"(?<![^\W\d])(?:bo ?m|bal(?:ance)?(?: of)?[- ]?(?:month|mo)|restmonat)(?![^\W\d])"
)
FILLERS = frozenset(
    re.split(
        r"\s+",
        """future futures fut f forward forwards fwd swap financial physical fin phys load last
        natural energy energie eex ice endex ecx otc otf nasdaq pegas contract contracts kontrakt
        product produkt delivery lieferung lieferjahr terminmarkt termin price prices preis preise
        hub vtp nym omip pxe
        uhr h today heute aktuell settlement lu eu european for für of in and und e eur euro mwh""",
    )
)
"""Words that say nothing about a product."""

MONTH_CODES = "fghjkmnquvxz"
EEX_AREAS = {"de": "DE", "f1": "DE/AT", "at": "AT", "f7": "FR", "fd": "IT", "fe": "ES"}
EEX_AREAS |= {"q0": "NL", "q1": "BE", "fc": "CH", "f9": "HU", "fx": "CZ"}
EEX_HUBS = {"g0": "THE", "g2": "Gaspool", "g3": "TTF", "g5": "PEG", "g8": "CEGH"}
