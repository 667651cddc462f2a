"""The keys of a survey that has all the live work on. The benchmarks of speed share them."""


def with_everything(changes, dipoles):
    """A learned model with levelling, the quality checks, picks, dipole fits and the map of the smallest object.

    The ground holds geology and so many buried objects. The sensor has a lag and a heading error for levelling to find.
    """
    sim = {
        "truth": "dipoles",
        "dipoles": dipoles,
        "geology_nt": 20.0,
        "undeclared_lag_s": 0.05,
        "undeclared_heading_error_nt": [1.0, 0.0, -1.0, 0.0],
    }
    return changes | {
        "model": None,
        "conditioning": {"level": True, "forward_m": 1.0},
        "targets": {"smallest": "105mm", "depth_m": 1.0, "height_m": 0.5, "extra_pass_share": 0.05},
        "sim": changes.get("sim", {}) | sim,
    }


def live_work(daemon):
    """In words, what a running daemon has done, as evidence that it was all on."""
    status, targets, model = (daemon.until(topic) for topic in ("status", "targets", "model"))
    assert status["picks"] and targets["total"] and model["fitted_to"]
    levelled = "levelled" if model["levelling"] else "too few to level"
    return f"{status['picks']} picks, {targets['total']} targets, a model of {model['fitted_to']} supports, {levelled}"
