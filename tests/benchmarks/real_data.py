"""The error of a closed-loop survey's map against the real Osborne aeromagnetic data."""

import numpy as np

from tests.support.osborne import survey_a_crop


def run(folder, shared):
    area, track, real_nt, mapped_nt = survey_a_crop(shared, folder, 10_000, 80_000, 20)
    print(f"{track.length / 1000:.1f} km driven; inside the site: {area.covers(track)}", end="; ")
    print(f"nearest the edge: {track.distance(area.boundary):.0f} m")
    print(f"at {len(real_nt):,} real readings, whose standard deviation is {real_nt.std():.1f} nT:", end=" ")
    print(f"RMSE {np.sqrt(np.mean((mapped_nt - real_nt) ** 2)):.1f} nT")
