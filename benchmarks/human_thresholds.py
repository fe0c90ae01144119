"""The model of visibility against people's published detection thresholds.

    python -m benchmarks.human_thresholds studies|left_out|luminance|fit human_thresholds.csv
    python -m benchmarks.human_thresholds modelfest|shifts

An error is 20·log10(the model's threshold / people's), in dB, so a positive one is unsafe. `modelfest` needs stimupy.
"""

import argparse
import functools
import multiprocessing

import numpy as np
import pandas as pd
import PIL.Image
from scipy import optimize

import vtlab
from benchmarks import human_stimuli
from benchmarks.human_stimuli import GREY_LIGHT, PPD, as_picture, read_thresholds
from vtlab.visibility.eye import EYE, PAPER_WHITE_CD_M2, Viewing
from vtlab.visibility.model import predict_visibility

UNSAFE_DB = 6
SPATIAL = EYE._fields[: EYE._fields.index("grey_bright_cd_m2")]
_NUDGE = 0.1  # of a constant's logarithm, for derivatives
_CAUTION_FROM_DB, _CAUTION_WEIGHT = 3.5, 2.0  # the fit counts an unsafe error more than a cautious one
_PRIOR_DB = 15  # what it costs to change a constant by a factor of e. It holds those that the rows leave free


def peak(reference, shown, eye=EYE, white_cd_m2=PAPER_WHITE_CD_M2, table="liu2020"):
    if (shown == shown[:, :, :1]).all():
        reference, shown = reference[:, :, :1], shown[:, :, :1]
    viewing = Viewing(PPD, white_cd_m2, eye)
    return predict_visibility(reference, shown, vtlab.load_table(table), 257, viewing=viewing).peak


def error_db(row, eye=EYE, at_own_luminance=False):
    """NaN for a stimulus that is out of gamut. A masker makes the model a little non-linear, so it is asked again."""
    white_cd_m2 = row.cd_m2 / GREY_LIGHT if at_own_luminance else PAPER_WHITE_CD_M2
    contrast = row.threshold
    for _ in range(3 if row.is_masked else 1):
        if (pair := human_stimuli.pictures(row._replace(threshold=contrast))) is None:
            return np.nan
        contrast /= peak(*pair, eye, white_cd_m2)
    return 20 * np.log10(contrast / row.threshold)


def errors_db(rows, eye=EYE, at_own_luminance=False):
    """Rows that differ only in luminance and threshold share one reading."""
    first_of_kind = {}
    for row in rows.itertuples():
        kind = row.Index if row.is_masked or at_own_luminance else str((row[2:6], row.ramp_deg, row.kS))
        if kind not in first_of_kind or np.isnan(first_of_kind[kind][1]):
            first_of_kind[kind] = row.threshold, error_db(row, eye, at_own_luminance)
        threshold, error = first_of_kind[kind]
        yield error + 20 * np.log10(threshold / row.threshold)


def error_array(rows, eye=EYE, at_own_luminance=False):
    return np.array(list(errors_db(rows, eye, at_own_luminance)))


def summary(errors):
    errors = errors.dropna()
    figures = {"count": len(errors), "bias": errors.mean(), "rms": np.sqrt(np.mean(errors**2))}
    return pd.Series(figures | {f"over {UNSAFE_DB} dB": (errors > UNSAFE_DB).sum()})


def print_by_study(rows, errors):
    rows = rows.assign(error=errors, ground=np.where(rows.is_masked, "masker", "flat"))
    for keys in (["ground", "study"], ["ground"]):
        print(rows.groupby(keys).error.apply(summary).unstack().round(1).to_string(), end="\n\n")


def studies(path):
    rows = read_thresholds(path)
    print_by_study(rows, error_array(rows))


def changed(eye, names, log_changes):
    return eye._replace(
        **{name: float(getattr(eye, name) * np.exp(x)) for name, x in zip(names, log_changes, strict=True)}
    )


def linearised(measure, eye, names):
    """What `measure` gives for the eye, and its derivatives by the logarithms of the named constants."""
    eyes = [eye, *(changed(eye, [name], [_NUDGE]) for name in names)]
    with multiprocessing.Pool() as pool:
        here, *nudged = pool.map(measure, eyes, chunksize=1)
    return here, (np.array(nudged) - here).T / _NUDGE


