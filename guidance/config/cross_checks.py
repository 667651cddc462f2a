"""Keys of different sections that do not go together."""

from collections.abc import Iterator

from guidance.config.schema import ModelSection, Sections, VehicleSection


def conflicts(sections: Sections) -> Iterator[str]:
    """Keys of different sections that do not go together."""
    site, plan, model = sections.site, sections.plan, sections.model or ModelSection()
    kind, has_swath = model.kind, bool(sections.vehicle and sections.vehicle.swath_m)
    if site and (site.events or site.tracks) and kind != "intensity":
        yield '[site] events and tracks: go with kind = "intensity" in [model]'
    if site and site.prior and kind == "intensity":
        yield '[site] prior: kind = "intensity" takes earlier data as events and tracks'
    if kind == "intensity" and (plan or (site and site.tracks)) and not has_swath:
        yield '[vehicle] swath_m: is missing; kind = "intensity" needs the width in which events are seen'
    if sections.conditioning.base_station and sections.magnetometer and sections.magnetometer.is_gradiometer:
        yield "[conditioning] base_station: does not go with two sensors, whose difference has no daily change"
    ports = [it.port for it in (sections.gps, sections.magnetometer) if it and it.port.startswith("udp://")]
    if len(set(ports)) < len(ports):
        yield "[gps] and [magnetometer] port: each needs a UDP port of its own"
    yield from _shared_ports(sections)
    yield from _fleet_conflicts(sections)
    if plan is None:
        return
    has_budgets = plan.budget_m or (sections.fleet and all(it.budget_m for it in sections.fleet))
    if not (has_budgets or plan.target_variance or plan.spacing_m or plan.route):
        yield "[plan]: needs budget_m, target_variance or both; a design or a score can do without the section"
    wanted = {"max-intensity": "intensity", "max-risk": "risk", "max-risk-variance": "risk"}.get(plan.criterion)
    if wanted and kind != wanted:
        yield f'[plan] criterion: "{plan.criterion}" needs kind = "{wanted}" in [model]'
    if plan.sweep and not has_swath:
        yield "[plan] sweep: needs swath_m in [vehicle]"
    focus = plan.focus or []
    if (plan.sweep or "threshold" in focus) and kind == "field" and model.threshold is None:
        yield f"[plan] {'sweep' if plan.sweep else 'focus'}: needs a threshold in [model], or another kind"
    if "covariates" in focus and not (site and site.covariates):
        yield '[plan] focus: "covariates" needs covariates in [site]'
    if focus and plan.criterion in ("d-optimal", "max-intensity"):
        yield f'[plan] focus: has no effect with criterion = "{plan.criterion}"'


def _shared_ports(sections: Sections) -> Iterator[str]:
    """Only NMEA may go out on the wire that the GPS comes in by."""
    gps, nmea = sections.gps, sections.nmea_out
    if gps and nmea and gps.port == nmea.port and "://" not in gps.port and gps.baud != nmea.baud:
        yield "[nmea_out] baud: should be that of [gps], whose port it shares"
    for name, output, others in (
        ("nmea_out", nmea, [sections.magnetometer]),
        ("mavlink", sections.mavlink, [gps, sections.magnetometer, nmea]),
    ):
        if output and output.port in [it.port for it in others if it]:
            yield f"[{name}] port: needs a port of its own"


def _fleet_conflicts(sections: Sections) -> Iterator[str]:
    fleet, vehicle, plan = sections.fleet, sections.vehicle or VehicleSection(), sections.plan
    names, addresses = [it.name for it in fleet], [it.address for it in fleet if it.address]
    if len(set(names)) < len(names) or len(set(addresses)) < len(addresses):
        yield "[[fleet]]: each vehicle needs a name and an address of its own"
    if fleet and vehicle.name and vehicle.name not in names:
        yield f"[vehicle] name: {vehicle.name} is not in [[fleet]], which has {', '.join(names)}"
    if any(vehicle.drift_mps >= it.speed_mps for it in fleet if "speed_mps" in it.model_fields_set):
        yield "[[fleet]] speed_mps: should be more than drift_mps in [vehicle]"
    if fleet and plan and (plan.sweep or plan.is_fixed or plan.criterion == "max-intensity"):
        yield '[[fleet]]: cannot share a sweep, a fixed scheme or route, or criterion = "max-intensity"'
