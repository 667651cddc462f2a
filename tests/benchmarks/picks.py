"""Picks against the anomalies of a real gradiometer survey, and against simulated dipoles."""

from tests.support.anomalies import gradiometer, simulated


def describe(tally):
    return (
        f"{tally.anomalies} anomalies, {tally.picks} picks: {tally.found_share:.1%} found, "
        f"{tally.false_picks} false picks, {tally.second_picks} second picks"
    )


def run(folder, shared):
    for pick_nt in (10.0, 8.0):
        print(f"field 28m9, pick_nt {pick_nt:g}:", describe(gradiometer(shared, pick_nt)))
    print("simulated:", describe(simulated(1, 500, 500)))
