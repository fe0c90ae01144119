"""The MQ arithmetic coder (Annex C).

It builds each codeword segment as one long binary number, 32 bits at a time, with no branch on the data, and settles
the carries at the end. `cuts` then makes bytes of it, in which a decoder reads the same number as from the standard's
byte-at-a-time encoder. A raw segment (D.6) is kept in the same words.

A symbol is `context << 1 | bit`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy import uint64

from vtlab.chain.compiled import helper, inlined, int64, returns_view
from vtlab.vt_encoder.blocks.contexts import CONTEXT_COUNT, RUN_CONTEXT, UNIFORM_CONTEXT
from vtlab.vt_encoder.blocks.intrinsics import leading_zeros, pick

# Table C.2: Qe, the next state after an MPS, the next after an LPS, and whether an LPS swaps the MPS.
# fmt: off
STATES = (
    (0x5601, 1, 1, 1), (0x3401, 2, 6, 0), (0x1801, 3, 9, 0), (0x0AC1, 4, 12, 0), (0x0521, 5, 29, 0),
    (0x0221, 38, 33, 0), (0x5601, 7, 6, 1), (0x5401, 8, 14, 0), (0x4801, 9, 14, 0), (0x3801, 10, 14, 0),
    (0x3001, 11, 17, 0), (0x2401, 12, 18, 0), (0x1C01, 13, 20, 0), (0x1601, 29, 21, 0), (0x5601, 15, 14, 1),
    (0x5401, 16, 14, 0), (0x5101, 17, 15, 0), (0x4801, 18, 16, 0), (0x3801, 19, 17, 0), (0x3401, 20, 18, 0),
    (0x3001, 21, 19, 0), (0x2801, 22, 19, 0), (0x2401, 23, 20, 0), (0x2201, 24, 21, 0), (0x1C01, 25, 22, 0),
    (0x1801, 26, 23, 0), (0x1601, 27, 24, 0), (0x1401, 28, 25, 0), (0x1201, 29, 26, 0), (0x1101, 30, 27, 0),
    (0x0AC1, 31, 28, 0), (0x09C1, 32, 29, 0), (0x08A1, 33, 30, 0), (0x0521, 34, 31, 0), (0x0441, 35, 32, 0),
    (0x02A1, 36, 33, 0), (0x0221, 37, 34, 0), (0x0141, 38, 35, 0), (0x0111, 39, 36, 0), (0x0085, 40, 37, 0),
    (0x0049, 41, 38, 0), (0x0025, 42, 39, 0), (0x0015, 43, 40, 0), (0x0009, 44, 41, 0), (0x0005, 45, 42, 0),
    (0x0001, 45, 43, 0), (0x5601, 46, 46, 0),
)
# fmt: on

# The interval A and each Qe sit in the top 16 bits of a word, so renormalising is a count of leading zeros.
_TOP = 48
_QE_MASK = uint64(0xFFFF << _TOP)
_WORD_MASK = uint64(0xFFFFFFFF)
_ONE, _BYTE = uint64(1), uint64(0xFF)
_INTERVAL, _CODE, _HELD_BITS, _WORD_COUNT, _SEGMENT, _BITS_BEFORE = range(6)
_CLOSING_WORDS = 3  # a segment's last bits, and its filling
_RAW_FILLING = uint64(0x55555555)  # D.6


def _state_word(state: int, mps: int) -> int:
    """Qe, over a low byte whose XOR with a coded bit indexes _NEXT and ends in 1 for an LPS."""
    return STATES[state][0] << _TOP | state << 2 | mps << 1 | mps


_NEXT = np.array(
    [
        word
        for _, after_mps, after_lps, swaps in STATES
        for mps in (0, 1)
        for word in (_state_word(after_mps, mps), _state_word(after_lps, mps ^ swaps))
    ],
    uint64,
)
_FIRST_STATES = {0: 4, RUN_CONTEXT: 3, UNIFORM_CONTEXT: 46}  # Table D.7
_INITIAL = np.array([_state_word(_FIRST_STATES.get(c, 0), 0) for c in range(CONTEXT_COUNT)], uint64)


class Coder(NamedTuple):
    registers: np.ndarray
    contexts: np.ndarray
    words: np.ndarray  # 32 bits of the number in each, and above them a carry into the word before
    first_words: np.ndarray  # of each segment


def new_coder(most_symbols: int, most_segments: int) -> Coder:
    words = np.empty(most_symbols // 2 + (_CLOSING_WORDS + 1) * most_segments, uint64)
    return Coder(np.empty(6, uint64), np.empty(CONTEXT_COUNT, uint64), words, np.zeros(most_segments + 1, np.int64))


@helper
def reset(coder: Coder) -> None:
    registers = coder.registers
    registers[_WORD_COUNT], registers[_SEGMENT], registers[_BITS_BEFORE] = 0, 0, 0
    for context in range(CONTEXT_COUNT):
        coder.contexts[context] = _INITIAL[context]


@inlined
def begin_segment(coder: Coder, raw: bool) -> None:
    registers = coder.registers
    registers[_INTERVAL], registers[_CODE] = uint64(0x8000) << _TOP, 0
    registers[_HELD_BITS] = 0 if raw else 15


@helper
def encode(coder: Coder, symbols: np.ndarray, count: int) -> None:
    registers, contexts, words, _ = coder
    interval, code = registers[_INTERVAL], registers[_CODE]
    held, written = registers[_HELD_BITS], registers[_WORD_COUNT]
    for i in range(count):
        symbol = uint64(symbols[i])
        state = contexts[symbol >> 1]
        outcome = (state ^ (symbol & _ONE)) & _BYTE
        is_lps = (outcome & _ONE) != 0
        qe = state & _QE_MASK
        rest = interval - qe
        # With the conditional exchange (C.2.5), an MPS takes the larger part and an LPS the smaller.
        takes_qe = (rest < qe) != is_lps
        interval = pick(takes_qe, qe, rest)
        code += pick(takes_qe, uint64(0), state >> _TOP)
        shift = leading_zeros(interval)
        contexts[symbol >> 1] = pick(int64(interval) < 0, state, _NEXT[outcome])
        interval <<= shift
        code <<= shift
        held += shift
        if held >= uint64(48):
            held -= uint64(32)
            words[written] = code >> held
            written += _ONE
            code &= (_ONE << held) - _ONE
    registers[_INTERVAL], registers[_CODE] = interval, code
    registers[_HELD_BITS], registers[_WORD_COUNT] = held, written


@inlined
def raw_state(coder: Coder) -> tuple[uint64, uint64, uint64]:
    """A word that ends in the bits not yet stored, their number (under 32), and the index of the word they go to."""
    return coder.registers[_CODE], coder.registers[_HELD_BITS], coder.registers[_WORD_COUNT]


@inlined
def set_raw_state(coder: Coder, code: uint64, held: uint64, written: uint64) -> None:
    coder.registers[_CODE], coder.registers[_HELD_BITS], coder.registers[_WORD_COUNT] = code, held, written


@helper
def mark(coder: Coder) -> int:
    """A place to cut: the bits in all segments so far, over the last 16 bits of the interval's top."""
    registers = coder.registers
    top = registers[_CODE] + (registers[_INTERVAL] >> _TOP)
    words = int64(registers[_WORD_COUNT]) - coder.first_words[registers[_SEGMENT]]
    return (int64(registers[_BITS_BEFORE] + registers[_HELD_BITS]) + 32 * words) << 16 | int64(top) & 0xFFFF


