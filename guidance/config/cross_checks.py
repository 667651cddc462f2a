"""Find keys of different sections that do not go together. The schema checks each section on its own."""

from collections.abc import Iterator, Sequence

from guidance.config.choices import alternatives
from guidance.config.criteria import CRITERIA
from guidance.config.defaults import conditioning_of
from guidance.config.kinds import kinds_where
from guidance.config.schema import ModelSection, PlanSection, Sections, VehicleSection

_OR_OBJECT = "or the smallest object in [targets]"


def conflicts(sections: Sections) -> Iterator[str]:
    """Yield a message for each conflict. It names the place and the remedy."""
    model = sections.model or ModelSection()
    yield from _data_conflicts(sections, model)
    yield from _sensor_conflicts(sections)
    yield from _output_conflicts(sections)
    yield from _fleet_conflicts(sections)
    yield from _target_conflicts(sections)
    if sections.plan:
        yield from _plan_conflicts(sections, sections.plan, model)


def _data_conflicts(sections: Sections, model: ModelSection) -> Iterator[str]:
    """Prior data that the kind of model cannot use, and a swath that it cannot do without."""
    site = sections.site
    if not model.traits.counts_events:
        if site and (site.events or site.tracks):
            kinds = alternatives(kinds_where(lambda kind: kind.counts_events))
            yield f"[site] events and tracks: go with kind = {kinds} in [model]"
        return
    if site and site.prior:
        yield f'[site] prior: kind = "{model.kind}" takes earlier data as events and tracks'
    has_track = bool(sections.plan or (site and site.tracks))
    if has_track and not _has_swath(sections):
        needs = f"the width in which events are seen, {_OR_OBJECT}"
        yield f'[vehicle] swath_m: is missing; kind = "{model.kind}" needs {needs}'


def _sensor_conflicts(sections: Sections) -> Iterator[str]:
    magnetometer = sections.magnetometer
    if sections.conditioning.base_station and magnetometer and magnetometer.is_gradiometer:
        yield "[conditioning] base_station: does not go with two sensors, whose difference has no daily change"
    if sections.conditioning.level and not conditioning_of(sections).level:
        yield '[conditioning] level: goes with kind = "field", without log, background_m or support_value = "maximum"'
    if sections.gps and sections.gps.is_from_autopilot and not sections.mavlink:
        yield '[gps] port: "mavlink" needs a [mavlink] section; for a device of that name, write "./mavlink"'
    if magnetometer and magnetometer.port.startswith("gpsd://"):
        yield "[magnetometer] port: gpsd serves only [gps]"
    ports = [sensor.port for sensor in (sections.gps, magnetometer) if sensor]
    if _has_repeats([port for port in ports if port.startswith("udp://")]):
        yield "[gps] and [magnetometer] port: each needs a UDP port of its own"


def _output_conflicts(sections: Sections) -> Iterator[str]:
    """Outputs on a port that is in use. Only NMEA may go out on the wire that the GPS comes in by."""
    gps = sections.gps
    nmea = sections.nmea_out
    if gps and nmea and gps.port == nmea.port and "://" not in gps.port and gps.baud != nmea.baud:
        yield "[nmea_out] baud: should be that of [gps], whose port it shares"
    for name, output, other_devices in (
        ("nmea_out", nmea, [sections.magnetometer]),
        ("mavlink", sections.mavlink, [gps, sections.magnetometer, nmea]),
    ):
        if output and output.port in [device.port for device in other_devices if device]:
            yield f"[{name}] port: needs a port of its own"


