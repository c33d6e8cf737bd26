"""Synthetic sites and slots, for whatever reads the database."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from longline.records import BatteryReport, Estimate, Event, NodeStatus, SettingsStatus, SlotRecord
from longline.reports import RunReport
from longline.site.model import Node, Site
from longline.storage import Store

START = datetime(2026, 3, 1, tzinfo=UTC)
AWKWARD_IDS = ("<b>x", "a/#", "=1+1", 'q"+ é\\', "</script><img src=x onerror=alert(1)>")


def make_site(ids=10, **changes):
    ids = [f"n{i:03}" for i in range(ids)] if isinstance(ids, int) else ids
    nodes = tuple(Node(name, 15.0 * (i + 1), i + 1) for i, name in enumerate(ids))
    site = Site("Main", nodes, 0.0, 15.0 * (len(ids) + 1), 150.0, max(1, len(ids) // 5), unit="bar")
    return replace(site, **changes)


def time_of(slot):
    return START + timedelta(minutes=5 * slot)


def make_record(site, slot, events=(), dead=(), late=()):
    """Every fifth node is awake, and reports its battery. The last lags one settings version."""
    index = np.arange(len(site.nodes))
    ids = site.ids
    planned = tuple(ids[i] for i in index[slot % 5 :: 5] if ids[i] not in dead)
    heard = tuple(node for node in planned if node not in late)
    measured = np.array([node in heard for node in ids])
    truth = 6 - (2 + 0.6 * np.sin(slot / 288 * 2 * np.pi)) * index / len(ids) + np.sin(index) / 30
    values = np.where(measured, np.round(truth / site.resolution) * site.resolution, truth)
    states = dict.fromkeys(heard, "awake") | dict.fromkeys(late, "late")
    states |= dict.fromkeys(dead, "dead")
    nodes = []
    for i, node in enumerate(ids):
        left = 1 - slot / 1e6 - (i * 37 % 100) / 200
        battery = BatteryReport(node, round(3 + 0.3 * left, 3), 2500 * left, 3000 * left)
        version = 1 if node == ids[-1] else 2
        state = states.get(node, "asleep")
        nodes.append(NodeStatus(node, state, slot, battery, 1 - i * 7 % 20 / 100, version))
    return SlotRecord(
        slot=slot,
        slot_s=site.slot_s,
        planned=planned,
        heard=heard,
        contributed=heard,
        estimate=Estimate(values, np.where(measured, 0.0, 0.0625), measured),
        batteries=tuple(node.battery for node in nodes if node.node in heard),
        events=tuple(events),
        nodes=tuple(nodes),
        settings=SettingsStatus(2, 50, site.slot_s, site.min_active, None),
    )


def alarm(node, kind="low", **changes):
    return replace(Event(kind, f"{node} reads too low", node, 15.0, alarm=True), **changes)


def fill(path, site, slots, time=time_of, **last):
    """Store these slots; `last` goes to `make_record` for the final one."""
    with Store(path, site, durable=False) as store:
        for slot in slots:
            record = make_record(site, slot, **(last if slot == slots[-1] else {}))
            store.add_slot(record, time(slot), {})
    return path


def make_run(site, slots, **changes):
    row, column = np.ogrid[:slots, : len(site.nodes)]
    truth = 6 - column / len(site.nodes) * (2 + np.sin(row / 46))
    awake = (row + column) % 5 == 0
    summary = {"slots": slots, "complete_slots": slots - 1, "delivered_slots": slots}
    run = RunReport(
        site=site,
        runtime="cpython",
        summary=summary | {"rmse": 0.02, "lifetime_days": 2700.0, "ceiling_days": 3375.0},
        slots=np.arange(slots),
        truth=truth,
        estimate=np.where(awake, truth, truth + 0.02 * np.sin(row * column)),
        sigma=np.where(awake, 0, 0.02),
        awake=awake,
        measured=awake,
        residual_mah=2500 - row * (1 + column % 3) / 1000,
        charge_mc={"sleep": np.full(len(site.nodes), 1.0), "wake": np.full(len(site.nodes), 3.0)},
    )
    return replace(run, **changes)
