"""The words with which people and spreadsheets label a row of totals or means."""

from __future__ import annotations

import functools
import re
import unicodedata
from typing import NamedTuple

_MOST_WORDS = 5  # more is a remark
_LONGEST_LABEL = 60


def _words(text: str) -> list[str]:
    """Without letter case, accents or punctuation."""
    bare = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    return re.findall(r"[^\W_]+", bare.replace("∑", "σ"))


_SUMS = """total totals tot subtotal subtotals grandtotal sum sums Σ totale totali subtotale totales totaux totais
    somme somma suma soma gesamt gesamtsumme gesamtergebnis insgesamt summe zwischensumme ergebnis teilergebnis
    totaal subtotaal eindtotaal som summa totalt totalsumma delsumma ialt yhteensä razem ogółem celkem součet spolu
    összesen összeg végösszeg toplam ukupno jumlah tổng σύνολο итого итог всего сумма разом всього المجموع مجموع
    合計 合计 総計 總計 总计 小計 小计 総和 总和 集計 汇总 합계 총계 소계 총합계"""
_MEANS = """mean means average averages avg median mittel mittelwert durchschnitt gesamtmittelwert moyenne media
    promedio gemiddelde gemiddeld medel medelvärde gennemsnit gjennomsnitt keskiarvo średnia průměr átlag ortalama
    среднее середнє المتوسط 平均 平均値 平均值 평균"""
# These name real conditions as often as summaries.
_LOOSE = """all overall pooled combined both summary everyone alle tous tout todos tutti все 全体 全部 전체
    sd std stdev se sem min max count n"""
_FILLERS = frozenset(_words("grand sub sous général generale complessivo geral genel общий of the all trials row"))
_KINDS = {word: kind for kind, text in (("loose", _LOOSE), ("mean", _MEANS), ("sum", _SUMS)) for word in _words(text)}


class Wording(NamedTuple):
    kind: str  # sum, mean or loose
    alone: bool  # "Grand total:", but not "Anna Total" or "total darkness"


@functools.lru_cache(maxsize=4096)
def wording(cell: str) -> Wording | None:
    """How a cell suggests a summary, if it does."""
    words = _words(cell) if len(cell) <= _LONGEST_LABEL else []
    kinds = {_KINDS.get(word) for word in words} if len(words) <= _MOST_WORDS else set()
    for kind in ("mean", "sum", "loose"):
        if kind in kinds:
            return Wording(kind, all(word in _KINDS or word in _FILLERS for word in words))
    return None