def _fleet_conflicts(sections: Sections) -> Iterator[str]:
    fleet = sections.fleet
    if not fleet:
        return
    vehicle = sections.vehicle or VehicleSection()
    names = [entry.name for entry in fleet]
    addresses = [entry.address for entry in fleet if entry.address]
    if _has_repeats(names) or _has_repeats(addresses):
        yield "[[fleet]]: each vehicle needs a name and an address of its own"
    if sections.plan and sections.plan.drive_failed_again:
        yield "[plan] drive_failed_again: does not go with [[fleet]], whose vehicles keep all that they were told"
    if vehicle.name and vehicle.name not in names:
        yield f"[vehicle] name: {vehicle.name} is not in [[fleet]], which has {', '.join(names)}"
    if any(vehicle.drift_mps >= entry.speed_mps for entry in fleet if "speed_mps" in entry.model_fields_set):
        yield "[[fleet]] speed_mps: should be more than drift_mps in [vehicle]"
    plan = sections.plan
    if plan and (plan.sweep or plan.is_fixed or CRITERIA[plan.criterion].sweeps):
        sweeping = alternatives(criterion.name for criterion in CRITERIA.values() if criterion.sweeps)
        yield f"[[fleet]]: cannot share a sweep, a fixed scheme or route, or criterion = {sweeping}"


def _target_conflicts(sections: Sections) -> Iterator[str]:
    targets, plan, magnetometer = sections.targets, sections.plan, sections.magnetometer
    if targets.extra_pass_share:
        if not (plan and plan.budget_m):
            yield "[targets] extra_pass_share: needs budget_m in [plan], of which it is a share"
        if not (targets.has_smallest or conditioning_of(sections).pick_nt):
            yield f"[targets] extra_pass_share: needs pick_nt in [conditioning], {_OR_OBJECT}"
        if sections.fleet:
            yield "[targets] extra_pass_share: does not go with [[fleet]]"
    if targets.sweep_everywhere and not (plan and plan.sweep):
        yield "[targets] sweep_everywhere: needs sweep = true in [plan]"
    if magnetometer and magnetometer.is_gradiometer and targets.reading == "field":
        yield '[targets] reading: "field" does not go with the two sensors of [magnetometer]'
    if magnetometer and magnetometer.separation_m and targets.separation_m:
        yield "[targets] separation_m: is in [magnetometer] already"


def _plan_conflicts(sections: Sections, plan: PlanSection, model: ModelSection) -> Iterator[str]:
    each_has_budget = bool(sections.fleet) and all(entry.budget_m for entry in sections.fleet)
    has_length = plan.budget_m or each_has_budget or plan.spacing_m or plan.route
    if not (has_length or plan.target_variance or plan.target_error_nt):
        yield (
            "[plan]: needs budget_m, target_variance or target_error_nt; a design or a score can do without the section"
        )
    if plan.target_error_nt and not model.is_in_reading_units:
        yield '[plan] target_error_nt: needs a map in nT, which is kind = "field" without log; use target_variance'
    if (
        plan.target_error_nt
        and model.is_in_reading_units
        and not (model.is_learned or "sill" in model.model_fields_set)
    ):
        yield "[plan] target_error_nt: needs sill in [model], in nT squared; or leave the model to be learned"
    if plan.target_error_nt and plan.scheme and model.is_learned and not has_length:
        yield "[plan] scheme: is laid out before the model is learned, so it needs budget_m or spacing_m"
    criterion = CRITERIA[plan.criterion]
    if criterion.needs_kind not in (None, model.kind):
        yield f'[plan] criterion: "{criterion.name}" needs kind = "{criterion.needs_kind}" in [model]'
    if plan.sweep and not _has_swath(sections):
        yield f"[plan] sweep: needs swath_m in [vehicle], {_OR_OBJECT}"
    focus = plan.focus or []
    if (plan.sweep or "threshold" in focus) and not model.has_flags:
        key = "sweep" if plan.sweep else "focus"
        yield f"[plan] {key}: needs a threshold in [model], or another kind"
    if "covariates" in focus and not (sections.site and sections.site.covariates):
        yield '[plan] focus: "covariates" needs covariates in [site]'
    if focus and not criterion.takes_focus:
        yield f'[plan] focus: has no effect with criterion = "{criterion.name}"'


def _has_swath(sections: Sections) -> bool:
    return bool(sections.vehicle and sections.vehicle.swath_m) or sections.targets.has_smallest


def _has_repeats(values: Sequence[str]) -> bool:
    return len(set(values)) < len(values)
