"""Kill the controller at random moments and inject every fault; check that nothing is lost.

The first half of the kills is on an emulated radio behind pyadi-iio, the second on the virtual
bench, whose counts must then equal those of an unbroken run.
"""

import argparse
import csv
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from hilbench.campaign.recount import COUNTS
from hilbench.campaign.stored import load_run
from hilbench.emulator.faults import FAULTS, PASSING_FAULTS
from hilbench.emulator.iiod import serving
from hilbench.emulator.lab import Lab
from hilbench.records import open_recording

SIGNALS = (
    signal.SIGKILL,
    signal.SIGINT,
    signal.SIGKILL,
    signal.SIGTERM,
    signal.SIGKILL,
    signal.SIGHUP,
)
CAMPAIGN = """
[sweep]
cfo_hz = {{ start = 2e3, stop = 200e3, count = {points} }}
iq_gain_db = 2
snr_db = 17
[stop]
min_frames = 2
min_errors = 100
"""
# The report is left out: it is made from the folder afterwards, and would take most of the time.
CONTROLLER = """
import sys
from pathlib import Path
from hilbench.campaign.job import load_job
from hilbench.campaign.runner import run_job
from hilbench.cli import terminal

@terminal.command
def run():
    terminal.hide_library_messages()
    job = load_job(sys.argv[1], sys.argv[2])
    print(flush=True)
    run_job(job, Path(sys.argv[3]))

try:
    run()
except Exception as end:
    sys.exit(end.exit_code)
"""


def require(condition: object, text: str) -> None:
    if not condition:
        raise SystemExit(f"FAILED: {text}")


class Soak:
    def __init__(self, campaign: Path, bench: str, out: Path, rng: random.Random) -> None:
        self.command = [sys.executable, "-c", CONTROLLER, str(campaign), bench, str(out)]
        self.out, self.rng = out, rng
        self.finished: dict[int, str] = {}
        self.ends: Counter[str] = Counter()

    def attempt(self, number: signal.Signals | None = None) -> int:
        """Run the controller, send it the signal at a random moment, and check the folder."""
        # Some signals come at the start, and the others once there is new work to lose.
        records = self._records() + self.rng.randrange(4)
        with subprocess.Popen(self.command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
            assert run.stdout
            run.stdout.readline()
            while number and run.poll() is None and self._records() < records:
                time.sleep(0.002)
            if number:
                time.sleep(self.rng.uniform(0, 0.04))
                run.send_signal(number)
            said = run.communicate(timeout=600)[1].decode()
        require("Traceback" not in said and "unexpectedly" not in said, said)
        status = run.returncode
        is_stopped = number and status in (-number, 128 + number)
        self.ends[number.name if number and is_stopped else f"status {status}"] += 1
        self._check_folder()
        return status

    def _records(self) -> int:
        return len(list(self.out.glob("records/p*-meta")))

    def _check_folder(self) -> None:
        if not (self.out / "run.json").exists():
            return
        results = load_run(self.out).results
        now = {index: json.dumps(result.rows) for index, result in results.items() if result.rows}
        require(self.finished.items() <= now.items(), "a finished point was lost or changed")
        self.finished = now
        rows = [(row["point"], row["source"], row["finished_at"]) for row in self.table()]
        require(len({row[:2] for row in rows}) == len(rows), "a point is doubled in results.csv")
        require(all(row[2] for row in rows), "results.csv has half a row")
        for path in self.out.glob("records/**/*.sigmf-meta"):
            verify = open_recording(path).verify
            require(verify and verify(), f"{path.name} looks whole, and is not")

    def table(self) -> list[dict[str, str]]:
        path = self.out / "results.csv"
        return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []

    def kill(self, times: int, after: Callable[[int], None] = lambda _status: None) -> None:
        for count in range(times):
            status = self.attempt(SIGNALS[count % len(SIGNALS)])
            require(status, "the campaign ended before all the kills were made")
            after(status)

    def finish(self) -> list[list[str]]:
        """Run to the end, and return the counts."""
        require(self.attempt() == 0, "the run did not resume to its end")
        run = load_run(self.out)
        require(run.is_whole and len(self.table()) == 2 * len(run.measured), "points are missing")
        replay = [sys.executable, "-m", "hilbench", "replay", str(self.out), "--json"]
        summary = json.loads(subprocess.run(replay, capture_output=True, check=True).stdout)[
            "summary"
        ]
        is_same = summary["matches_run"] and summary["points_compared"] == len(run.measured)
        require(is_same, "the records do not give the stored counts")
        return [[row[name] for name in ("point", "source", *COUNTS)] for row in self.table()]


def soak_emulator(campaign: Path, kills: int, seed: int) -> None:
    lab, rng = Lab(seed=seed), random.Random(seed)
    (radio,) = lab.radios
    with serving(lab, radio) as uri:
        bench = campaign.with_name("bench.toml")
        bench.write_text(
            f'radio.uri = "{uri}"\npath.attenuation_db = 30\n'
            "timing = { settle_s = 0, timeout_s = 1, reconnect_s = 2, retries = 8 }\n"
        )
        soak = Soak(campaign, str(bench), campaign.with_name("emulated"), rng)

        def check_transmitter(status: int) -> None:
            # A controller that was stopped before it connected leaves the radio as it found it.
            require(status < 0 or radio.is_muted or not radio.touched, "the transmitter is on")
            radio.touched.clear()

        lab.faults.rate = 0.01
        soak.kill(kills, check_transmitter)
        lab.faults.rate = 0
        for fault in ("unplug", "freeze"):  # these end a run, until someone comes to the bench
            lab.faults.arm(fault, rng.randrange(10))
            require(soak.attempt() == 3, f"the fault {fault} did not end the run")
            require(radio.is_frozen or radio.is_muted, "the transmitter is on")
            lab.is_plugged = True
            radio.reboot() if radio.is_frozen else None
            time.sleep(radio.boot_s)
        for place, fault in enumerate(rng.sample(PASSING_FAULTS, len(PASSING_FAULTS))):
            lab.faults.arm(fault, 36 + 2 * place)  # after the survey of the levels
        points = len(soak.finish()) // 2
        check_transmitter(0)
    require(lab.faults.happened.keys() >= FAULTS.keys() - {"plug"}, "a fault did not happen")
    print(f"Emulated radio: {points} points; ends {dict(soak.ends)}; {dict(lab.faults.happened)}")


def soak_virtual(campaign: Path, kills: int, seed: int) -> None:
    broken, unbroken = (
        Soak(campaign, "virtual", campaign.with_name(name), random.Random(seed + 1))
        for name in ("broken", "unbroken")
    )
    broken.kill(kills)
    require(broken.finish() == unbroken.finish(), "the counts differ from an unbroken run's")
    print(f"Virtual radio: the counts are those of an unbroken run; ends {dict(broken.ends)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.environ["HILBENCH_LOCK_DIR"] = folder
        campaign = Path(folder, "soak.toml")
        campaign.write_text(CAMPAIGN.format(points=18 + options.kills))
        soak_emulator(campaign, options.kills // 2, options.seed)
        soak_virtual(campaign, options.kills - options.kills // 2, options.seed)
    print("Passed.")


if __name__ == "__main__":
    main()
