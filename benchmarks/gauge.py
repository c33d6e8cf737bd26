"""The battery gauge on a real LiPo discharge, with the count of charge right and wrong."""

import sys

import numpy as np
from _common import DATA

from longline.energy import Gauge, chemistry
from longline.energy.gauge import MC_PER_MAH
from longline.site.batteries import read_battery_log

CAPACITY_MAH = 1500
COUNT_FACTORS = (1.0, 0.5, 0.75, 1.25, 2.0)


def main() -> int:
    path = DATA / "battery_esp32_lipo.csv"
    if not path.is_file():
        print(f"Skipped: $LONGLINE_DATA has no {path.name}.")
        return 0
    log = read_battery_log(path)
    # No current was measured. With a steady load, the share left is the share of the time left.
    used = np.array([(sample.time - log[0].time) / (log[-1].time - log[0].time) for sample in log])
    print("Errors in the charge left, in percent of the capacity. Target: where the count is")
    print("wrong, the gauge's mean error is below the count's.\n")
    print(
        "| Count | Count alone, mean | Gauge, mean | Gauge, worst | Gauge at brown-out | Target |"
    )
    print("|---|---|---|---|---|---|")
    missed = False
    for factor in COUNT_FACTORS:
        gauge, shares = Gauge(chemistry("lipo"), CAPACITY_MAH), []
        for sample, step in zip(log, np.diff(used, prepend=0), strict=True):
            gauge.spend(factor * step * CAPACITY_MAH * MC_PER_MAH)
            gauge.observe(1000 * sample.voltage_v)
            shares.append(gauge.residual_mah / CAPACITY_MAH)
        errors = 100 * np.abs(shares - (1 - used))
        alone = 100 * np.abs(np.maximum(1 - factor * used, 0) - (1 - used)).mean()
        verdict = "" if factor == 1 else "met" if errors.mean() < alone else "missed"
        missed |= verdict == "missed"
        print(
            f"| {factor:.0%} of the truth | {alone:.1f} | {errors.mean():.1f} "
            f"| {errors.max():.1f} | {errors[-1]:.1f} | {verdict} |"
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
