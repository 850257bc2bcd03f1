"""The names of months and weekdays in the usual European languages."""

import unicodedata

_LANGUAGES = {
    "en": "january february march april may june july august september october november december",
    "pt": "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "es": "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "de": "januar/janner februar marz/mrz/maerz april mai juni juli august september oktober november dezember",
    "fr": "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "it": "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "nl": "januari februari maart/mrt april mei juni juli augustus september oktober november december",
    "da no sv": "januari februari marts april maj juni juli augusti september oktober november desember",
    "ro": "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie decembrie",
    "pl": "styczen/stycznia luty/lutego marzec/marca kwiecien/kwietnia maja czerwiec/czerwca lipiec/lipca "
    "sierpien/sierpnia wrzesien/wrzesnia pazdziernika listopada grudzien/grudnia",
    "cs": "leden/ledna unora brezen/brezna duben/dubna kveten/kvetna cerven/cervna cervenec/cervence "
    "srpen/srpna zari rijen/rijna listopadu prosinec/prosince",
    "fi": "tammikuuta helmikuuta maaliskuuta huhtikuuta toukokuuta kesakuuta heinakuuta elokuuta syyskuuta "
    "lokakuuta marraskuuta joulukuuta",
}
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
WEEKDAYS = frozenset(name[:length] for name in _WEEKDAYS.split() for length in (3, 4, 5, len(name)))


def _by_beginning() -> dict[str, int]:
    found: dict[str, set[int]] = {}
    for names in _LANGUAGES.values():
        for month, forms in enumerate(names.split(), 1):
            for name in forms.split("/"):
                for length in range(3, len(name) + 1):
                    found.setdefault(name[:length], set()).add(month)
    # "jui" could be June or July. These two also begin another month's name, but are never short for it.
    return {name: min(months) for name, months in found.items() if len(months) == 1} | {"mar": 3, "cerven": 6}


MONTHS = _by_beginning()
"""By a name or its first three or more letters, as `without_accents` gives them."""


def without_accents(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(letter for letter in letters if not unicodedata.combining(letter))
