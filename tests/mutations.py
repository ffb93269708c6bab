"""Break the product on purpose, and see a test fail: `python tests/mutations.py [NAME ...]`.

Each break is made in a copy of the tree. It replaces a text that stands once in the source, and
names the files of the tests that should notice.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
BREAKS = {
    # Intervals and their guards
    "one-sided level": ("(1 + confidence) / 2)\n    guard", "confidence)\n    guard", "intervals"),
    "no unseen jump": ("_UNSEEN_JUMPS = 1.5", "_UNSEEN_JUMPS = 0.0", "auto"),
    "no allowance for skewness": ("_SKEW_ALLOWANCE = 0.7", "_SKEW_ALLOWANCE = 0.0", "intervals"),
    "auto unguarded": ("guarded=1,", "guarded=0,", "auto"),
    "sobol unguarded": ('guarded=self.sampling == "sobol"', "guarded=False", "auto"),
    "bias inwards": ("low - rule.bias, high + rule.bias", "low + rule.bias, high", "intervals"),
    "rank level": ("range(N), (1 - confidence) / 2,", "range(N), 1 - confidence,", "intervals"),
    "constant of any value": ("weight * assumed_jump(own)", "0", "silent_misses"),
    "no leverage": ("np.where(blind, rule.leverage, 1) * jump", "jump", "silent_misses"),
    # Inputs
    "box keeps no allowance": ("_ALLOWANCE = 2.0", "_ALLOWANCE = 0.0", "free_inputs"),
    "direction reversed": (
        '"increasing") == (side < 0)',
        '"increasing") == (side > 0)',
        "free_inputs",
    ),
    "no gain between settings": (
        "limit - gain_between(problem",
        "limit - 0 * gain_between(problem",
        "interval_inputs",
    ),
    "no look into the tails": ("if not self._options.probe or", "if True or", "far_tails"),
    "trend not added back": ("+ (self.trend.mean(t) if", "+ (0 * self.trend.mean(t) if", "trend"),
    "modes as one": ("None if modes is None else modes[0]", "None", "systems"),
    "runs not shared": ("if key in self._known:", "if False:", "both"),
    "correction not scaled": (
        "(real - values[0, rows]) / sample.chances[sample.chosen]",
        "real - values[0, rows]",
        "surrogate",
    ),
    "slopes forgotten": ("if self.learning:", "if False:", "flat_models"),
    "any failure excused": ("if excuse.mass > limit:", "if False:", "undefined"),
    "given runs trusted": ("given=len(given.x),", "given=0,", "surrogate_given_runs"),
    "no niches": (
        "found = niches(family, t, pooled.state, margins, chance)",
        "found = []",
        "niches",
    ),
    "no regimes": ("if is_output and not given:", "if False:", "surrogate_regimes"),
    "no doubt of a jump": ("np.maximum(rival, self.rival_u)", "np.inf", "surrogate_regimes"),
    "split not stored": ("    if form[4:]:", "    if False:", "surrogate_regimes"),
    "quantile always linear": (
        "return inverted(result, self.target, emulator, signed, members)",
        "return result",
        "surrogate_plateaus",
    ),
    # Estimators
    "holdout on its own sample": ("held = second.estimate(tau)", "held = own", "methods"),
    "sign of an upper bound": ('if self.bound == "lower" else -1', "if True else -1", "methods"),
    "event is strict": (
        "Observation((margins <= 0)",
        "Observation((margins < 0)",
        "gambles silent_misses",
    ),
    "mixture shares": (
        "logs += np.log([[self.counts[part]",
        "logs += 0 * np.log([[self.counts[part]",
        "proposals",
    ),
    "power heuristic": ("total - (self.power - 1) * own", "total", "proposals auto"),
    "control's sign": (
        "values=seen.values - known",
        "values=seen.values + known",
        "entry_points",
    ),
    "quantile leans inwards": (
        "self.level + side *",
        "self.level - side *",
        "entry_points",
    ),
    "superquantile's level": (
        "y + excess / (1 - self.level)",
        "y + excess / self.level",
        "entry_points",
    ),
    "one start": ("[:, : self.starts]", "[:, :1]", "search"),
    "equal streams": ("bits.advance(2 * indices.start)", "bits.advance(0)", "noise"),
    "pilot shares its stream": ("Streams(child(seed, 1),", "Streams(child(seed, 0),", "format_1"),
    "reweight holds nothing out": ("runs.take(order[:start])", "runs.take(order)", "reweight"),
    "cdf rounds to 1": ("np.minimum(below, LARGEST_UNIFORM)", "below", "own_families"),
    # Warnings and checks
    "no low ESS": ('"ess": ess < rule.ess_floor', '"ess": ess < 0', "paper_tables"),
    "no short stop": ("_SHORT = 1 / 8", "_SHORT = 1e9", "silent_misses"),
    "no heavy terms": ("_NO_VARIANCE = 0.5", "_NO_VARIANCE = 9.5", "silent_misses"),
    "rows by position": ("and labels != first[1]:", "and False:", "labels"),
    "density unchecked": (
        "_PROBABILITY_TOLERANCE = 0.1,",
        "_PROBABILITY_TOLERANCE = 99,",
        "own_families",
    ),
    "codes not stored": ('content["codes"] = [', "codes = [", "codes"),
    # Sweeps and stores
    "marks before data": ("for stage in (None, *MARKS):", "for stage in (*MARKS, None):", "store"),
    "digests after results": ("if self.amended:  #", "if False:  #", "changes"),
    "no checksum": ("_CHECKSUM.decode(content)", "pass", "store"),
    "source digest": ("if old.parts.get(name, digest) != digest", "if False", "resume"),
    "file digest": ("return FileState(whole,", 'return FileState("0",', "changes"),
    "repeats share a seed": ("self.n, repeat))", "self.n, 0))", "config"),
    "another seed is let in": ('if old.get("seed", seed) != seed:', "if False:", "resume"),
    "failures count as done": ('"done": (status == DONE)', '"done": (status >= DONE)', "analysis"),
    "one pilot has errors": ("if _has_one_preparation(done):", "if False:", "standard_errors"),
    "few values, plain error": ("MANY = 30", "MANY = 0", "standard_errors"),
    "no quarantine": ("{*self._running}", "set()", "shared_files"),
    "modules stay": (
        "sys.modules.pop(name) for name in own}",
        "sys.modules[name] for name in own}",
        "isolation",
    ),
    "lease ignored": ("if _alive(holder := _holder(self.folder)):", "if holder := False:", "store"),
    "delete by pattern": (
        "list(threads.map(self.system.rm_file, paths))",
        "self.system.rm(paths)",
        "store",
    ),
    # Single runs
    "failed runs all hopeful": ("hopeful._replace(attained=sure.values)", "hopeful", "failed_runs"),
    "lone failures ignored": (
        "if self.emulator.lone_failure_rate:",
        "if False:",
        "failed_runs",
    ),
    "closures ignored": (
        "[defaults, cells_of(function), used",
        "[defaults, used",
        "journal",
    ),
    "read files ignored": ("self._note(files)", "pass", "journal"),
    "nothing is opaque": ("[*{*self.opaque, *old.opaque}, ", "[", "stale_runs"),
    "no check before joining": ("if not (all(runs) or", "if not (True or", "stale_runs"),
    "no check of a store": (
        "(guard.doubts or number in pending or self._is_open(cell))",
        "False",
        "spot_checks",
    ),
    "records unchecked": ("row[_FIELDS] == checksum(row[:_FIELDS])", "True", "damaged_journals"),
    "sessions spared": ("parent in parents or own in leaders", "parent in parents", "workers"),
    "journal outlives overwrite": ('[entry.get("watched_since"), len(', "[0, len(", "slow_models"),
    "failed batch run again": (
        "self.stopwatch.recall()\n                    continue",
        "continue",
        "slow_models",
    ),
    "failed block run again": ("self.stopwatch.recall()\n            held,", "held,", "blocks"),
    "all repeats prepared alike": (
        "_use_of(rng) == before and not found[0].evaluations",
        "True",
        "repeats",
    ),
    "samples of any size joined": ("n % _ROWS_IN_STEP == 0", "True", "repeats"),
    "no TLS": ("return Keys.throwaway()", "return None", "queues"),
    "pairing ignored": ("if terms.is_paired else {}", "if False else {}", "compare"),
    "exact reference": ("if not reference.error > 0:", "if True:", "params"),
    "no turns": ("if (descriptor := _created(path)) is None:", "if True:", "network_mounts"),
    "twin job left": ("self._may_have_twins = True", "pass", "queues"),
    "tries without end": (
        "_LOSSES_BEFORE_CUTTING = 2",
        "_LOSSES_BEFORE_CUTTING = 10**9",
        "clusters",
    ),
    "a run for each limit state": ("if latest is None or not", "if True or not", "outputs"),
    "reuse without salt": (
        "size=4)]) if salt else rng",
        "size=4)]) if 0 else rng",
        "surrogate_campaigns",
    ),
    "decisions forgotten": (
        "if _is_same(premise, json.loads(old_premise)):",
        "if False:",
        "runs_by_hand",
    ),
    "changed inputs accepted": ("_require_same_inputs(row, each, spreads)", "pass", "runs_by_hand"),
    "shared journal ignores files": (
        "series.record(pairs, outcome.files)",
        "series.record(pairs, None)",
        "campaigns",
    ),
}


def first_failure(tree, old, new, tests):
    sources = [path for name in ("lowerprev", "pipeline") for path in (tree / name).rglob("*.py")]
    (path,) = (path for path in sources for _ in range(path.read_text().count(old)))
    files = [found for name in tests.split() for found in tree.glob(f"tests/**/test_{name}.py")]
    sound = path.read_text()
    path.write_text(sound.replace(old, new))
    try:
        command = [sys.executable, "-m", "pytest", "-xq", "--tb=no", *files]
        environment = os.environ | {"PYTHONPATH": str(tree), "PYTHONDONTWRITEBYTECODE": "1"}
        options = {"cwd": tree, "env": environment, "capture_output": True, "text": True}
        for marks in "not long", "long":
            printed = subprocess.run([*command, "-m", marks], **options).stdout
            if failed := re.search(r"^(?:FAILED|ERROR) \S+::(\w+)", printed, re.MULTILINE):
                return failed[1]
    finally:
        path.write_text(sound)
    return None


def main(names):
    with tempfile.TemporaryDirectory() as scratch:
        ignored = shutil.ignore_patterns(".*", "__pycache__", "outputs")
        tree, missed = Path(shutil.copytree(ROOT, f"{scratch}/tree", ignore=ignored)), 0
        for name in names or BREAKS:
            failure = first_failure(tree, *BREAKS[name])
            missed += failure is None
            print(f"{name}: {failure or 'NO TEST FAILED'}", flush=True)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
