"""Picks against the anomalies of a real gradiometer survey, and against simulated dipoles."""

from tests.support.anomalies import gradiometer, simulated

_TEXT = "{} anomalies, {} picks: {:.1%} found, {} false picks, {} second picks"


def run(folder, shared):
    for pick_nt in (10.0, 8.0):
        print(f"field 28m9, pick_nt {pick_nt:g}:", _TEXT.format(*gradiometer(shared, pick_nt)))
    print("simulated:", _TEXT.format(*simulated(1, 500, 500)))
