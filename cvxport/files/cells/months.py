"""The names of the months, in the languages that are written in Latin letters most often."""

import functools
import unicodedata

_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari styczen stycznia ocak",
    "february februar fevrier febrero febbraio fevereiro februari luty lutego subat",
    "march marz maerz mrz mars marzo marco maart mrt marts marzec marca mart",
    "april avril abril aprile kwiecien kwietnia nisan",
    "may mai mayo maggio maio mei maj maja mayis",
    "june juni juin junio giugno junho czerwiec czerwca haziran",
    "july juli juillet julio luglio julho lipiec lipca temmuz",
    "august aout agosto augustus augusti sierpien sierpnia agustos",
    "september septembre septiembre settembre setembro wrzesien wrzesnia eylul",
    "october oktober octobre octubre ottobre outubro pazdziernik pazdziernika ekim",
    "november novembre noviembre novembro listopad listopada kasim",
    "december dezember decembre diciembre dicembre dezembro grudzien grudnia aralik",
)
#: No language shortens a month to fewer letters.
SHORTEST = 3


@functools.lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """1 to 12, for a name or for a beginning that only one month has.

    >>> month_number("Mrz"), month_number("déc."), month_number("jui")
    (3, 12, None)
    """
    letters = unicodedata.normalize("NFKD", word.casefold().replace("ı", "i").rstrip("."))
    start = "".join(letter for letter in letters if not unicodedata.combining(letter))
    months = [
        month
        for month, names in enumerate(_NAMES, 1)
        if any(name.startswith(start) for name in names.split())
    ]
    return months[0] if len(months) == 1 and len(start) >= SHORTEST else None
