"""Remaining life of dust filters run to failure, cross-validated by unit, beside age alone.

The data are from "Prognosis based on Varying Data Quality" by Mauthe, Bakir, Scheerer and Zeiler,
Hochschule Esslingen (doi:10.36001/ijphm.2021.v12i2.3087). Pass the path of a CSV with the columns
Data_No, Time and Differential_pressure.
"""

import sys
from dataclasses import astuple
from pathlib import Path

import numpy as np

from service.fitting.columns import Columns
from service.fitting.files import read_pasts
from service.fitting.study import Past, StudyOptions, study
from service.readers.conventions import Conventions
from service.tracking.settings import FilterSettings
from solver import Model, forecast
from solver.core.watcher import UNWATCHED
from solver.inference.belief import advance, condition

FOLDS, SHARES, WINDOW = 5, (0.6, 0.7, 0.8), 2
PRESSURES = [0, 25, 75, 150, 275, 450, 600]  # a ladder up to the failure at 600 Pa
TEMPLATE = Model(
    {
        "states": [f"{pressure} Pa" for pressure in PRESSURES],
        "time_unit": "second",
        "discount_rate": 0.001,
        "ageing": True,
        "observation": [{"type": "normal", "mean": p, "sd": 15 + p / 8} for p in PRESSURES],
        "actions": [
            {
                "name": "run",
                "wear": {"type": "gamma", "shape": 4, "scale": 3},
                "duration": {"type": "fixed", "value": WINDOW},
            }
        ],
    }
)


def life(past: Past) -> float:
    return sum(move.elapsed for move in past.transitions)


def predicted(model: Model, past: Past, age: float) -> tuple[float, float, float]:
    """The 10%, 50% and 90% remaining life, from the readings up to `age` and not having failed."""
    belief, clock, action = model.initial_belief[None], 0.0, model.actions[0]
    alive = np.where(model.hidden.names == len(model.states) - 1, -np.inf, 0.0)
    for move in past.transitions:
        if clock + move.elapsed > age:
            break
        clock += move.elapsed
        reading = model.sensor.encode(move.measured.get("observation"), "reading")
        evidence = model.sensor.log_likelihood(reading[None])[:, model.hidden.names]
        belief = condition(advance(action, belief, np.array([move.elapsed])), evidence + alive)
    belief = condition(advance(action, belief, np.array([age - clock])), alive)
    return astuple(forecast(model, belief[0]).time_to[model.states[-1]])


def by_age(lives: np.ndarray, age: float) -> np.ndarray:
    """The same from the lives of the other units that got this old."""
    return (
        np.quantile(lives[lives > age] - age, [0.1, 0.5, 0.9])
        if (lives > age).any()
        else np.zeros(3)
    )


def main(path: Path) -> None:
    columns = Columns(time="Time", unit="Data_No", readings=["Differential_pressure"])
    pasts = read_pasts(
        path, columns, TEMPLATE, FilterSettings(window=WINDOW), Conventions(), all_failed=True
    ).pasts
    results: dict[str, list] = {"age alone": [], "one speed": [], "five speed classes": []}
    for fold in range(FOLDS):
        training = [past for number, past in enumerate(pasts) if number % FOLDS != fold]
        lives = np.array([life(past) for past in training])
        one, five = (
            Model(
                study(
                    TEMPLATE,
                    TEMPLATE,
                    training,
                    StudyOptions(speed_classes=classes, hold=["shape"]),
                    None,
                    UNWATCHED,
                )["document"]
            )
            for classes in (1, 5)
        )
        for past in pasts[fold::FOLDS]:
            ages = [share * life(past) for share in SHARES]
            guesses = [[by_age(lives, age) for age in ages]]
            guesses += [[predicted(model, past, age) for age in ages] for model in (one, five)]
            for rows, each in zip(results.values(), guesses, strict=True):
                rows.append(
                    [
                        np.array(guess) - (life(past) - age)
                        for guess, age in zip(each, ages, strict=True)
                    ]
                )

    print(f"{len(pasts)} units, mean life {np.mean([life(past) for past in pasts]):.0f}")
    for name, rows in results.items():
        low, middle, high = np.array(rows).T
        errors, covered = np.abs(middle).mean(axis=1), ((low <= 0) & (high >= 0)).mean(axis=1)
        cells = [
            f"{s:.0%}: error {e:.1f}, coverage {c:.0%}"
            for s, e, c in zip(SHARES, errors, covered, strict=True)
        ]
        print(
            f"{name}: {'; '.join(cells)}; all: error {errors.mean():.1f}, "
            f"coverage {covered.mean():.0%}"
        )


if __name__ == "__main__":
    main(Path(sys.argv[1]))
