"""Simulates the data of the bundled examples, without sensifit. Run it to write their files."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

SEED = 2
ORAL_DOSES = {"ka": 1.2, "CL": 8.0, "V_S01": 28.0, "V_S02": 45.0, "V_S03": 35.0, "V_S04": 52.0}
ORAL_DOSES["sigma_Plasma"] = 0.15
EPIDEMIC = {"beta": 0.45, "gamma": 0.15, "I_0": 4.0, "sigma_Ill": 0.03}


def concentration(t, dose, ka, clearance, volume):
    """Bateman's function, summed over the three doses."""
    k, since = clearance / volume, np.maximum(np.subtract.outer(t, [0, 12, 24]), 0)
    return dose / volume * ka / (ka - k) * (np.exp(-k * since) - np.exp(-ka * since)).sum(axis=-1)


def oral_doses():
    rng, true, rows = np.random.default_rng(SEED), ORAL_DOSES, []
    times = np.array([0, 0.5, 1, 2, 4, 8, 11.5, 14, 23.5, 25, 26, 28, 32, 36, 42, 48, 60])
    for subject, dose in {"S01": 100, "S02": 100, "S03": 200, "S04": 200}.items():
        values = concentration(times, dose, true["ka"], true["CL"], true[f"V_{subject}"])
        values *= np.exp(true["sigma_Plasma"] * rng.standard_normal(len(times)))
        cells = [float(f"{value:.3g}") if value >= 0.05 else "<0.05" for value in values]
        rows += [(subject, dose, time, cell) for time, cell in zip(times, cells, strict=True)]
    return pd.DataFrame(rows, columns=["Subject", "Dose (mg)", "Time (h)", "Plasma (mg/L)"])


def epidemic():
    rng, true, days = np.random.default_rng(SEED), EPIDEMIC, np.arange(0, 71, 2)

    def rates(_, y):
        infections = true["beta"] * y[0] * y[1] / 10_000
        return [-infections, infections - true["gamma"] * y[1]]

    start = [10_000 - true["I_0"], true["I_0"]]
    ill = solve_ivp(rates, (0, 70), start, t_eval=days, rtol=1e-10, atol=1e-10).y[1]
    size = 1 / true["sigma_Ill"]
    return pd.DataFrame({"Day": days, "Ill": rng.negative_binomial(size, size / (size + ill))})


if __name__ == "__main__":
    folder, title = Path(sys.argv[1]), f"Simulated data, with the seed {SEED}"
    with pd.ExcelWriter(folder / "oral_doses" / "data.xlsx", engine="openpyxl") as book:
        oral_doses().to_excel(book, sheet_name="Plasma", index=False)
        about = pd.DataFrame(ORAL_DOSES.items(), columns=[title, "True value"])
        about.to_excel(book, sheet_name="About", index=False)
        for sheet in book.sheets.values():
            for column in "ABCD":
                sheet.column_dimensions[column].width = 16
    oral_doses().to_csv(folder / "oral_doses" / "data.csv", index=False)
    epidemic().to_csv(folder / "epidemic" / "data.csv", index=False)
    for name, true in {"oral_doses": ORAL_DOSES, "epidemic": EPIDEMIC}.items():
        values = "".join(f"{key} = {value:g}\n" for key, value in true.items())
        (folder / name / "README.txt").write_text(f"{title} and these true values:\n\n{values}")