def best_changes(errors, slopes):
    known = np.isfinite(errors)

    def residuals(changes):
        moved = errors[known] + slopes[known] @ changes
        return np.concatenate([moved, _CAUTION_WEIGHT * np.maximum(0, moved - _CAUTION_FROM_DB), _PRIOR_DB * changes])

    return optimize.least_squares(residuals, np.zeros(slopes.shape[1])).x


def left_out(path):
    """Each study's errors, with the constants fitted again without it."""
    rows = read_thresholds(path).query("not is_masked")
    errors, slopes = linearised(functools.partial(error_array, rows), EYE, SPATIAL)
    held_out = errors.copy()
    for study in rows.study.unique():
        own = (rows.study == study).to_numpy()
        held_out[own] = error_array(rows[own], changed(EYE, SPATIAL, best_changes(errors[~own], slopes[~own])))
    print_by_study(rows, held_out)


def fit(path, rounds=2):
    """The constants for a flat field, starting from those in use. The table's gains are found again for each trial."""
    rows, eye = read_thresholds(path).query("not is_masked"), EYE
    for _ in range(rounds):
        errors, slopes = linearised(functools.partial(error_array, rows), eye, SPATIAL)
        eye = changed(eye, SPATIAL, best_changes(errors, slopes))
        print(summary(pd.Series(errors)).round(2).to_dict(), {n: float(f"{getattr(eye, n):.3g}") for n in SPATIAL})


def luminance(path):
    """For each stimulus that was measured at several luminances, the error of the change from its brightest one."""
    rows = read_thresholds(path, dimmest_cd_m2=0).query("not is_masked").sort_values("cd_m2")
    kinds = ["study", "shape", "colour", "cpd", "sigma_deg", "kS"]
    rows = rows[rows.groupby(kinds).cd_m2.transform("size") > 1]
    for label, at_own_luminance in (("ignoring luminance", False), ("allowing for it", True)):
        rows = rows.assign(error=error_array(rows, EYE, at_own_luminance))
        by_kind = rows.groupby(kinds)
        changes = (rows.error - by_kind.error.transform("last"))[rows.cd_m2 < by_kind.cd_m2.transform("last")]
        print(label, summary(changes).round(1).to_dict())


def modelfest():
    """43 stimuli and 16 observers that nothing was fitted to (Carney et al. 1999), as stimupy remakes them."""
    from stimupy.papers import modelfest as published

    errors = {}
    for name in published.__all__:
        if name == "GaborPatch10":  # 30 cycles a degree is too fine for these pixels
            continue
        made = getattr(published, name)()
        log_sensitivities = [values for key, values in made["experimental_data"].items() if key != "participants"]
        pattern = 2 * (np.asarray(made["img"], np.float32) - 0.5)
        side = round(len(pattern) * PPD / published.PPD)
        pattern = np.pad(PIL.Image.fromarray(pattern).resize((side, side), PIL.Image.Resampling.LANCZOS), 64)
        contrast = 10 ** -np.mean(log_sensitivities) * pattern[:, :, None] * np.ones(3)
        errors[name] = -20 * np.log10(peak(as_picture(0 * contrast), as_picture(contrast)))
    print(pd.Series(errors).round(1).to_dict(), summary(pd.Series(errors)).round(1).to_dict(), sep="\n")


def shifts():
    """The range of a thin pattern's reading as it moves by up to 15 pixels."""
    for name, profile in (("line", [1]), ("dipole", [1, -1]), ("wide dipole", [1, 1, 0, -1, -1]), ("edge", [1] * 64)):
        peaks = []
        for shift in range(16):
            contrast = np.zeros((256, 256, 3))
            contrast[64:192, 120 + shift : 120 + shift + len(profile)] = 0.1 * np.array(profile)[:, None]
            peaks.append(peak(as_picture(0 * contrast), as_picture(contrast)))
        print(f"{name}: {20 * np.log10(max(peaks) / min(peaks)):.1f} dB")


def main():
    parts = {part.__name__: part for part in (studies, left_out, luminance, fit, modelfest, shifts)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("data", nargs="*")
    given = parser.parse_args()
    parts[given.part](*given.data)


if __name__ == "__main__":
    main()
