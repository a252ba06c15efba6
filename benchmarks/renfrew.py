"""A real water works' daily turbidities, fitted with and without the terms of a reading.

Pass the path of the Renfrew plant's table, from the GitHub repository
kevzhu14/FluxForecast--Water-Treatment-Plant-Turbidity-Predictor---Anomaly-Detection.
"""

import json
import subprocess
import sys

NO_TERMS = ("covariates", "autocorrelation", "baselines", "rise")


def report_of(path: str, reading: str, without: tuple[str, ...]) -> dict:
    command = [sys.executable, "-m", "service", "fit", "rgf-ageing", path, "--json"]
    command += ["--time", "Date", "--inlet", "[Act1] Turbidity [NTU]"]
    command += ["--observe", reading, "--holdout-from", "2023-01-01"]
    for number in (1, 2, 3):
        command += ["--outlet", f"[Filt{number}] Turbidity [NTU]"]
        command += ["--flow", f"[Filt{number}] Flow [m3/d]"]
    for term in without:
        command += ["--without", term]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["report"]


def main(path: str) -> None:
    for reading in ("ratio", "outlet"):
        for without in (NO_TERMS, ()):
            report = report_of(path, reading, without)
            scores = report["held_out"]
            kept = ", ".join(term["name"] for term in report["terms"] if term["kept"])
            print(
                f"{reading}, with {kept or 'no terms'}: {scores['readings']} held-out readings; "
                f"fitted {scores['fitted']:.0f}, one state {scores['single_state']:.0f}, "
                f"autocorrelation left {report['calibration']['autocorrelation']:.2f}; "
                f"{', '.join(warning['code'] for warning in report['warnings'])}",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1])
