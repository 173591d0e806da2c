"""The words that head the columns, and label the lines, of a file of holdings."""

import re

from cvxport.files.cells.numbers import CURRENCY
from cvxport.files.layout.words import SYMBOLS, plain

NAMES = (*SYMBOLS, "symbols", "tickers", "assets", "wertpapier", "symbole", "produkt", "product")
#: Each kind of amount, with its headers best first.
MONEY = [
    "value", "marketvalue", "currentvalue", "mktval", "mktvalue", "positionvalue", "totalvalue", "curval",
    "endingvalue", "mv", "balance", "wert", "kurswert", "marktwert", "betrag", "valeur", "valorisation", "montant",
    "valor", "importe", "valore", "controvalore", "waarde",
]  # fmt: skip
SHARES = [
    "shares", "quantity", "qty", "units", "sharesheld", "numberofshares", "noofshares", "shareqty", "sharequantity",
    "pos", "stück", "stueck", "stk", "stückzahl", "anzahl", "bestand", "menge", "quantité", "cantidad", "títulos",
    "quantità", "quantidade", "aantal", "antal", "数量",
]  # fmt: skip
WEIGHTS = [
    "weight", "weights", "weighting", "allocation", "percent", "percentage", "pct", "ofaccount", "ofportfolio",
    "ofnetassets", "gewicht", "gewichtung", "anteil", "poids", "peso",
]  # fmt: skip
#: These may be money, or a number of shares.
EITHER = ["amount", "holding", "holdings", "position"]
PRICES = [
    "lastprice", "currentprice", "marketprice", "markprice", "closeprice", "shareprice", "last", "ltp", "close",
    "price", "kurs",
]  # fmt: skip

_TOTAL = re.compile(
    r"((account|grand|portfolio|positions?|sub)["
    r" -]?)?(totals?|sum|summe|gesamt(summe|wert)?|totale|totaal)"
    r"( (value|portfolio|account|holdings|positions|assets|market"
    r" value|cash|securities|equities|stocks|for .*))?"
    r"\W*",
    re.IGNORECASE,
)
#: A header that has one of these among its words counts shares, and one of the next holds no amount
#: at all.
_COUNTING = frozenset(["shares", "qty", "quantity", "units"])
_NO_AMOUNT = frozenset(
    ["cost", "price", "gain", "loss", "profit", "change", "yield", "return", "dividend", "rate"]
)
_SCALES = {1e3: r"(?<![\d.,])000s?\b|thousands|\btsd\b", 1e6: r"millions|\bmio\b|[$€£]mm?\b"}


def rank_in(header: str, words: list[str] | tuple[str, ...]) -> int | None:
    """The place of a header among these words, whatever its unit; 'Qty (Quantity)' goes by either
    part.
    """
    spellings = [
        header,
        re.sub(rf"\(.*?\)|\b(in )?{CURRENCY}\W*$|^{CURRENCY}\W", "", header),
        *re.findall(r"\((.*?)\)", header),
    ]
    return min((words.index(word) for word in map(plain, spellings) if word in words), default=None)


def is_heading(cell: str) -> bool:
    return rank_in(cell, (*NAMES, *MONEY, *SHARES, *WEIGHTS, *EITHER)) is not None


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def is_currency_balance(label: str, cells: list[str]) -> bool:
    """True of a fund's line 'USD, USD CASH', whatever price it quotes."""
    return bool(re.fullmatch(CURRENCY, label)) and f"{label} cash".casefold() in map(
        str.casefold, cells
    )


def counts_shares(header: str) -> bool:
    """True of 'shares_owned' and 'NumShares', and not of 'Value of shares'."""
    words = _words(header)
    return bool(words & _COUNTING) and not words & {*MONEY, *WEIGHTS, *_NO_AMOUNT}


def is_no_amount(header: str) -> bool:
    return bool(_words(header) & _NO_AMOUNT)


def scale_of(header: str) -> float:
    """1000 for 'Value ($000)'."""
    return next(
        (scale for scale, pattern in _SCALES.items() if re.search(pattern, header, re.IGNORECASE)),
        1.0,
    )


def _words(header: str) -> set[str]:
    return set(re.split(r"[\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()))