@helper
def end_segment(coder: Coder, raw: bool) -> None:
    """Choose the number in the last interval that ends soonest in endless ones, and settle its carries."""
    registers, _, words, first_words = coder
    held, count, segment = int64(registers[_HELD_BITS]), int64(registers[_WORD_COUNT]), int64(registers[_SEGMENT])
    if raw:
        words[count] = (registers[_CODE] << 32 | _RAW_FILLING) >> held & _WORD_MASK
        words[count + 1], words[count + 2] = _RAW_FILLING, _RAW_FILLING
    else:
        code = registers[_CODE] | uint64(0xFFFF)
        if code >= registers[_CODE] + (registers[_INTERVAL] >> _TOP):
            code -= uint64(0x8000)
        code = ((code + _ONE) << (48 - held)) - _ONE
        words[count], words[count + 1] = code >> 16, (code << 16 | uint64(0xFFFF)) & _WORD_MASK
        words[count + 2] = _WORD_MASK
        for i in range(count, first_words[segment], -1):
            words[i - 1] += words[i] >> 32
            words[i] &= _WORD_MASK
    registers[_BITS_BEFORE] = mark(coder) >> 16
    registers[_WORD_COUNT], registers[_SEGMENT] = count + _CLOSING_WORDS, segment + 1
    first_words[segment + 1] = count + _CLOSING_WORDS


@returns_view
def segment_words(coder: Coder, segment: int) -> np.ndarray:
    return coder.words[coder.first_words[segment] : coder.first_words[segment + 1]]
