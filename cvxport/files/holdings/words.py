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
    r"((account|grand|portfolio|positions?|sub)[ -]?)?(totals?|sum|summe|gesamt(summe|wert)?|totale|totaal)"
    r"( (value|portfolio|account|holdings|positions|assets|market value|for .*))?\W*",
    re.IGNORECASE,
)
#: Fidelity marks an account's cash fund with two stars.
_CASH = re.compile(
    rf"\W*({CURRENCY} ?)?(cash|bargeld|liquidität|liquidités|efectivo)"
    rf"( ?(&|and|balance|sweep|reserves?|equiv|invest|in |fund|\(|{CURRENCY}).*)?\W*"
    r"|pending activity|(\w\w\wxx|fcash|core)\*\*",
    re.IGNORECASE,
)
_MONEY_MARKET = re.compile(r"money market|cash sweep|deposit sweep", re.IGNORECASE)


def rank_in(header: str, words: list[str] | tuple[str, ...]) -> int | None:
    """The place of a header among these words, whatever its unit; 'Qty (Quantity)' goes by either part."""
    spellings = [header, re.sub(rf"\(.*?\)|\b(in )?{CURRENCY}\W*$", "", header), *re.findall(r"\((.*?)\)", header)]
    return min((words.index(word) for word in map(plain, spellings) if word in words), default=None)


def is_heading(cell: str) -> bool:
    return rank_in(cell, (*NAMES, *MONEY, *SHARES, *WEIGHTS, *EITHER)) is not None


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def is_cash(label: str, cells: list[str]) -> bool:
    return bool(_CASH.fullmatch(label)) or any(map(_MONEY_MARKET.search, cells))
