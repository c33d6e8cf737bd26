"""The reference site under loss, bad clocks and faults. Every figure is simulated."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from _common import DATA, USUAL, Row, show, simulate

from longline.simulation.conditions import Conditions, Fault
from longline.simulation.reference import reference_site
from longline.simulation.run import Result, run
from longline.simulation.simulation import Simulation
from longline.simulation.station import STATES
from longline.site import Site
from longline.site.links import read_link_trace

SITE = reference_site(decoder="hold")  # the quickest; no decoder has any effect on the network
STRUCK = ("n001", "n002", "n009", "n023", "n037", "n050", "n064", "n078", "n091", "n100")
BAD_CLOCKS = replace(USUAL, drift_ppm=30_000, swing_ppm=2000)
SENSOR = {"sensor_ma": 20, "sensor_ms": 500}
SELF_DISCHARGE = {"self_discharge_percent_year": 3}
DIVIDER = {"divider_ma": 0.021}
DAY_SLOTS = 288

results: list[Result] = []


def observe(simulation: Simulation, slots: int, *faults: Fault) -> Result:
    results.append(run(simulation, slots, faults))
    return results[-1]


def trial(slots: int, conditions: Conditions = USUAL, site: Site = SITE) -> Result:
    with simulate(site, conditions) as simulation:
        return observe(simulation, slots)


def life(result: Result) -> tuple[str, float, float]:
    days, ceiling = (result.summary()[key] for key in ("lifetime_days", "ceiling_days"))
    return f"{days:,.0f} days, {days / ceiling:.1%} of {ceiling:,.0f}", days, days / ceiling


def lifetime() -> Iterator[Row]:
    result = trial(2000)
    text, days, share = life(result)
    yield "Lifetime at 1 % loss", text, "80 %", share >= 0.8
    all_awake_days = life(trial(100, site=replace(SITE, scheduler="cdg")))[1]
    text = f"{days / all_awake_days:.1f}x its {all_awake_days:,.0f} days"
    yield "The same, against all-awake CDG", text, "3x", days >= 3 * all_awake_days
    charges_mc = zip(STATES, result.charge_mc.sum(axis=0) / result.planned.sum(), strict=True)
    text = ", ".join(f"{state} {mc:.1f}" for state, mc in charges_mc if mc)
    yield "Charge for each activation, mC", text, "", None
    text = f"{result.forming_slots} slots, {result.forming_mc.mean() / 1000:.1f} C a node"
    yield "Forming the line", text, "", None
    for what, changes in (
        ("`optimal`", {"scheduler": "optimal"}),
        ("one sink", {"right_m": None}),
        ("slots of 15 minutes", {"slot_s": 900}),
        ("slots of 30 minutes", {"slot_s": 1800}),
        ("slots of an hour", {"slot_s": 3600}),
        ("LoRa at SF7", {"radio": "sx1262"}),
        ("a sensor of 20 mA for 0.5 s", {"profile": SENSOR}),
        ("3 % self-discharge a year", {"profile": SELF_DISCHARGE}),
        ("a divider of 0.021 mA", {"profile": DIVIDER}),
        ("those three drains", {"profile": SENSOR | SELF_DISCHARGE | DIVIDER}),
    ):
        days = life(trial(500, site=replace(SITE, **changes)))[1]
        yield f"Lifetime with {what}", f"{days:,.0f} days", "", None


def completeness() -> Iterator[Row]:
    cases = [
        ("10 % loss", 10_000, Conditions(loss=0.1), 0.999),
        ("20 % loss in bursts of 5", 2000, Conditions(loss=0.2, burst=5), 0.99),
        ("Clocks 3 % off, swinging 2,000 ppm", 2000, BAD_CLOCKS, 0.99),
        ("5 % of frames damaged, 5 % twice", 1000, Conditions(corrupt=0.05, duplicate=0.05), None),
        ("5 % of links one-way", 2000, Conditions(one_way=0.05), None),
    ]
    if (trace := DATA / "link_802154_grenoble.csv").is_file():
        cases.append(("Measured links", 2000, Conditions(trace=read_link_trace(trace)), None))
    for what, slots, conditions, least in cases:
        result = trial(slots, conditions)
        complete = result.complete.sum()
        target, met = (f"{least:.1%}", complete >= least * slots) if least else ("", None)
        yield f"{what}: slots complete", f"{complete:,} of {slots:,}", target, met
        text, _, share = life(result)
        yield f"{what}: lifetime", text, *(("70 %", share >= 0.7) if slots > 2000 else ("", None))


def struck(seed: int, kind: str, node: str) -> Result:
    """The fault comes just after a chain has passed, which makes for the longest search."""
    with simulate(SITE, seed=seed) as simulation:
        result = observe(simulation, 40 + seed, Fault(kind, 10 + seed, node))
    after = slice(10 + seed, None)
    tables = {name: getattr(result, name)[after] for name in ("planned", "heard", "contributed")}
    return replace(result, **tables)


def faults() -> Iterator[Row]:
    deaths = [struck(seed, "kill", node) for seed, node in enumerate(STRUCK)]
    undelivered = max((~it.delivered).sum() for it in deaths)
    incomplete = max((~it.complete).sum() for it in deaths)
    text = f"{undelivered} slots undelivered, {incomplete} incomplete"
    yield "A node dies, worst of ten", text, "1, 5", undelivered <= 1 and incomplete <= 5

    slots = coulombs = undelivered = 0
    for seed, node in enumerate(STRUCK):
        result, index = struck(seed, "reboot", node), SITE.ids.index(node)
        slots = max(slots, 1 + np.argmax([*result.contributed[:, index], True]))
        coulombs = max(coulombs, result.charge_mc[index].sum() / 1000)
        undelivered += (~result.delivered).sum()
    text = f"back in {slots} slots, for {coulombs:.1f} C; {undelivered} slots undelivered"
    met = slots <= 12 and coulombs <= 35 and not undelivered
    yield "A node loses power and memory, worst of ten", text, "12 slots, 35 C", met

    with simulate(SITE) as simulation:
        node = simulation.world.nodes[50]
        node.power_on()
        simulation.world.run_until(7 * 86_400 * 10**6)
        mean_ma = sum(node.charge_mc()) / (7 * 86_400)
    yield "A week's search with no line in range", f"{mean_ma:.2f} mA", "1 mA", mean_ma < 1

    slots = ratio = 0
    for seed in range(5):
        with simulate(SITE, seed=seed) as simulation:
            usual_mc = observe(simulation, 50 + 5 * seed).charge_mc.sum(axis=1) / (50 + 5 * seed)
            result = observe(simulation, DAY_SLOTS + 12, Fault("sink_away", 0, count=DAY_SLOTS))
            complete = np.append(result.complete, observe(simulation, 30).complete)
        slots = max(slots, 1 + np.flatnonzero(~complete)[-1] - DAY_SLOTS)
        ratio = max(ratio, (result.charge_mc.sum(axis=1) / len(result.truth) / usual_mc).max())
    text = f"back after {slots} slots; at most {ratio:.2f}x a node's usual charge"
    yield "The sink is away for a day, worst of five", text, "12, 2x", slots <= 12 and ratio <= 2


def until_death() -> Iterator[Row]:
    with simulate(replace(SITE, battery_mah=25)) as simulation:
        days = life(observe(simulation, DAY_SLOTS))[1]
        result = observe(simulation, round(days * DAY_SLOTS * 1.1))
        browned_out = sum(node.browned_out for node in simulation.world.nodes)
    served = np.flatnonzero(result.contributed.sum(axis=1) >= SITE.min_active)
    lived_days = 1 + (served[-1] + 1) / DAY_SLOTS
    text = f"{lived_days:.2f} days of {days:.2f} projected; {browned_out} nodes browned out"
    yield "25 mAh, until the line dies", text, "within 5 %", abs(lived_days / days - 1) <= 0.05


def honesty() -> Iterator[Row]:
    wrong = sum(result.wrong_values for result in results)
    measured = sum(result.measured.sum() for result in results)
    yield "Wrong values given as measured, in all this", f"{wrong} of {measured:,}", "0", not wrong


if __name__ == "__main__":
    sys.exit(show(lifetime, faults, until_death, completeness, honesty))
